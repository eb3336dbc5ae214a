"""Rate limits, delays and grids, from the problem to the plant; and the memory that they and logs of outputs need."""

import dataclasses
import functools
import warnings
from fractions import Fraction

import numpy as np
import pytest
from hostile_loop import Rig, hostile_run
from plants import CART, CART_LIMITS, cart_problem, simulated_log

from setarith import UncertainSystem
from setarith.controller import AssumptionWarning, Controller, InfeasibleError, Log, Problem, Tracker, certify
from setarith.controller._runtime._input_snapping import InputSnapping

ACTUATORS = {
    "rate": {"input_rate_max": 0.7},
    "delay": {"input_delay": 2},
    "grid": {"input_resolution": 0.1},
    "all": {"input_rate_max": 1.0, "input_delay": 1, "input_resolution": 0.1},
}


@functools.cache
def certified(source, actuator):
    if source == "log":
        return certify(cart_problem(**ACTUATORS[actuator]))
    model = UncertainSystem(CART[:, :2], CART[:, 2:], 0.02)
    return certify(Problem(model=model, **CART_LIMITS, **ACTUATORS[actuator]))


def started(result, x=(0.0, 0.0), u=0.0):
    controller = result.controller()
    while not controller.ready:
        controller.observe(x, u)
    return controller


@pytest.mark.parametrize("actuator", ACTUATORS)
@pytest.mark.parametrize("source", ["log", "model"])
def test_the_true_plant_keeps_every_limit_under_hostile_callers_and_follows_a_set_point(source, actuator):
    result = certified(source, actuator)
    seen, broken, unfiltered = hostile_run(result, [CART], 100)
    assert not broken and not seen["uncertified"] and any(unfiltered)
    tracker, rig, positions = Tracker(started(result)), Rig(result.problem, CART, [0.0, 0.0], [0.0]), []
    for _ in range(100):
        rig.advance(tracker.step(rig.x, 3.0).input, 0.01)
        positions.append(rig.x[0])
    tolerance = 0.03 if "input_resolution" in ACTUATORS[actuator] else 1e-6
    assert not rig.broken and np.mean(positions[-20:]) == pytest.approx(3, abs=tolerance)


def test_a_controller_that_is_not_told_of_the_delay_fails_on_a_delayed_plant():
    controller = certified("model", "grid").controller()
    rig = Rig(certified("model", "delay").problem, CART, [0.0, 0.0], [0.0])
    with pytest.warns(AssumptionWarning):
        for _ in range(20):
            rig.advance(controller.filter(rig.x, 2.0, recover=True).input, 0.0)
    assert rig.broken["state"]


def test_a_stored_certificate_carries_the_actuator(tmp_path):
    certified("log", "all").certificate.save(tmp_path / "certificate.json")
    controller = Controller.load(tmp_path / "certificate.json")
    controller.observe([0, 0], 0.0)
    assert controller.design.input_delay == 1 and controller.filter([0, 0], 1.87).input.tolist() == [1.0]


@pytest.mark.parametrize("before", [-2.0, 2.0])
def test_a_safe_input_on_a_limit_of_the_grid_passes_even_after_the_filter_acted(before):
    controller = certified("model", "grid").controller()
    assert controller.filter([0.0, np.sign(before) * 2.4], before).changed
    controller.reset()
    assert controller.filter([0.0, 0.0], before).input.tolist() == [before]


def test_a_rate_that_is_a_multiple_of_the_grid_is_used_in_full():
    problem = dataclasses.replace(certified("model", "grid").problem, input_rate_max=0.5)
    controller = started(certify(problem), u=0.1)
    (lowest,) = controller.filter(CART @ [0, 0, 0.1], -2.0).input
    assert lowest == pytest.approx(-0.4, abs=1e-15) and Fraction(0.1) - Fraction(lowest) <= Fraction(0.5)


def test_the_rate_is_compared_exactly_from_the_last_input():
    for last in (0.1, -0.3, 0.123456789):
        controller = started(certified("model", "rate"), u=last)
        most = controller.filter(CART @ [0, 0, last], 2.0).input[0]
        assert Fraction(most) <= Fraction(last) + Fraction(0.7) < Fraction(np.nextafter(most, 3))
        assert not started(certified("model", "rate"), u=last).filter(CART @ [0, 0, last], most).changed


def test_a_rate_is_per_unit_of_the_logs_time():
    log = simulated_log()
    timed = Log(log.states, log.inputs, time=0.25 * np.arange(len(log.states)))
    controller = started(certify(cart_problem(data=timed, input_rate_max=4.0)))
    assert controller.sample_time == 0.25 and controller.every == 1
    assert controller.filter([0, 0], 2.0).input[0] == pytest.approx(1.0, rel=1e-12)


