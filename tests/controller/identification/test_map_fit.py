"""The curves and gains that are fitted to a log, against the true ones of simulated plants."""

from dataclasses import replace

import numpy as np
import pytest
from curved_plants import closed_loop, motor, problem_of, valve
from random_plants import poor_case, random_case
from scipy.signal import lfilter

from setarith.controller import Log, Problem, Tracker, certify
from setarith.controller._identification._map_fit import fit_maps
from setarith.controller._sources._mapped_view import fitted_views


def maps_of(problem):
    knowledge, task = problem._specification
    return fit_maps(knowledge.log, task)


def maps_of_log(outputs, inputs, stretches=1, **settings):
    outputs, inputs = (np.reshape(each, (len(each), -1)) for each in (outputs, inputs))
    names = [f"y{k}" for k in range(outputs.shape[1])]
    parts = zip(np.array_split(outputs, stretches), np.array_split(inputs, stretches), strict=True)
    logs = [Log(y, u, state_names=names) for y, u in parts]
    count = len(names) - len(settings.get("measured", ()))
    limits = {"output_min": outputs.min(axis=0)[:count], "output_max": outputs.max(axis=0)[:count]}
    limits |= {"input_min": inputs.min(axis=0), "input_max": inputs.max(axis=0)}
    return maps_of(Problem(data=logs, outputs=names[:count], disturbance="estimate", **limits, **settings))


def levels(seed, rows, dwell):
    """Random levels from 0 to 100."""
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 100, rows + 1)[np.cumsum(rng.random(rows) < 1 / dwell)]


def lagged(drive, lag, delay=0):
    pole = np.exp(-1 / lag)
    return drive[0] + lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], drive - drive[0])


def noisy(signal, seed=0):
    return signal + 0.002 * np.ptp(signal) * np.random.default_rng(seed).uniform(-1, 1, len(signal))


def miss(curve, true):
    """The largest difference as a share of the range, as scale and offset are free."""
    x = np.linspace(*curve.knots[[0, -1]], 500)
    fitted = np.polyval(np.polyfit(curve.forward(x), true(x), 1), curve.forward(x))
    return np.abs(fitted - true(x)).max() / np.ptp(true(x))


def pattern(maps):
    return [[each is not None for each in side] for side in maps]


@pytest.mark.parametrize(("name", "true"), [("valve", valve), ("dead band", motor)])
def test_an_inputs_curve_is_found_and_nothing_else(name, true):
    (maps,) = maps_of(problem := problem_of(name))
    assert pattern(maps) == [[False], [True], [False]]
    assert miss(curve := maps.inputs[0], true) < 0.007
    logged = problem.stretches[0].inputs
    assert curve.knots[[0, -1]].tolist() == curve.values[[0, -1]].tolist() == [logged.min(), logged.max()]


def test_a_sensors_curve_is_found_and_nothing_else():
    (maps,) = maps_of(problem_of("pH"))
    assert pattern(maps) == [[True], [False], [False]]
    assert miss(maps.outputs[0], lambda y: np.sinh((y - 7) / 1.15)) < 0.01


def test_a_gain_that_follows_the_output_is_found():
    maps = maps_of(problem_of("gain"))[0]
    assert pattern(maps) == [[False], [False], [True]]
    assert -maps.gains[0].offset / maps.gains[0].slope == pytest.approx(150, rel=0.05)  # where the steam heats no more


def test_a_rate_limit_gives_a_dead_band_a_slope_and_an_input_no_gain():
    free, limited = (maps_of(problem_of("dead band", **rate))[0] for rate in ({}, {"input_rate_max": 1.0}))
    assert free.inputs[0].slopes.min() < 0.05 < 0.39 < limited.inputs[0].slopes.min()
    assert not any(maps.gains[0] for maps in maps_of(problem_of("gain", input_rate_max=5.0)))


def test_each_signal_is_decided_on_its_own():
    """Two coupled loops with dead times, a measured load and three stretches. One valve and one sensor are curved."""
    first, second, load = (levels(seed, 6_000, 40) for seed in range(3))
    plain = lagged(valve(first), 20, 12) + 0.3 * lagged(second, 30, 3) + 0.3 * lagged(load, 15)
    level = lagged(second, 25, 20) - 0.4 * lagged(valve(first), 15, 5)
    signals = np.column_stack([noisy(plain), noisy(np.sqrt(level + 50), 1), load])
    (maps,) = maps_of_log(
        signals, np.column_stack([first, second]), stretches=3, measured=["y2"], measured_min=[0], measured_max=[100]
    )
    assert pattern(maps) == [[False, True], [True, False], [False, False]]
    assert miss(maps.inputs[0], valve) < 0.02 and miss(maps.outputs[1], np.square) < 0.01


