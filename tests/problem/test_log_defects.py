from dataclasses import replace

import numpy as np
import pytest
from simulated_logs import simulate

from setarith.problem import Log, Problem
from setarith.problem._log_defects import late_input, spike_rows, startup_rows


def problem_of(signals, inputs):
    return Problem(data=Log(outputs=signals, inputs=inputs), disturbance="estimate")


def defects(problem):
    return spike_rows(problem.stretches), startup_rows(problem.stretches), late_input(problem.stretches)


@pytest.mark.parametrize("seed", range(25))
def test_a_clean_log_has_no_defect(seed):
    log = simulate(seed, rows=300)
    assert defects(problem_of(log.signals, log.inputs)) == ([], None, 0)


@pytest.mark.parametrize("seed", range(4))
def test_each_defect_is_found_and_its_remedy_ends_it(seed):
    log = simulate(seed, rows=400, closed=False, is_state=True, kind="steps")
    spiked, stuck, span = log.signals.copy(), log.signals.copy(), np.ptp(log.signals, axis=0)
    spiked[[20, 250], -1] += [0.3 * span[-1], -0.2 * span[-1]]
    stuck[:15] = log.signals.min(axis=0) - span

    problem = problem_of(spiked, log.inputs)
    assert defects(problem) == ([21, 251], None, 0)
    assert defects(replace(problem, skip_rows=[21, 251])) == ([], None, 0)

    problem = problem_of(stuck, log.inputs)
    first, last = startup_rows(problem.stretches)
    assert 16 <= first <= 21 and last == 400
    assert defects(replace(problem, rows=(first, last))) == ([], None, 0)

    problem = problem_of(log.signals[1:], log.inputs[:-1])
    assert late_input(problem.stretches) == 1
    assert late_input(replace(problem, input_shift=1).stretches) == 0


def test_a_real_push_is_no_spike():
    rng = np.random.default_rng(0)
    u, y = rng.normal(size=300), np.zeros(300)
    for t in range(299):
        y[t + 1] = 0.9 * y[t] + u[t] + 0.01 * rng.normal() + 5 * (t == 150)
    assert spike_rows(problem_of(y, u).stretches) == []


@pytest.mark.parametrize("signals", [[1, 2, 4], np.zeros(200), [1, np.nan] * 50, 1e-200 * np.sin(np.arange(200))])
def test_a_log_that_shows_nothing_has_no_defect(signals):
    assert defects(problem_of(signals, np.ones(len(signals)))) == ([], None, 0)


def test_of_the_reference_logs_only_the_converter_s_has_a_defect(reference):
    found = {path.stem: defects(Problem.load(path)) for path in (reference / "problems").glob("outputs/**/*.toml")}
    assert found.pop("buck") == ([13, 132, 206, 251, 415, 534, 817, 965], None, 0)
    assert len(found) >= 15 and all(result == ([], None, 0) for result in found.values())
