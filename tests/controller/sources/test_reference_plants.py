"""The curved and the process plants of the reference data, certified at the first run and judged on the truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from reference_plants import FormulaPlant, WeatherPlant
from true_plants import TruePlant, closed_loop

from setarith.controller import Problem, Tracker, certify

pytestmark = pytest.mark.slow

CURVED = {"valve": 0.9, "deadband": 0.9, "ph": 0.9, "cone": 0.8}  # the share of the output's range that is held
PROCESSES = ("fractionator", "four_by_four", "zone")
# Rows for which a set point is held: several times the slowest lag, and for the room some days.
HOLD = {"valve": 600, "deadband": 400, "ph": 600, "cone": 3_000, "fractionator": 900, "four_by_four": 900, "zone": 480}
# The rate per unit of time crosses the input's range in 50 and 96 rows. Grids are powers of two, so tests are exact.
ACTUATORS = {"valve": (2.0, 0.5), "deadband": (25.0, 0.0625)}
NEAR = 0.05  # of the output's range: this close to a set point, it is reached


@cache
def certified(reference, name, with_actuator=False):
    problem = Problem.load(reference / "problems" / ("nonlinear" if name in CURVED else "process") / f"{name}.toml")
    if with_actuator:
        problem = replace(problem, input_rate_max=ACTUATORS[name][0], input_resolution=ACTUATORS[name][1])
    return certify(problem, diagnose=False)


def proved(reference, name, **options):
    result = certified(reference, name, **options)
    assert result.verdict == "proved", result.reason
    return result


def true_plant(reference, name, problem):
    path = reference / "problems" / ("nonlinear" if name in CURVED else "process") / "logs" / f"{name}.true.json"
    if name in CURVED:
        return FormulaPlant(path, np.mean(problem.signal_box), (*problem.input_min, *problem.input_max), seed=1)
    if problem.measured_names:
        return WeatherPlant(path, problem.logs[0].states[:, len(problem.state_names) :], seed=1)
    return TruePlant.read(path, seed=1)


def tracked(plant, result, targets, rows):
    """The run through these set points, which must keep the limits, and the steps for which each was held."""
    tracker = Tracker(result.controller())
    hold = -(-rows // tracker.controller.every)

    def policy(k, y):
        return tracker.step(y, targets[k // hold])

    loop = closed_loop(plant, tracker.controller, result.problem, hold * len(targets), policy)
    assert loop.failure is None
    return loop, hold


def provoked(plant, result, rows):
    """The run behind a caller who asks for the inputs' limits: for long, then in ever faster turns."""
    controller, problem, rng = result.controller(), result.problem, np.random.default_rng(0)
    hold, count = -(-rows // controller.every), len(problem.input_names)
    chances = np.repeat([1 / hold, 4 / hold, 0.1, 0.4], 2 * hold)[:, None]
    turns = np.cumsum(rng.random((len(chances), count)) < chances, axis=0)
    turns = np.vstack([np.repeat([[0] * count, [1] * count], hold, axis=0), turns])
    wishes = np.where(turns % 2, problem.input_min, problem.input_max)
    loop = closed_loop(plant, controller, problem, len(wishes), lambda k, y: controller.filter(y, wishes[k]))
    assert loop.failure is None
    return loop


@pytest.mark.parametrize("name", CURVED)
def test_set_points_are_held_over_most_of_a_curved_plants_range(reference, name):
    result = proved(reference, name)
    (held,) = result.set_point_range.values()
    assert np.ptp(held) >= CURVED[name] * np.ptp(result.problem.signal_box)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_process_has_a_large_holdable_share(reference, name):
    assert proved(reference, name).holdable_share >= 0.75


def test_the_room_is_controlled_at_least_every_half_hour(reference):
    assert proved(reference, "zone").controller().sample_time <= 0.5


@pytest.mark.parametrize("name", [*CURVED, *PROCESSES])
def test_the_true_plant_reaches_its_set_points(reference, name):
    """Each output goes to both ends of its range and then between, while the others stay at the operating point."""
    result = proved(reference, name)
    problem, ranges = result.problem, np.array(list(result.set_point_range.values()))
    assert tuple(result.set_point_range) == problem.state_names
    rest = result.design.operating_state[: len(ranges)] if len(ranges) > 1 else ranges.mean(axis=1)
    assert name in CURVED or not result.certificate.to_json().get("maps")  # so ``rest`` is in the user's units
    targets = np.array(
        [
            np.where(np.arange(len(ranges)) == k, value, rest)
            for k, (low, high) in enumerate(ranges)
            for value in (low, high, (2 * low + high) / 3)
        ]
    )
    loop, hold = tracked(true_plant(reference, name, problem), result, targets, HOLD[name])
    settled = loop.outputs.reshape(len(targets), hold, -1)[:, -(hold // 4) :]
    errors = np.abs(settled - targets[:, None]).mean(axis=1) / np.ptp(problem.signal_box, axis=0)
    # The heat pump cannot cool, nor heat fully in a frost, so the weather may keep the room from the ends.
    assert (errors[2:] if name == "zone" else errors).max() <= NEAR, errors


@pytest.mark.parametrize("name", [*CURVED, *PROCESSES])
def test_the_true_plant_keeps_its_limits_under_a_hostile_caller(reference, name):
    result = proved(reference, name)
    loop = provoked(true_plant(reference, name, result.problem), result, HOLD[name])
    travelled = np.ptp(loop.outputs, axis=0) / np.ptp(result.problem.signal_box, axis=0)
    assert travelled.max() > 0.5  # so the limits were not kept by standing still


def least_steps(plant, problem, every, start, end, change):
    """From rest at ``start``, the steps until the output passes ``end`` while the input runs to its limit."""
    way, u = np.sign(end - start), plant.input
    for steps in range(10_000):
        if way * (plant.measure().item() - end) >= 0:
            return steps
        u = np.clip(u + way * change, problem.input_min, problem.input_max)
        plant.advance(u, every)
    pytest.fail(f"the true plant does not get from {start} to {end}")


@pytest.mark.parametrize("name", ACTUATORS)
def test_a_rate_limit_and_a_grid_are_kept_exactly(reference, name):
    result, (rate, grid) = proved(reference, name, with_actuator=True), ACTUATORS[name]
    plant, (ends,) = true_plant(reference, name, result.problem), result.set_point_range.values()
    change = round(rate * plant.given["Ts"] / grid) * grid * result.design.every
    for loop in (tracked(plant, result, ends, HOLD[name])[0], provoked(plant, result, HOLD[name])):
        assert not (loop.inputs % grid).any()
        assert np.abs(np.diff(loop.inputs, axis=0)).max() <= change


@pytest.mark.parametrize("name", ACTUATORS)
def test_a_rate_limited_plant_crosses_its_range_in_three_times_the_least_time(reference, name):
    result = proved(reference, name, with_actuator=True)
    problem, every, ((low, high),) = result.problem, result.design.every, result.set_point_range.values()
    plant, size = true_plant(reference, name, problem), np.ptp(problem.signal_box)
    assert high - low >= 0.75 * size  # a short way would be crossed quickly
    loop, hold = tracked(plant, result, [low, high, low], 2 * HOLD[name])
    for outputs, start, target in zip(loop.outputs.reshape(3, hold)[1:], (low, high), (high, low), strict=True):
        way = np.sign(target - start)
        end = target - way * NEAR * size
        plant.rest_at(start)
        least = least_steps(plant, problem, every, start, end, ACTUATORS[name][0] * plant.given["Ts"] * every)
        assert (way * (outputs[: 3 * least + 1] - end) >= 0).any(), f"{start} to {end} takes {least} steps at least"
