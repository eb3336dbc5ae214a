"""Controllers behind static maps, judged on true plants and in the user's units."""

import copy
import pickle
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from curved_plants import ACTUATORS, KINDS, CurvedPlant, certify_with, closed_loop, problem_of, result_of, two_loops

from setarith.controller import AssumptionWarning, Controller, InfeasibleError, Tracker
from setarith.controller._guard._maps import MappedInput, along
from setarith.controller._sources._mapped_view import MappedView
from setarith.verify import simulate
from setarith.verify.maps import Curve, Gain, Maps

CASES = [(name, {}) for name in KINDS] + list(ACTUATORS.items())


def assert_actuator_is_kept(inputs, result):
    problem, most = result.problem, Fraction(min(result.problem.input_rate_max[0], 1e9)) * result.design.every
    assert problem.input_min[0] <= inputs.min() and inputs.max() <= problem.input_max[0]
    assert all(abs(Fraction(b) - Fraction(a)) <= most for a, b in pairwise(inputs))
    if grid := problem.input_resolution[0]:
        assert inputs == pytest.approx(np.round(inputs / grid) * grid, rel=2**-49, abs=0)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_a_hostile_caller_breaks_no_limit(name, changes):
    result, kind, rng = result_of(name, **changes), KINDS[name], np.random.default_rng(2)
    wishes = np.repeat(rng.choice([-1e300, *kind.inputs, 1e300], 40), rng.choice([1, 2, 30], 40))
    controller = result.controller()
    outputs, inputs, steps = closed_loop(name, controller, lambda k, y: controller.filter(y, wishes[k]), len(wishes))
    assert all(step.certified and step.explained for step in steps)
    assert kind.outputs[0] <= outputs.min() and outputs.max() <= kind.outputs[1]
    assert np.ptp(outputs) > 0.85 * np.ptp(kind.outputs)
    assert_actuator_is_kept(inputs, result)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_the_ends_of_the_stated_range_are_reached(name, changes):
    result, limits = result_of(name, **changes), KINDS[name].outputs
    ends, tracker = result.set_point_range["y"], Tracker(result.controller())
    origin = result.certificate._outside.operating_state[0]
    assert result.holdable_share == pytest.approx(min((np.array(ends) - origin) / (np.array(limits) - origin)))
    assert result.holdable_share > 0.85
    near = pytest.approx(ends, abs=0.02 * np.ptp(limits))
    assert (tracker.nearest(-1e308)[0], tracker.nearest(1e308)[0]) == near
    assert tracker.nearest(inside := 0.3 * ends[0] + 0.7 * ends[1])[0] == inside
    outputs, _, _ = closed_loop(name, tracker.controller, lambda k, y: tracker.step(y, ends[k // 90]), 180)
    assert (outputs[80:90].mean(), outputs[170:].mean()) == near


@pytest.mark.parametrize("name", ACTUATORS)
def test_a_rate_limit_costs_little_time_where_the_curve_is_steep(name):
    """Plans keep a tenth or a fiftieth of the mean rate. The least time is that of a ramp at the real one."""
    result, kind = result_of(name, **ACTUATORS[name]), KINDS[name]
    low, high = np.interp([0.1, 0.9], [0, 1], kind.outputs)
    tracker, enough = Tracker(result.controller()), high - 0.02 * np.ptp(kind.outputs)
    outputs, inputs, _ = closed_loop(name, tracker.controller, lambda k, y: tracker.step(y, [low, high][k // 90]), 180)
    plant, u, least = CurvedPlant(name), inputs[90], 0
    plant.advance(u, 100)
    while plant.measure() < enough:
        plant.advance(u := min(u + ACTUATORS[name]["input_rate_max"], kind.inputs[1]))
        least += 1
    assert least <= result.design.every * np.flatnonzero(outputs[90:] >= enough)[0] <= 1.5 * least


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_a_safe_input_passes_bit_for_bit(name, changes):
    controller, kind, rng = result_of(name, **changes).controller(), KINDS[name], np.random.default_rng(3)
    middle, grid = np.mean(kind.inputs), changes.get("input_resolution")
    wishes = middle + (grid * np.cumsum(rng.integers(-3, 4, 30)) if grid else rng.uniform(-1, 1, 30))
    if not grid:  # each limit is safe for one step; the tank is warm, and must cool first
        wishes[20:22] = kind.inputs if name != "gain" else 0
        wishes[22:24] = wishes[22:24] if name != "gain" else kind.inputs
    _, inputs, steps = closed_loop(name, controller, lambda k, y: controller.filter(y, wishes[k]), 30)
    assert inputs[1:].tolist() == wishes.tolist() and not any(step.changed for step in steps)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_a_lost_sample_holds_the_real_input(name, changes):
    controller = result_of(name, **changes).controller()
    outputs, inputs, _ = closed_loop(name, controller, lambda k, y: controller.step(y), 3)
    with pytest.warns(AssumptionWarning, match="lost"):
        step = controller.step(np.nan, recover=True)
    assert step.input[0] == inputs[-1] and not step.certified and not controller.ready
    while not controller.ready:
        controller.observe(outputs[-1], inputs[-1])
    assert controller.step(outputs[-1]).certified


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("wild", [-1e308, 1150.5, 1e308])
def test_a_wild_reading_is_named_as_given_and_gives_an_input_within_the_limits(name, wild):
    controller, (lowest, highest) = result_of(name).controller(), KINDS[name].inputs
    closed_loop(name, controller, None, 0)
    with pytest.raises(InfeasibleError, match=r"the state \[1150\.[45]" if wild == 1150.5 else "outside the limits"):
        controller.step(wild)
    step = controller.step(wild, recover=True)
    assert lowest <= step.input[0] <= highest and not step.certified


def test_an_input_that_cannot_keep_both_its_rate_and_its_range_is_not_certified():
    controller = certify_with(
        problem_of("valve", input_max=(95,), **ACTUATORS["valve"]), KINDS["valve"].maps
    ).controller()
    for u in [60.0] * 20 + [100.0]:
        controller.observe(40.5, u)
    step = controller.filter(40.5, 95.0, recover=True)
    assert step.input[0] == 95 and not step.certified


def test_copies_keep_their_own_last_input():
    controller = result_of("valve", **ACTUATORS["valve"]).controller()
    outputs, inputs, _ = closed_loop("valve", controller, lambda k, y: controller.filter(y, 50.0), 2)
    twins = [copy.copy(controller), copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))]
    assert controller.filter(outputs[-1], 100.0).input[0] == inputs[-1] + 2.5
    assert [twin.filter(outputs[-1], 0.0).input[0] for twin in twins] == [inputs[-1] - 2.5] * 3


def test_what_is_shown_is_in_the_users_units():
    result = result_of("pH", operating_output=(8.0,), input_resolution=0.5, input_rate_max=20.0)
    text = repr(result)
    assert "y = 8 K" in text and "u is a multiple of 0.5" in text and "y = 8 K" in repr(result.certificate)
    assert result.design.units == {"y": "in mapped units", "u": "V"} and "in mapped units" in result.assumptions[0]
    assert "u changes by at most 2.5 in a step" in repr(result_of("valve", **ACTUATORS["valve"]))


@pytest.mark.parametrize("case", [*CASES, "two loops"])
def test_sampled_runs_pass_the_controller_in_every_mode(case):
    result = two_loops() if case == "two loops" else result_of(case[0], **case[1])
    controller, sizes = result.controller(), {"runs": 3, "steps": 25}
    for policy, request in (
        (controller, {}),
        (controller, {"wanted": "hostile"}),
        (Tracker(controller), {"set_points": "moving"}),
    ):
        found = simulate(result.certificate, policy, **sizes, **request)
        assert found.failure is None
        assert (found.runs[0].states[:, 0] <= result.problem.output_max[0]).all()
        assert (found.runs[0].states[:, 0] >= result.problem.output_min[0]).all()
    assert np.array_equal(found.replay(policy, found.runs[1]).inputs, found.runs[1].inputs)


def test_sampled_runs_catch_a_policy_that_forgets_the_maps():
    certificate = result_of("valve", **ACTUATORS["valve"]).certificate
    found = simulate(certificate, lambda y: 100 - 0.1 * (y[0] < 60), runs=2, steps=30)
    assert {"state_limits", "rate_limits", "resolution"} <= set(found.violations)
    assert simulate(certificate, Controller(certificate.design), runs=2, steps=10, starts=[[50.0]]).failure


def exactly(curve, x):
    knots, values = ([Fraction(entry) for entry in curve[key]] for key in ("knots", "values"))
    k = max(i for i in range(len(knots) - 1) if not i or knots[i] <= x)
    return values[k] + (Fraction(x) - knots[k]) * (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])


@pytest.mark.parametrize("seed", range(24))
def test_the_lemma_of_static_maps(seed):
    """Any v that keeps the mapped limits gives a u that keeps the real ones, and acts as v within the stated error."""
    rng, has_gain, grid = np.random.default_rng(seed), seed % 3 == 0, [0.0, 0.1, 0.25, 1.0][seed % 4]

    def curve(low, high):
        knots = np.sort([low, high, *rng.uniform(low, high, 5)])
        return Curve(knots, rng.normal() * 100 + np.cumsum(np.append(0, np.diff(knots) * 10 ** rng.uniform(-1, 1, 6))))

    g, f = curve(20.0, 100.0), curve(0.0, 100.0)
    gain = Gain(0, 1 - g.values[0] / np.ptp(g.values), 1 / np.ptp(g.values)) if has_gain else None
    problem = problem_of("valve", input_resolution=grid, input_rate_max=np.inf if has_gain else 1.7)
    view = MappedView(problem._specification, Maps((g,), (f,), (gain,)))
    stored, task = view.wrapped({"design": {"sample_time": None, "every": 1}})["maps"], view.specification.task
    output, real, (on_z, on_v) = stored["outputs"][0], stored["inputs"][0], task.signals.errors
    actuator, rate = MappedInput(real, stored["outputs"]), task.actuator.rate_max[0] - task.actuator.change_lost[0]
    v = float(f.forward(last := 50.0))
    for y in rng.uniform(28, 85, 300).tolist():
        z, actuator.last = np.array([along(y, output["knots"], output["values"])]), last
        assert abs(Fraction(z[0]) - exactly(output, y)) <= on_z
        if has_gain:
            rows = task.actuator.joint_limits
            v = np.interp(rng.uniform(-0.2, 1.2), [0, 1], (rows.b - rows.H[:, 0] * z[0]) / rows.H[:, 1])
        else:
            v = np.clip(v + rate * np.clip(rng.uniform(-1, 3) * (-1) ** (seed // 4), -1, 1), *task.input_limits.box)[0]
        u = actuator.nearest(actuator.target(float(v), z))
        h = Fraction(gain.offset) + Fraction(gain.slope) * exactly(output, y) if has_gain else 1
        assert abs(exactly(real, u) * h - Fraction(v)) <= on_v
        assert 0 <= u <= 100 and (has_gain or abs(Fraction(u) - Fraction(last)) <= Fraction(1.7))
        assert not grid or u == pytest.approx(round(u / grid) * grid, rel=2**-49, abs=0)
        last = u
