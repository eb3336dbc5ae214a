"""Closed loops of the C code: the limits, the likeness to Python, and each status."""

import numpy as np
import pytest
from c_subjects import PRECISIONS, Compiled, certificate, compiled, needs
from embedded import harness, parity
from embedded.harness import BAD_REQUESTS, BAD_SIGNALS, FLUSHING, MILD_ERRORS, OK
from plants import PROBLEMS, edge_state, solved
from true_plants import TruePlant

from setarith.controller import Controller, Tracker

pytestmark = needs("gcc")
slow = pytest.mark.slow
FEATURES = ["brisk", "format_1", "mixed", "boxed", "actuator", "equations", "measured", "outputs"]


def nominal_step(design, x, u):
    origin = np.concatenate([design.operating_state, design.operating_input])
    return design.operating_state + design.center @ (np.concatenate([x, u]) - origin)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", [*FEATURES, "tiny", "huge"])
def test_no_limit_is_broken_and_doubles_match_python(name, precision, tmp_path):
    subject = certificate(name, precision)
    harness.prepare(subject, tmp_path)
    program, design = harness.build(tmp_path, ["-O0"]), subject.design
    for mischief in (BAD_REQUESTS, FLUSHING):
        records = harness.run(program, design, 1500, mischief=mischief)
        assert harness.faults(design, records) == 0
    assert np.mean(records.status[records.start == 0] == OK) > 0.97
    assert harness.input_faults(design, harness.run(program, design, 1000, mischief=BAD_REQUESTS | BAD_SIGNALS)) == 0
    if precision == "double":
        found = parity.compare(subject, harness.run(program, design, 150, mischief=MILD_ERRORS))
        assert found.apart == [] and found.compared > 60


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("mixed", "single"),
        ("actuator", "double"),
        *(pytest.param(name, precision, marks=slow) for name in ("brisk", "boxed") for precision in PRECISIONS),
    ],
)
def test_a_sabotaged_solver_breaks_no_limit_and_the_sanitizers_stay_silent(name, precision, tmp_path):
    subject = certificate(name, precision)
    harness.prepare(subject, tmp_path)
    program = harness.build(tmp_path, ["-O0", *harness.SANITIZERS], harness.sabotaged(tmp_path))
    records = harness.run(program, subject.design, 2000, mischief=BAD_REQUESTS)
    assert harness.faults(subject.design, records) == 0 and (records.status == harness.SUBOPTIMAL).any()
    records = harness.run(program, subject.design, 1000, mischief=BAD_REQUESTS | BAD_SIGNALS)
    assert harness.input_faults(subject.design, records) == 0


def test_the_same_sabotage_breaks_limits_if_the_solver_is_trusted(tmp_path):
    subject = certificate("brisk")
    harness.prepare(subject, tmp_path)
    source = harness.sabotaged(tmp_path)
    source.write_text(source.read_text().replace("    return passed;", "    return 1;"))
    records = harness.run(harness.build(tmp_path, ["-O0"], source), subject.design, 1000)
    broken = harness.breaks(subject.design.state_limits_H, subject.design.state_limits_b, records.state)
    assert (broken & (records.start == 0)).any() and harness.faults(subject.design, records)


@pytest.mark.parametrize("budget", [0, 3, 40])
def test_a_small_budget_costs_only_optimality(budget, tmp_path):
    subject = certificate("boxed")  # its initial plans need no iteration
    harness.prepare(subject, tmp_path)
    program = harness.build(tmp_path, ["-O0", f"-DCTL_MAX_ITERATIONS={budget}"])
    records = harness.run(program, subject.design, 3000, mischief=BAD_REQUESTS)
    assert harness.faults(subject.design, records) == 0 and (records.start == 0).sum() > 100
    assert records.iterations.max() <= budget and (records.status == harness.SUBOPTIMAL).any()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_each_claimed_initial_state_settles_in_time_with_no_solver(precision, tmp_path):
    c, subject = compiled(tmp_path, "boxed", precision, ["-DCTL_MAX_ITERATIONS=0"]), certificate("boxed", precision)
    for x in np.stack(np.meshgrid(np.linspace(2, 4, 5), np.linspace(-1, 1, 5)), -1).reshape(-1, 2):
        c.reset()
        for _ in range(min(subject.settling_steps, 50)):
            status, u = c.call("step", x)
            assert status in (OK, harness.SUBOPTIMAL) and 0 < c.steps_left < subject.settling_steps
            x = nominal_step(c.design, x, u)
        assert (c.design.terminal_H @ x <= c.design.terminal_b).all()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_filter_returns_a_safe_input_bit_for_bit(precision, tmp_path):
    c = compiled(tmp_path, "brisk", precision)
    for wanted in (0.1, -1 / 3, 2.0, -2.0, 0.0):
        c.reset()
        status, u = c.call("filter", [1.0, 0.0], [wanted])
        assert (status, u[0]) == (OK, c.real(wanted))


