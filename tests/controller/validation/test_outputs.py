"""Logs of outputs: what is chosen, and how the controller then does on the true plant."""

import re
from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from true_plants import TruePlant, closed_loop

from setarith.controller import Tracker, certify
from setarith.problem import Log, Problem
from setarith.verify import check_problem

PROBLEMS = Path(__file__).parents[2] / "problems" / "outputs"
LEAST_SHARES = dict.fromkeys(("oven", "heater", "servo", "beam", "maglev", "tclab_one_sensor"), 0.8) | {
    "inverse": 0.7,
    "emps_position": 0.7,
    "dc_motor": 0.6,
    "column": 0.55,
    "tclab_steps": 0.55,
    "cascaded_tanks": 0.4,
}
LIMITS = {"output_min": [-2.0], "output_max": [2.0], "input_min": [-1.5], "input_max": [1.5]}


@cache
def oven():
    return certify(Problem.load(resources.files("setarith.problem") / "example" / "oven.toml"))


def lag_log(dead_time=0, rows=1_200, load=0.0):
    """Two lags with a static gain of 1.5, and a measured load if it has a size."""
    rng = np.random.default_rng(0)
    u, z = (np.repeat(rng.uniform(-1, 1, rows // hold), hold) for hold in (12, 5))
    y = lfilter([0.0] * (1 + dead_time) + [1.5 * 0.1 * 0.4], np.polymul([1, -0.9], [1, -0.6]), u + load * z)
    return y + rng.uniform(-0.004, 0.004, rows), u, z


def lag_problem(y, u, **settings):
    log = Log(y, u, state_names=["level"], input_names=["valve"])
    return Problem(data=log, outputs=["level"], **({"disturbance": "estimate", "max_every": 2} | LIMITS | settings))


def test_the_bundled_oven_keeps_its_limits_on_the_true_plant():
    result = oven()
    check_problem(result.certificate, result.problem)
    loop = closed_loop(TruePlant.read(PROBLEMS / "logs" / "oven.true.json"), result.controller(), result.problem, 5_000)
    assert (loop.failure, len(loop.inputs)) == (None, 5_000)
    assert loop.surprises <= 5  # the bound is an estimate, which a rare peak of noise and load may pass
    assert result.holdable_share >= 0.8
    lowest, highest = result.set_point_range["temperature"]
    assert 140 < lowest < 150 and 210 < highest < 220


def test_no_set_point_that_can_be_held_is_moved_despite_the_ovens_high_gain():
    tracker = Tracker(oven().controller())
    for set_point in np.linspace(143, 217, 12):
        assert tracker.nearest(set_point).tolist() == [set_point]


def test_the_result_says_what_was_chosen_and_what_it_rests_on():
    result = oven()
    assert f"lasts {result.design.every} row" in result.choices[0]
    assert any("dead time" in line for line in result.choices)
    checks = {check.name: check for check in result.checks}
    assert checks["feedback"].passed is checks["rival model"].passed is True
    # Steps that share no row, counted along the log itself. The memory's warm-up takes the first of them.
    (log,), every = result.problem.logs, result.design.every
    steps = len(range(every * (result.design.warm_up + 1), len(log.states) - every + 1, every))
    assert every > 1 and f"rests on {steps:,} independent steps" in checks["independent steps"].detail
    assert "temperature" in checks["reach beyond the log"].detail
    assert any("ESTIMATED" in line for line in result.assumptions)


def test_the_operating_point_is_an_equilibrium_of_the_true_plant():
    plant, design = TruePlant.read(PROBLEMS / "logs" / "oven.true.json"), oven().design
    gain = plant.C @ np.linalg.solve(np.eye(len(plant.A)) - plant.A, plant.B)
    assert design.operating_state[0] == pytest.approx(
        plant.output + gain @ (design.operating_input - plant.input), abs=1
    )
    assert design.operating_state[0] == pytest.approx(180, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", LEAST_SHARES)
def test_the_reference_logs_reach_their_shares(reference, name):
    folder = reference / "problems" / "outputs"
    result = certify(Problem.load(folder / f"{name}.toml"))
    assert result.holdable_share >= LEAST_SHARES[name]
    check_problem(result.certificate, result.problem)
    if (truth := folder / "logs" / f"{name}.true.json").exists():
        assert closed_loop(TruePlant.read(truth), result.controller(), result.problem, 5_000).failure is None
    if name == "tclab_steps":
        assert 40 < result.design.operating_state[0] < 60


@pytest.mark.slow
def test_buck_holds_more_after_following_the_advice_once(reference):
    result = certify(Problem.load(reference / "problems" / "outputs" / "buck.toml"))
    (rows,) = re.findall(r"Rows ([\d, ]+) hold isolated spikes", " ".join(result.notes))
    mended = certify(replace(result.problem, skip_rows=[int(row) for row in rows.split(",")]), diagnose=False)
    assert mended.holdable_share > max(0.4, result.holdable_share)


def test_a_dead_time_is_found():
    stages = certify(lag_problem(*lag_log(dead_time=6)[:2], every=1))._model.layout.structure
    assert stages.delays[0] in (5, 6, 7)


def test_a_given_step_order_and_delay_are_kept():
    result = certify(lag_problem(*lag_log(dead_time=4)[:2], every=2, order=[2, 1], delay=2))
    check_problem(result.certificate, result.problem)
    structure = result._model.layout.structure
    assert (result.design.every, structure.output_order, structure.input_order, structure.delays) == (2, 2, 1, (2,))


def test_the_choice_does_not_depend_on_the_units():
    y, u, _ = lag_log()
    limits = {name: np.array(end) * (1e6 if "output" in name else 1e-3) + 7 for name, end in LIMITS.items()}
    plain, scaled = certify(lag_problem(y, u)), certify(lag_problem(1e6 * y + 7, 1e-3 * u + 7, **limits))
    assert scaled.holdable_share == pytest.approx(plain.holdable_share, abs=0.03)


def test_a_measured_load_is_a_regressor_that_may_jump_anywhere_in_its_range():
    y, u, z = lag_log(load=0.2)
    log = Log(np.column_stack([y, z]), u, state_names=["level", "load"])
    settings = {"outputs": ["level"], "measured": ["load"], "measured_min": [-1.0], "measured_max": [1.0]}
    result = certify(Problem(data=log, disturbance="estimate", every=1, **LIMITS, **settings))
    check_problem(result.certificate, result.problem)
    controller, first, second = result.controller(), 0.0, 0.0
    for k in range(600):
        signals = [second, (-1.0) ** (k // 37)]
        if controller.ready:
            step = controller.filter(signals, [1.5 * (-1) ** (k // 150)])
            assert step.explained and abs(second) <= 2
            valve = step.input[0]
        else:
            controller.observe(signals, [valve := 0.0])
        first = 0.9 * first + 0.15 * (valve + 0.2 * signals[1])
        second = 0.6 * second + 0.4 * first


def test_a_given_bound_serves_outputs_too():
    problem = lag_problem(*lag_log()[:2], every=1, disturbance=0.02)
    check_problem(certify(problem).certificate, problem)
    assert certify(replace(problem, disturbance=1e-4), diagnose=False).certificate is None


def test_the_memory_in_the_samples_is_the_controllers_own():
    result = certify(lag_problem(*lag_log(dead_time=2)[:2], every=1, order=2, delay=2))
    controller, log, seen = result.controller(), result.problem.logs[0], set()
    source = result.certificate.to_json()["source"]
    for y, u in zip(log.states, log.inputs, strict=True):
        if controller.ready:
            seen.add(
                tuple(np.append(controller._runner.guard.memory.state(np.array(y, dtype=float)), u)[source["columns"]])
            )
        controller.observe(y, u)
    assert source["samples"] and {tuple(sample[:-1]) for sample in source["samples"]} <= seen


def test_spikes_are_named_and_never_dropped_unasked():
    y, u, _ = lag_log()
    y[[300, 700]] += 3
    result = certify(lag_problem(y, u, every=1, method="correlated"))
    assert result.certificate is None and result.suggestion == {"skip_rows": [301, 701]}
    assert certify(replace(result.problem, **result.suggestion)).holdable_share > 0.8
    # A search of all kinds of model may do without: then its rows or its bound hold the spikes, and it names them.
    result = certify(lag_problem(y, u, every=1))
    assert "Rows 301, 701 hold isolated spikes" in " ".join(result.notes + result.advice)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y, u: (y[:6], u[:6]), "rows|transitions"),
        (lambda y, u: (y, 0 * u), "valve is 0 in all"),
        (lambda y, u: (np.random.default_rng(1).uniform(-3, 3, len(y)), u), "error may take|rival|error"),
    ],
    ids=["short", "still", "noise"],
)
def test_a_log_that_cannot_work_gets_a_cause_and_any_experiment_that_it_lacks(change, cause):
    result = certify(lag_problem(*change(*lag_log()[:2])))
    assert result.verdict == "undecided" and re.search(cause, result.reason)
    is_lacking = "error" not in cause  # the log of noise has good steps
    assert result.advice[-1].startswith("Run this experiment") == is_lacking and "valve" in result.advice[-1]
