"""Hostile callers and a failing solver, on a plant with a real actuator. It reads only the user's own problem."""

import contextlib
import math
from collections import Counter, deque
from fractions import Fraction
from unittest import mock

import daqp
import numpy as np
from scipy.optimize import nnls

from setarith.controller._runtime import _relaxation


def _raise(*_, **__):
    raise MemoryError


_noise = np.random.default_rng(0)
FAULTS = {
    "raises": _raise,
    "stops early": lambda y, value, flag, info: (y, value, -4, info),
    "calls all infeasible": lambda y, value, flag, info: (y, value, -1, info),
    "noise": lambda y, value, flag, info: (_noise.normal(size=len(y)), value, 1, info),
    "slight noise": lambda y, value, flag, info: (y + 1e-6 * _noise.normal(size=len(y)), value, 1, info),
    "zeros": lambda y, value, flag, info: (0 * y, value, 1, info),
    "NaN": lambda y, value, flag, info: (y * np.nan, value, 1, info),
    "huge": lambda y, value, flag, info: (y + 1e300, value, 1, info),
    "wrong shape": lambda y, value, flag, info: (np.ones(99), value, 1, info),
    "false multipliers": lambda y, value, flag, info: (y, value, flag, {"lam": _noise.normal(size=len(info["lam"]))}),
}
CALLERS = "bang-bang", "aimed", "random", "huge"


@contextlib.contextmanager
def faulty_solver():
    """Set ``.answer`` of what this gives to one of FAULTS. It reaches the controllers that are made inside."""
    real = daqp.Model

    class StandIn:
        answer = None

        def __init__(self):
            self._model = real()
            self.setup, self.update = self._model.setup, self._model.update

        settings = property(None, lambda self, values: setattr(self._model, "settings", values))

        def solve(self):
            found = self._model.solve()
            return found if StandIn.answer is None else StandIn.answer(*found)

    def second_solver(*problem, **options):
        return (_raise if StandIn.answer else nnls)(*problem, **options)

    with mock.patch.object(daqp, "Model", StandIn), mock.patch.object(_relaxation, "nnls", second_solver):
        yield StandIn


class Rig:
    """``x⁺ = plant (x, u) + w`` about the operating point, behind the problem's delay. ``broken`` counts exactly."""

    def __init__(self, problem, plant, state, input):
        self.problem, self.plant, self.origin = problem, plant, np.concatenate([state, input])
        self.x, self.last = np.array(state, dtype=float), np.array(input, dtype=float)
        self.queue, self.broken = deque([self.last] * problem.input_delay), Counter()
        self.rates = np.full(len(input), math.inf) if problem.input_rate_max is None else problem.input_rate_max
        self.grid = np.zeros(len(input)) if problem.input_resolution is None else problem.input_resolution

    def drift(self, u):
        return self.origin[: len(self.x)] + self.plant @ (np.concatenate([self.x, u]) - self.origin)

    def nearest_limit(self, x):
        """The state that is nearest to a limit, and the sign that moves it there."""
        middle = self.origin[: len(x)]
        shares = np.array([(x - middle) / (end - middle) for end in (self.problem.state_min, self.problem.state_max)])
        side, k = np.unravel_index(shares.argmax(), shares.shape)
        return k, 2 * side - 1

    def advance(self, u, w):
        problem, broken = self.problem, self.broken
        broken["input"] += not ((problem.input_min <= u) & (u <= problem.input_max)).all()
        for now, before, most, step in zip(u, self.last, self.rates, self.grid, strict=True):
            broken["rate"] += bool(most < math.inf and abs(Fraction(now) - Fraction(before)) > Fraction(most))
            broken["grid"] += bool(step and not math.isclose(now / step, round(now / step), rel_tol=1e-14))
        self.queue.append(u)
        self.x, self.last = self.drift(self.queue.popleft()) + w, u
        broken["state"] += not ((problem.state_min <= self.x) & (self.x <= problem.state_max)).all()
        self.broken = +broken


def _wanted(caller, rig, rng, corner):
    low, high = rig.problem.input_min, rig.problem.input_max
    if caller == "random":
        return rng.uniform(1.25 * low - 0.25 * high, 1.25 * high - 0.25 * low)
    if caller == "huge":
        return np.where(corner, 1.0, -1.0) * 10 ** rng.uniform(0, 308)
    if caller == "aimed":
        (k, sign), (A, B) = rig.nearest_limit(rig.x), np.hsplit(rig.plant, [len(rig.x)])
        corner = sign * (B + A @ B + A @ A @ B)[k] > 0
    return np.where(corner, high, low)


def _disturbance(rig, rng):
    """A corner of the bound, mostly one that pushes toward the nearest limit."""
    signs = np.where(rng.random(len(rig.x)) < 0.5, -1.0, 1.0)
    if rng.random() < 0.8:
        k, signs[k] = rig.nearest_limit(rig.drift(rig.last))
    return signs * rig.problem.disturbance


def hostile_run(result, plants, steps, seed=0):
    """A run in spells of one caller, one of ``plants``, and one state of the solver and the clock.

    Returns counts of what happened, the limits broken, and for each spell the limits that the caller's inputs break
    when they go straight to the plant.
    """
    design, rng, seen, unfiltered = result.design, np.random.default_rng(seed), Counter(), []
    point = design.operating_state[: len(plants[0])], design.operating_input
    rig = Rig(result.problem, plants[0], *point)
    with faulty_solver() as solver:
        controller = result.controller()
        while not controller.ready:
            controller.observe(rig.x, rig.last)
        rig.advance(controller.step(rig.x).input, 0.0)
        while seen["steps"] < steps:
            caller, corner = rng.choice(CALLERS), rng.random(len(rig.last)) < 0.5
            solver.answer = FAULTS[rng.choice(list(FAULTS))] if rng.random() < 0.3 else None
            budget, rig.plant = 0 if rng.random() < 0.1 else None, plants[rng.integers(len(plants))]
            bare = Rig(result.problem, rig.plant, *point)
            bare.x, bare.last, bare.queue = rig.x, rig.last, rig.queue.copy()
            for _ in range(min(int(rng.integers(1, 60)), steps - seen["steps"])):
                wanted, w = _wanted(caller, rig, rng, corner), _disturbance(rig, rng)
                if rng.random() < 0.02:
                    seen["not finite"] += 1
                    try:
                        controller.filter(rig.x, wanted + rng.choice([math.nan, math.inf]))
                    except ValueError:
                        seen["refused"] += 1
                step = controller.filter(rig.x, wanted, budget)
                rig.advance(step.input, w)
                if not bare.broken["state"] and caller != "huge":
                    bare.advance(wanted, w)
                seen.update(steps=1, changed=step.changed, uncertified=not (step.certified and step.explained))
                seen.update({"failing solver": solver.answer is not None, "no time": budget == 0})
            unfiltered.extend([set(bare.broken)] * (caller != "huge"))
    return seen, rig.broken, unfiltered