def test_a_point_of_the_grid_passes_as_it_is_written_and_others_are_rounded():
    controller = certified("model", "grid").controller()
    for wanted, expected in ((0.3, 0.3), (3 * 0.1, 3 * 0.1), (0.26, 3 * 0.1), (-0.04, 0.0), (1e308, 2.0)):
        controller.reset()
        step = controller.filter([0, 0], wanted)
        assert step.input.tolist() == [expected] and step.changed == (wanted != expected)


def test_a_range_narrower_than_the_grid_does_not_pass_a_limit():
    narrow = {"operating_input": np.array([0.29]), "input_range": np.array([0.02]), "input_limits_b": np.full(2, 0.3)}
    actuator = InputSnapping(dataclasses.replace(certified("model", "grid").design, **narrow))
    assert actuator.snapped(np.zeros(2), np.zeros(1))[0].tolist() == [0.3]


def test_the_memory_holds_the_commands_on_their_way_and_starts_at_the_operating_input():
    controller = certified("model", "delay").controller()
    for u in (0.25, -0.5):
        controller.observe([0, 0], u)
    assert sorted(controller.step([0, 0]).state[2:]) == [-0.5, 0.25]
    controller.reset()
    assert not controller.step([0, 0]).state.any()


def test_a_call_that_raises_or_only_asks_leaves_the_memory_alone():
    controller, twin = (started(certified("model", "delay"), u=0.25) for _ in range(2))
    assert controller.feasible([1, 0]) and controller.settling_bound([1, 0]) >= 1
    with pytest.raises(InfeasibleError, match="with the present memory"):
        controller.step([4.9, 2.4])
    with pytest.raises(ValueError, match="the input must be finite"):
        controller.observe([0, 0], np.nan)
    assert controller.step([1, 0]).state.tolist() == twin.step([1, 0]).state.tolist()


def test_observe_drops_the_plan_so_that_manual_control_raises_no_alarm():
    controller = certified("model", "grid").controller()
    assert controller.ready
    controller.step([0, 0])
    controller.observe([0, 0], 2.0)
    with warnings.catch_warnings(action="error"):
        assert controller.step(CART @ [0, 0, 2]).certified


@functools.cache
def heater():
    """y⁺ = 0.8 y + 0.3 u + 0.1 d + w, logged as an output, beside a measured signal d."""
    rng, y = np.random.default_rng(0), np.zeros(300)
    u, d = rng.uniform(-2, 2, (2, 300))
    for t in range(299):
        y[t + 1] = 0.8 * y[t] + 0.3 * u[t] + 0.1 * d[t] + rng.uniform(-0.02, 0.02)
    log = Log(outputs=y, inputs=u, measured=d)
    limits = {"output_min": [-2], "output_max": [2], "input_min": [-2], "input_max": [2]}
    form = {"every": 1, "order": [1, 1], "delay": [0], "max_horizon": 5, "measured_min": [-1], "measured_max": [1]}
    return certify(Problem(data=log, disturbance="estimate", **limits, **form, **ACTUATORS["all"]))


def test_a_log_of_outputs_takes_a_real_actuator_and_a_measured_signal():
    tracker, y, last, rng = Tracker(heater().controller()), 0.0, 0.0, np.random.default_rng(1)
    controller, outputs = tracker.controller, []
    while not controller.ready:
        controller.observe([0.0, 0.0], 0.0)
    for k in range(140):
        d = rng.choice([-1.0, 1.0]) if k < 60 else 0.8
        step = controller.filter([y, d], 9.0 if k < 30 else -9.0) if k < 60 else tracker.step([y, d], 1.0)
        (u,) = step.input
        assert step.certified and step.explained and abs(Fraction(u) - Fraction(last)) <= 1 and abs(u) <= 2
        assert u == pytest.approx(round(u, 1), abs=1e-15)
        y, last = 0.8 * y + 0.3 * last + 0.1 * d + rng.uniform(-0.015, 0.015), u
        outputs.append(y)
    assert 1.5 < np.abs(outputs).max() <= 2 and np.mean(outputs[-50:]) == pytest.approx(1, abs=0.03)
    with pytest.warns(AssumptionWarning, match="outside its declared range"):
        assert not tracker.step([y, 1.5], 1.0, recover=True).certified


def test_steps_before_the_controller_is_ready_warn_once_and_are_not_certified():
    controller, count = heater().controller(), heater().design.warm_up
    with pytest.warns(AssumptionWarning, match="not ready") as caught:
        flags = [(controller.ready, controller.filter([0, 0], 0.0).certified) for _ in range(count + 1)]
    assert flags == [(False, False)] * count + [(True, True)] and count > 1 and len(caught) == 1
    controller.reset()
    assert not controller.ready