def test_each_status_says_what_happened(tmp_path):
    c = compiled(tmp_path, "measured", "single")
    assert c.call("step", [21, 10])[0] == OK
    assert c.call("step", [18, 10])[0] == harness.REPLANNED
    assert c.call("step", [18, 12.5])[0] == harness.OUT_OF_RANGE
    status, last = c.call("step", [30, 10])
    assert (status, last[0]) == (harness.NO_PLAN, 0)
    for y in ([np.nan, 10], [20, -np.inf]):
        status, u = c.call("step", y)
        assert (status, u[0]) == (harness.BAD_SIGNAL, last[0])
    assert c.call("filter", [20, 10], [np.nan])[0] == harness.IGNORED


@pytest.mark.parametrize("name", ["brisk", "mixed", "actuator"])
def test_recovery_brings_back_the_states_that_python_does(name, tmp_path):
    c, controller, rng = compiled(tmp_path, name), Controller(certificate(name)), np.random.default_rng(0)
    design = c.design
    for _ in range(10):
        c.reset()
        x = design.operating_state.copy()
        x[: design.signals] += rng.choice([-1.5, 1.5], design.signals) * design.state_range[: design.signals]
        controller.reset()
        steps = {}
        for side in ("c", "python"):
            state, steps[side] = x, 0
            while steps[side] < 60:
                if side == "c":
                    status, u = c.call("step", state[: design.signals])
                else:
                    step = controller.step(state[: design.signals], recover=True)
                    status, u = step.certified - 1, step.input
                if status >= 0:
                    break
                state, steps[side] = nominal_step(design, state, u), steps[side] + 1
        assert 0 < steps["c"] <= 1.3 * steps["python"] + 2


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_tracker_leaves_no_offset_and_stops_at_what_can_be_held(precision, tmp_path):
    c, x = compiled(tmp_path, "brisk", precision), np.zeros(2)
    tracker = Tracker(Controller(certificate("brisk", precision)))
    for set_point, tolerance in ((5.0, 1e-4), (100.0, 0.2)):
        for _ in range(150):
            status, u = c.call("track", x, [set_point])
            x = nominal_step(c.design, x, u) + np.array([0.03, -0.02])
            assert status == OK
        assert x[0] == pytest.approx(tracker.nearest(set_point)[0], abs=tolerance)


def test_a_state_at_the_edge_of_the_domain_has_a_plan_in_both(tmp_path):
    c, controller = compiled(tmp_path, "brisk"), Controller(certificate("brisk"))
    for direction in np.random.default_rng(0).normal(size=(6, 2)):
        edge = edge_state(controller, direction)
        for share, status in ((1 - 1e-5, OK), (1 + 1e-5, harness.NO_PLAN)):
            c.reset()
            assert c.call("step", share * edge)[0] == status


@slow
def test_it_takes_over_a_true_plant_once_its_memory_is_ready(tmp_path):
    result = solved("maglev", PROBLEMS / "outputs")
    harness.prepare(result.certificate, tmp_path)
    c, controller, problem = Compiled(tmp_path, result.certificate.design), result.controller(), result.problem
    plant, (lower, upper) = TruePlant.read(PROBLEMS / "outputs" / "logs" / "maglev.true.json"), problem.signal_box
    assert c.design.warm_up and c.call("step", plant.measure())[0] == harness.NOT_READY
    c.reset()
    gain = plant.holding_gain(controller.every, upper - lower, problem.input_max - problem.input_min)
    while not controller.ready:
        assert not c.ready
        y, u = plant.measure(), np.clip(plant.input + gain @ plant.x, problem.input_min, problem.input_max)
        c.observe(y, u)
        controller.observe(y, u)
        plant.advance(u, controller.every)
    for _ in range(200):
        status, u = c.call("step", y := plant.measure())
        assert status == OK and ((lower <= y) & (y <= upper)).all()
        assert u == pytest.approx(controller.step(y).input, abs=1e-6)
        plant.advance(u, controller.every)
    c.observe(y * np.nan, u)
    assert not c.ready
