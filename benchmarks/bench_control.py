"""The controller's steps."""

import dataclasses
import itertools

import numpy as np
from measure import certified, factor, problem_files, shown, timed, true_plant
from plain_mpc import PlainCvxpy, PlainDaqp

from setarith.controller import Controller, certify
from setarith.verify import simulate

GRID = np.array(list(itertools.product(np.linspace(-12, 12, 30), np.linspace(-4, 4, 10))))
LQR = [[-0.4221, -1.2439]]


def _sweeps(call, states, count):
    """Each state's median time over sweeps in random order, so that no call is warm from the same state."""
    times, answers, rng = np.zeros((count, len(states))), np.zeros(len(states)), np.random.default_rng(0)
    for sweep in times:
        for k in rng.permutation(len(states)):
            sweep[k], answers[k] = timed(call, states[k])
    return np.median(times, axis=0), answers


def steps():
    """a step after reset() on double_integrator, over the feasible points of the 30 × 10 grid"""
    yield "Gain", "Work", "setarith", "Peer", "Its time", "Faster by", "Costs differ by"
    designed = certified(*problem_files("double_integrator"))
    for name, result in (("designed", designed), ("LQR", certify(dataclasses.replace(designed.problem, gain=LQR)))):
        states, controller = list(filter(result.controller().feasible, GRID)), result.controller()

        def fresh(x, controller=controller):
            controller.reset()
            return controller.step(x).cost

        first, _ = _sweeps(fresh, states, 1)
        ours, costs = _sweeps(fresh, states, 9)
        peers = ("cvxpy + Clarabel", PlainCvxpy(result.design), 1), ("DAQP, all horizons", PlainDaqp(result.design), 3)
        for peer, plain, count in peers:
            plain.cost(states[0])  # cvxpy compiles here
            theirs, expected = _sweeps(plain.cost, states, count)
            gap = abs(costs / expected - 1).max()
            assert gap < 1e-4
            works = {f"mean of {len(states)}": (ours.mean(), theirs.mean())}
            works["mean, new controller"] = first.mean(), theirs.mean()
            works["slowest"] = ours.max(), theirs[ours.argmax()]
            works["slowest, new controller"] = first.max(), theirs[first.argmax()]
            for work, (a, b) in works.items():
                yield name, work, shown(a), peer, shown(b), factor(b / a), f"{gap:.0e}"


class _Clocked:
    """Times each step of the runs that `simulate` makes. Starts are sought with another controller."""

    def __init__(self, result, budget):
        self._controller, self._budget, self.times, self.first = result.controller(), budget, [], []
        self.feasible, self._fresh = result.controller().feasible, True

    def __deepcopy__(self, _):
        return self

    def reset(self):
        self._controller.reset()
        self._fresh = True

    def step(self, x):
        seconds, step = timed(self._controller.step, x, self._budget)
        (self.first if self._fresh else self.times).append(seconds)
        self._fresh = False
        return step


def loops():
    """40 closed loops of 25 steps on the true plant, three in four from the edge of the feasible domain"""
    yield "Problem", "States", "Budget", "Median", "99th percentile", "Worst", "Worst after the first step"
    for path in problem_files("double_integrator", "batch_reactor", "quadrotor", "mass_chain"):
        result, starts = certified(path), None
        for budget in (None, 1e-3):
            policy = _Clocked(result, budget)
            found = simulate(result.design, policy, runs=40, steps=25, plant=true_plant(path), starts=starts)
            assert found.failure is None, found
            starts = [run.states[0] for run in found.runs]
            times = [*np.percentile(policy.first + policy.times, [50, 99, 100]), max(policy.times)]
            yield path.stem, len(result.design.center), shown(budget) if budget else "none", *map(shown, times)


def safety():
    """100,000 steps on sampled plants, and the same runs with the controller's tube removed"""
    yield "Problem", "Steps", "Runs that fail", "Without the tube: runs that fail", "Of those, break a limit"
    paths = problem_files()
    for path in paths:
        design, size = certified(path).design, {"runs": -(-100_000 // (50 * len(paths))), "steps": 50, "jobs": -1}
        found = simulate(design, Controller(design), **size)
        assert found.failure is None, found
        blind = dataclasses.replace(design, radius=0 * design.radius, planning_disturbance=0 * design.disturbance)
        caught = simulate(design, Controller(blind), starts=[run.states[0] for run in found.runs], **size)
        checks = [{violation.check for violation in run.violations} for run in caught.runs]
        broken = sum(bool(names & {"state_limits", "input_limits"}) for names in checks)
        yield path.stem, f"{found.steps:,}", f"0 of {len(found.runs)}", sum(map(bool, checks)), broken
