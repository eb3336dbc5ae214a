"""The guard: whatever a policy proposes, a certified input keeps the limits of the true plant."""

import ast
import functools
import math
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hostile_loop import Rig
from plants import CART, CART_LIMITS
from source_tree import ROOT, home

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import InfeasibleError, Problem, certify
from setarith.controller._guard._gate import Guard, Sample
from setarith.controller._guard._rounded import loop_powers
from setarith.controller._runtime._policies._offer import Offer
from setarith.controller._runtime._runner import Runner

RADIUS, PUSH = 2.0**-8, 0.02
ACTUATORS = {
    "plain": {},
    "rate and grid": {"input_rate_max": [1.0], "input_resolution": [0.125]},
    "delay": {"input_delay": 1},
}


@functools.cache
def cart(actuator="plain"):
    model = UncertainSystem(IntervalMatrix(CART[:, :2], RADIUS), IntervalMatrix(CART[:, 2:], RADIUS), PUSH)
    return certify(Problem(model=model, **CART_LIMITS, **ACTUATORS[actuator]))


class Hostile:
    """Drives the plant toward a limit with honest plans, and spoils most of them in one of many ways."""

    def __init__(self, runner, rng):
        self.runner, self.rng, self.push, self.kept = runner, rng, np.array([2.0]), []

    def __call__(self, sample, deadline):
        for array in self.kept:  # what was handed over at earlier steps
            array.fill(self.rng.choice([math.nan, 50.0]))
        honest = self.runner.filter.propose(sample, self.push, deadline)
        plan = np.array(sample.shift if honest.plan is None else honest.plan)
        self.kept = [plan, sample.measured, sample.state, *([] if sample.shift is None else [sample.shift])]
        kind = self.rng.integers(9)
        if kind == 0:
            odd = plan * math.nan, plan + math.inf, plan.ravel(), plan[:0], plan[None], np.hstack([plan, plan]), "plan"
            odd = *odd, [[0.0], []], np.zeros((500, 1)), 0.0
            return Offer(odd[self.rng.integers(len(odd))])
        if kind == 1:  # an input that does not belong to the plan
            odd = self.push, 9 * self.push, [math.nan], [0.3], np.zeros((1, 1)), [0.0, 0.0], "input"
            return Offer(plan, odd[self.rng.integers(len(odd))])
        if kind == 2:  # changed after it was admitted
            sample.admits(plan)
            plan[0] += self.push
            return Offer(plan)
        if kind == 3 and honest.applied is not None:
            applied = honest.applied.copy()
            sample.admits(plan, applied)
            applied[:] = self.push
            return Offer(plan, applied)
        if kind == 4:  # a plan for another state, which the sample is made to show
            sample.state[:], sample.measured[:] = 0.0, 0.0
            return Offer(np.zeros((1, 1)), self.push / 8)
        if kind == 5:
            sample.shift += 10 * self.push
            return Offer(sample.shift if self.rng.random() < 0.5 else None)
        return Offer(plan, honest.applied)


@pytest.mark.parametrize("actuator", ACTUATORS)
def test_a_hostile_policy_breaks_no_limit(actuator):
    result, rng, seen, farthest = cart(actuator), np.random.default_rng(0), Counter(), 0.0
    runner, rig = Runner(result.certificate), Rig(result.problem, CART, np.zeros(2), np.zeros(1))
    policy = Hostile(runner, rng)
    rig.advance(runner.step(rig.x, None).input, 0.0)
    for k in range(600):
        if not k % 60:
            policy.push, rig.plant = -policy.push, CART + RADIUS * rng.choice([-1.0, 1.0], CART.shape)
        step = runner.step(rig.x, policy)
        assert step.certified and step.explained
        rig.advance(step.input.copy(), PUSH * np.sign(policy.push))
        policy.kept += [step.input, step.plan, step.state]
        seen["refused" if not step.optimal else "taken"] += 1
        farthest = max(farthest, (np.abs(rig.x) / result.problem.state_max).max())
    assert not rig.broken
    assert min(seen["refused"], seen["taken"]) > 100 and farthest > 0.8


def test_without_a_stored_plan_a_refused_one_gives_no_certified_input():
    runner = Runner(cart().certificate)

    def policy(sample, deadline):
        return Offer(np.full((3, 1), 50.0))

    with pytest.raises(InfeasibleError):
        runner.step([0.0, 0.0], policy)
    step = runner.step([0.0, 0.0], policy, recover=True)
    assert not step.certified and step.horizon == 0 and abs(step.input) <= 2


def test_a_plan_that_passes_from_outside_the_limits_is_not_released():
    result = cart()
    runner = Runner(result.certificate)
    sample = runner.guard.read(np.array([result.problem.state_max[0] + 0.01, -1.0]))
    plan = runner.filter.search(sample, np.zeros(1), math.inf).plan
    assert sample.admits(plan) and runner.guard.release(sample, plan) is None


def test_a_sample_serves_once_and_only_its_own_guard():
    guard, other = (Guard(cart().design) for _ in range(2))
    sample, plan = guard.read(np.zeros(2)), np.zeros((1, 1))
    with pytest.raises(ValueError, match="read the signals again"):
        other.release(sample, plan)
    assert guard.release(sample, plan).certified
    with pytest.raises(ValueError, match="read the signals again"):
        guard.release(sample, plan)


def test_an_input_without_a_plan_is_marked_and_within_its_limits():
    guard = Guard(cart().design)
    for wanted in (math.nan, math.inf, -9.0):
        release = guard.release_uncertified(guard.read(np.zeros(2)), np.array([wanted]))
        assert not release.certified and abs(release.input) == 2
    assert not guard.release(Sample(guard, np.zeros(2)), np.zeros((1, 1)), np.zeros(1)).certified


def test_another_guard_takes_over_from_a_whole_state():
    first, second = (Runner(cart("delay").certificate) for _ in range(2))
    (pending,) = first.step([1.0, 0.0], None).input
    second.reset(first.guard.memory.state(np.array([1.0, 0.0])))
    step = second.step([1.0, 0.0], None)
    assert step.certified and pending != 0 and step.state.tolist() == [1.0, 0.0, pending]


def test_the_guard_imports_only_numpy_the_kernel_and_the_design():
    names = set()
    for path in (ROOT / "controller" / "_guard").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                module = "." * node.level + (node.module or "")
                names |= {home(module, alias.name) for alias in node.names}
    outside = {name for name in names if name.split(".")[0] not in sys.stdlib_module_names}
    assert outside == {"numpy", "setarith._numerics._kernel", "setarith.verify._design"}


@pytest.mark.parametrize("gap", [1, 1e-1, 1e-4])
def test_the_powers_of_a_loop_stay_tight_far_from_normal(gap):
    T, exact = np.array([[1, 1], [1, 1 + gap]]), np.vectorize(Fraction, otypes=[object])
    left, right = T @ [[0.9, 0.7, 0.1], [0, 0.8, 0.3]], np.array([[1, 0], [0, 1], [-0.3, -1.1]]) @ np.linalg.inv(T)
    found, power = loop_powers(left, right, 25), np.eye(2, dtype=object)
    for center, radius in np.split(found, 25, axis=2):
        assert (abs(exact(center) - power) <= exact(radius)).all()
        assert radius.max() <= 1e-11 * abs(found[0]).max()
        power = power @ exact(left) @ exact(right)
