"""Steps with ``recover=True``, from states that have no plan."""

import functools
import math

import numpy as np
import pytest
from hostile_loop import FAULTS, Rig, faulty_solver
from plants import CART, CART_LIMITS, brisk, exact, true_plant

from setarith import UncertainSystem
from setarith.controller import AssumptionWarning, InfeasibleError, Problem, Tracker, certify

PLANT = true_plant("double_integrator")
CALLS = {
    "step": lambda controller: controller.step,
    "filter": lambda controller: functools.partial(controller.filter, wanted=2.0),
    "tracker": lambda controller: functools.partial(Tracker(controller).step, set_point=3.0),
}


@functools.cache
def cart():
    model = UncertainSystem(CART[:, :2], CART[:, 2:], 0.02)
    return certify(Problem(model=model, input_rate_max=0.7, input_resolution=0.1, **CART_LIMITS))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("start", [[8.0, 2.0], [-4.9, -2.4], [0.0, 6.0]])
def test_the_guarantee_resumes_by_itself_and_the_actuator_keeps_its_limits_throughout(call, start):
    controller, rig, flags = cart().controller(), Rig(cart().problem, CART, [0.0, 0.0], [0.0]), []
    controller.observe(start, 0.0)
    step_at, rig.x = call(controller), np.array(start)
    with pytest.raises(InfeasibleError):
        step_at(rig.x)
    for _ in range(40):
        flags.append((step := step_at(rig.x, recover=True)).certified)
        assert step.certified or (step.horizon, step.cost, len(step.plan)) == (0, math.inf, 0)
        outside = rig.broken["state"]
        rig.advance(step.input, 0.02)
        assert not step.certified or rig.broken["state"] == outside
    assert flags == sorted(flags) and not flags[0] and flags[25] and set(rig.broken) == {"state"}


def test_a_limit_that_must_be_broken_is_broken_no_more_than_by_full_braking():
    def overshoot(policy):
        x, positions = np.array([11.0, 4.0]), []
        for _ in range(4):
            positions.append((x := PLANT @ [*x, *policy(x)])[0])
        return max(positions)

    controller = brisk().controller()
    assert overshoot(lambda x: controller.step(x, recover=True).input) == pytest.approx(overshoot(lambda _: [-2.0]))


def test_a_kick_past_the_bound_is_reported_and_recovered_from():
    controller, x = brisk().controller(), np.array([9.0, 0.0])
    x = PLANT @ [*x, *controller.step(x).input] + [4.0, 3.0]
    with pytest.warns(AssumptionWarning, match="from its prediction"):
        step = controller.step(x, recover=True)
    assert not step.certified and not step.explained
    for _ in range(8):
        step = controller.step(x := PLANT @ [*x, *step.input], recover=True)
    assert step.certified and step.explained


def test_recover_changes_nothing_where_there_is_a_plan():
    steps = [brisk().controller().step([10.0, 1.0], recover=recover) for recover in (False, True)]
    assert steps[0].input.tolist() == steps[1].input.tolist() and steps[1].certified


@pytest.mark.filterwarnings("ignore::setarith.controller.AssumptionWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_wild_readings_give_inputs_within_the_limits(call):
    step_at = call(brisk().controller())
    for x in ([1e308, -1e308], [0.0, 0.0], [-1.7e308, -1.7e308], [1e20, 0.0], [0.0, -1e5], [0.0, 0.0]):
        step = step_at(x, recover=True)
        assert abs(step.input[0]) <= 2 and step.certified == (x == [0, 0])


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_faulty_solver_leaves_an_input_within_the_limits(fault):
    result = cart()
    with faulty_solver() as solver:
        controller, solver.answer = result.controller(), fault
        controller.observe([8.0, 2.0], 1.9)
        step = controller.step([8.0, 2.0], recover=True)
    assert not step.certified and 1.2 - 1e-12 <= step.input[0] <= 2


def test_limits_that_couple_the_inputs_hold_too():
    H, b = np.array([[1.0, 1.0], [1.0, -3.0], [-2.0, 1.0]]), np.array([1.0, 1.5, 1.0])
    model = UncertainSystem(np.eye(2), np.eye(2), 0.01)
    controller = certify(Problem(model=model, state_min=[-2, -2], state_max=[2, 2], input_H=H, input_b=b)).controller()
    for x in np.random.default_rng(0).normal(size=(12, 2)) * 20:
        controller.reset()
        step = controller.step(x, recover=True)
        assert (exact(H) @ exact(step.input) <= exact(b)).all() and (H @ step.input / b).max() > 0.99


def test_after_a_manual_input_past_its_limit_the_limit_wins_over_the_rate():
    controller = cart().controller()
    controller.observe([0, 0], 5.0)
    step = controller.step([0, 0], recover=True)
    assert step.input.tolist() == [2.0] and not step.certified
