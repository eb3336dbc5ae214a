"""The safety filter: the nearest input that has a plan, whatever is asked and whatever the solver does."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from hostile_loop import FAULTS, Rig, faulty_solver, hostile_run
from hypothesis import given, strategies as st
from plain_mpc import PlainFilter
from plants import CART, CART_LIMITS, PROBLEMS, brisk, edge_state, solved, true_plant

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import AssumptionWarning, Controller, InfeasibleError, Problem, certify
from setarith.verify import Certificate

PLANT = true_plant("double_integrator")
RADIUS = 2.0**-8


@functools.cache
def cart(**changes):
    model = UncertainSystem(IntervalMatrix(CART[:, :2], RADIUS), IntervalMatrix(CART[:, 2:], RADIUS), 0.02)
    return certify(Problem(model=model, **CART_LIMITS, **changes))


@functools.cache
def seasoned(**changes):
    """One controller for many examples, so that what it has learned in some is tested by the others."""
    return cart(**changes).controller()


def from_rest(controller, x, wanted, **options):
    controller.reset()
    return controller.filter(x, wanted, **options)


@pytest.mark.parametrize("name", ["double_integrator", "wide_intervals", "batch_reactor"])
def test_the_input_is_as_near_as_that_of_plain_cvxpy(name):
    result, rng = brisk() if name == "double_integrator" else solved(name), np.random.default_rng(0)
    design, unit = dataclasses.replace(result.design, max_horizon=5), result.problem.input_max
    controller, oracle, distances = Controller(design), PlainFilter(design, unit), []
    edges = [edge_state(controller, way, halvings=8) for way in rng.normal(size=(8, len(design.center)))]
    requests = [
        (edge * rng.uniform(0.5, 0.99), rng.uniform(-1.3, 1.3, len(unit)) * unit) for _ in range(12) for edge in edges
    ]
    steps = [from_rest(controller, *request) for request in requests]
    for (x, wanted), step in list(zip(requests, steps, strict=True))[-10:]:
        ours, theirs = (np.linalg.norm((u - wanted) / unit) for u in (step.input, oracle.nearest(x, wanted)))
        assert step.optimal and ours == pytest.approx(theirs, abs=2e-4) and step.changed == (theirs > 1e-4)
        distances.append(theirs)
    assert max(distances) > 0.1


def test_a_safe_input_passes_bit_for_bit_on_its_limit_too():
    controller = cart(operating_state=(0.7, 0.0), operating_input=(0.0,)).controller()
    for wanted in (0.1 + 0.2, -1e-300, 5e-324, -0.0, 2.0, -2.0, math.nextafter(2, 0), *np.linspace(-2, 2, 30)):
        step = from_rest(controller, [1.1, 0.3], [wanted])
        assert step.input[0].hex() == float(wanted).hex() and step.certified and not step.changed
    step = from_rest(controller, [1.1, 0.3], math.nextafter(2, 3))
    assert step.changed and step.input[0] == 2


def test_an_input_just_inside_what_is_safe_passes_and_one_just_outside_does_not():
    controller, rng = brisk().controller(), np.random.default_rng(0)
    for x in rng.uniform([6, 1.2], [7.5, 2], (25, 2)):
        edge = from_rest(controller, x, 2.0).input[0]
        assert edge < 2 and not from_rest(controller, x, edge - 1e-4).changed
        step = from_rest(controller, x, edge + 1e-4)
        assert step.changed and step.input[0] == pytest.approx(edge, abs=1e-3)


signs = st.sampled_from([-1.0, 1.0])
requests = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([-2.0, 2.0]) | st.none()
spells = st.tuples(requests, st.integers(1, 12), st.lists(signs, min_size=8, max_size=8), st.sampled_from([None, 0]))


@pytest.mark.parametrize("actuator", [{}, {"input_rate_max": 1.0, "input_delay": 1, "input_resolution": 0.05}])
@given(spells=st.lists(spells, min_size=3, max_size=6))
def test_no_sequence_of_requests_breaks_a_limit(actuator, spells):
    """A request of None is a call of `step`. The plant jumps between corners of the model."""
    controller, rig = seasoned(**actuator), Rig(cart(**actuator).problem, CART, [0.0, 0.0], [0.0])
    controller.reset()
    while not controller.ready:
        controller.observe(rig.x, 0.0)
    for wanted, count, corner, budget in spells:
        rig.plant = CART + RADIUS * (1 - 1e-12) * np.reshape(corner[:6], (2, 3))
        for _ in range(count):
            step = controller.step(rig.x, budget) if wanted is None else controller.filter(rig.x, wanted, budget)
            rig.advance(step.input, 0.02 * np.array(corner[6:]))
            assert step.certified and step.explained and not rig.broken
            assert step.changed == (wanted is not None and step.input[0] != wanted)


@pytest.mark.parametrize("steps", [500, pytest.param(10_000, marks=pytest.mark.slow)])
def test_hostile_callers_and_a_failing_solver_break_limits_only_without_the_filter(steps):
    seen, broken, unfiltered = hostile_run(cart(input_rate_max=1.0), [CART], steps, seed=1)
    assert not broken and not seen["uncertified"] and seen["steps"] == steps
    assert seen["failing solver"] and seen["no time"] and seen["refused"] == seen["not finite"] > 0
    assert set().union(*unfiltered) == {"state", "input", "rate"}


def test_the_hostile_run_catches_a_filter_without_its_tube():
    result = cart()
    blind = dataclasses.replace(result.design, radius=0 * result.design.radius, planning_disturbance=np.full(2, 1e-9))

    class Blind(Controller):
        def filter(self, *arguments):
            return super().filter(*arguments, recover=True)

    class Stub:
        design, problem, controller = result.design, result.problem, lambda: Blind(blind)

    with pytest.warns(AssumptionWarning):
        assert hostile_run(Stub, [CART], 200)[1]["state"]


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_faulty_solver_costs_no_safety_and_leaves_no_trace(fault):
    result = cart(max_horizon=4)
    healthy, rig = result.controller(), Rig(result.problem, CART, [0.0, 0.0], [0.0])
    with faulty_solver() as solver:
        controller = result.controller()
        for k in range(40):
            step = controller.filter(rig.x, wanted := 2.0 if k % 20 < 10 else -2.0)
            if k > 24 and healthy.feasible(rig.x):
                assert abs(step.input - wanted) <= abs(from_rest(healthy, rig.x, wanted).input - wanted) + 1e-4
            rig.advance(step.input, 0.01 * wanted)
            solver.answer = fault if k < 24 else None
    assert not rig.broken


def test_with_no_time_the_filter_takes_the_shift_or_an_input_that_needs_no_solver():
    controller, x = brisk().controller(), np.array([6.0, 2.0])
    first = controller.filter(x, 2.0, time_budget=0)
    second = controller.filter(PLANT @ [*x, *first.input], 2.0, time_budget=0)
    assert first.optimal and not second.optimal and second.plan.tolist() == first.plan[1:].tolist()
    from_rest(controller, [0.0, 0.0], 0.0)
    assert not controller.filter([0.0, 0.0], 0.5, time_budget=0).changed


@pytest.mark.parametrize("budget", [None, 0])
def test_the_settling_bound_starts_anew_when_step_follows_filter(budget):
    result = brisk()
    controller, rig, design = result.controller(), Rig(result.problem, PLANT, [0.0, 0.0], [0.0]), result.design
    for wanted in (2.0, -2.0):
        for _ in range(9):
            rig.advance(controller.filter(rig.x, wanted).input, 0.025 * wanted)
        bound, inside = controller.settling_bound(rig.x), []
        for _ in range(bound + 3):
            inside.append((design.terminal_H @ rig.x <= design.terminal_b).all())
            rig.advance(controller.step(rig.x, budget).input, 0.025 * wanted)
        assert not inside[0] and all(inside[bound:]) and not rig.broken


@pytest.mark.parametrize(
    ("wanted", "words"), [(math.nan, "u1 is nan"), ([-math.inf], "u1 is -inf"), ([1, 2], "shape"), ("up", "real")]
)
def test_a_bad_request_is_refused_and_keeps_the_plan(wanted, words):
    controller, x = brisk().controller(), np.array([6.0, 2.0])
    first = controller.filter(x, 2.0)
    x = PLANT @ [*x, *first.input]
    with pytest.raises(ValueError, match=f"the wanted input .*{words}"):
        controller.filter(x, wanted)
    assert controller.filter(x, 2.0, time_budget=0).plan.tolist() == first.plan[1:].tolist()


def test_a_state_with_no_plan_is_an_error_however_harmless_the_request():
    controller = brisk().controller()
    for x, words in (([12.0, 4.0], "no plan"), ([12.5, -3.0], "outside the limits")):
        with pytest.raises(InfeasibleError, match=words):
            controller.filter(x, 0.0)
    with pytest.raises(TypeError, match="wanted"):
        controller.filter([0.0, 0.0])


def test_the_wanted_input_and_the_result_are_the_callers_to_change():
    controller, wanted = brisk().controller(), np.array([0.5])
    step = controller.filter([0.0, 0.0], wanted)
    x, step.input[0], step.plan[:] = PLANT @ [0, 0, 0.5], 99, 99
    assert wanted[0] == 0.5 and controller.filter(x, wanted).explained


def test_a_certificate_of_format_1_filters_too():
    certificate = Certificate.load(PROBLEMS / "format_1" / "certificate.json")
    design, controller, x, changed = certificate.design, Controller(certificate), np.zeros(2), []
    for k in range(40):
        changed.append((step := controller.filter(x, wanted := 1.9 if k < 20 else -1.9)).changed)
        x = design.center @ [*x, *step.input] + np.sign(wanted) * design.disturbance
        assert step.explained and (design.state_limits_H @ x <= design.state_limits_b).all()
    assert any(changed) and not all(changed)