def test_a_curve_is_found_under_feedback_around_an_unstable_plant():
    goals, dither, noise = levels(0, 4_000, 150), levels(1, 4_000, 5) - 50, np.random.default_rng(0).normal(size=4_000)
    x, outputs, inputs = 0.0, [], []
    for goal, push, error in zip(goals, dither, noise, strict=True):
        outputs.append(x + 0.02 * error)
        inputs.append(np.clip(70 + 3 * (goal / 5 - 10 - outputs[-1]) + push / 2, 0, 100))
        x += 0.02 * (x + valve(inputs[-1]) - 55)
    (maps,) = maps_of_log(outputs, inputs)
    assert pattern(maps) == [[False], [True], [False]] and miss(maps.inputs[0], valve) < 0.02


@pytest.mark.parametrize("lag", [10, 2_000])
def test_a_long_log_that_mostly_rests_or_is_oversampled(lag):
    inputs = levels(0, 300_000, 2 * lag)
    inputs[400 * lag :] = 50.0
    (maps,) = maps_of_log(noisy(lagged(valve(inputs), lag, lag // 5)), inputs)
    assert pattern(maps) == [[False], [True], [False]] and miss(maps.inputs[0], valve) < 0.02


def test_an_input_with_two_levels_gets_no_curve():
    inputs = np.where(levels(0, 3_000, 15) > 50, 80.0, 20.0)
    (maps,) = maps_of_log(noisy(np.sqrt(lagged(inputs, 12) - 15)), inputs)
    assert pattern(maps) == [[True], [False], [False]] and miss(maps.outputs[0], np.square) < 0.01


@pytest.mark.parametrize("seed", range(12))
def test_a_random_linear_plant_gets_no_map(seed):
    assert maps_of(random_case(seed).problem()) == []


@pytest.mark.parametrize("seed", [11, 34])
def test_a_poor_experiment_on_a_linear_plant_gives_no_map(seed):
    """One step, whose course any curve can bend; and inputs that move together."""
    assert maps_of(poor_case(seed).problem()) == []


@pytest.mark.parametrize("rows", [3, 8, 30, 2_000])
def test_a_linear_log_without_noise_gets_no_map_however_short(rows):
    inputs = levels(0, rows, 1)
    assert maps_of_log(lagged(inputs, 5), inputs) == []


def test_two_curves_that_cancel_at_rest_are_both_found():
    inputs = levels(0, 3_000, 50)
    (maps,) = maps_of_log(noisy(lagged(np.sqrt(inputs + 5), 40, 3) ** 2), inputs)
    assert pattern(maps) == [[True], [True], [False]]
    assert miss(maps.inputs[0], lambda u: np.sqrt(u + 5)) < 0.02 and miss(maps.outputs[0], np.sqrt) < 0.02


def test_certify_finds_a_valves_curve_and_holds_more_set_points_on_the_true_plant():
    problem = problem_of("valve")
    result, plain = (certify(each, diagnose=False) for each in (problem, replace(problem, maps=False)))
    lowest, highest = result.set_point_range["y"]
    assert highest - lowest > 0.9 * (85 - 28) and result.holdable_share > (plain.holdable_share or 0) + 0.2
    tracker = Tracker(controller := result.controller())
    outputs, _, steps = closed_loop("valve", controller, lambda k, y: tracker.step(y, (lowest, highest)[k // 40]), 80)
    assert all(step.certified for step in steps) and outputs.min() >= 28 and outputs.max() <= 85
    assert outputs[[39, 79]] == pytest.approx([lowest, highest], abs=0.5)


def test_a_given_bound_leaves_the_input_its_curve():
    """The bound is in the output's own units, so only the output's curve is ruled out."""
    inputs = levels(0, 3_000, 30)
    outputs = noisy(lagged(valve(inputs), 15) ** 1.3)
    limits = {"output_min": [100], "output_max": [300], "input_min": [0], "input_max": [100]}
    problem = Problem(data=Log(outputs, inputs, state_names=["y"]), outputs=["y"], disturbance=3.0, **limits)
    assert maps_of(problem)[0].outputs[0] is not None
    (view,) = fitted_views(problem._specification)
    assert len(view.maps.inputs[0].knots) > 2
    assert view.maps.outputs[0] is None or len(view.maps.outputs[0].knots) == 2  # a gain needs a straight one
