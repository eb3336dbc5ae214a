"""Problems, logs and closed loops that several test files share."""

import dataclasses
import functools
import json
from fractions import Fraction
from pathlib import Path

import numpy as np

from setarith.controller import Log, Problem, certify

PROBLEMS = Path(__file__).parent / "problems"
GRID = np.array([[a, b] for a in np.linspace(-12, 12, 30) for b in np.linspace(-4, 4, 10)])
CART = np.array([[1.0, 0.475, 0.12], [0.0, 0.9, 0.475]])  # [A B]
CART_LIMITS = {"state_min": [-5, -2.5], "state_max": [5, 2.5], "input_min": [-2], "input_max": [2]}

exact = np.vectorize(Fraction, otypes=[object])


@functools.cache
def solved(name, folder=PROBLEMS):
    return certify(Problem.load(folder / f"{name}.toml"))


@functools.cache
def brisk():
    """The double integrator under its LQR gain, whose small terminal set calls for long plans."""
    return certify(dataclasses.replace(solved("double_integrator").problem, gain=[[-0.4221, -1.2439]]))


def true_plant(name, folder=PROBLEMS):
    parts = json.loads((folder / "logs" / f"{name}.true.json").read_text())
    return np.hstack([parts["A"], parts["B"]])


def simulated_log(plant=CART, bound=0.02, count=120, seed=0, noise=0.0, offset=0.0, origin=(0.0, 0.0), gain=None):
    """A log under random inputs. Disturbances and noise come close to their bounds, but rounding cannot cross them."""
    rng, n = np.random.default_rng(seed), len(plant)
    gain = np.zeros((plant.shape[1] - n, n)) if gain is None else np.array(gain)
    states, inputs = np.zeros((count + 1, n)), rng.uniform(-2, 2, (count, len(gain)))
    for t in range(count):
        inputs[t] += gain @ states[t]
        push = np.clip(rng.uniform(-1.3, 1.3, n), -1 + 1e-9, 1 - 1e-9) * bound
        states[t + 1] = plant @ np.concatenate([states[t], inputs[t]]) + offset + push
    errors = rng.choice([-1 + 1e-9, 1 - 1e-9], states.shape) * noise
    return Log(states + errors + origin[0], inputs + origin[1])


def cart_problem(**changes):
    return Problem(**{"data": simulated_log(), "disturbance": 0.02} | CART_LIMITS | changes)


def holds(system, plant):
    """Exact: whether the plant lies in the system's box."""
    return bool((abs(exact(plant) - exact(system.model.center)) <= exact(system.model.radius)).all())


def edge_state(controller, direction, halvings=24):
    """About the farthest feasible state along a direction from the operating point."""
    origin, low, high = controller.design.operating_state, 0.0, 1.0
    direction = direction * controller.design.state_range / abs(direction).max()
    if controller.feasible(origin + direction):
        return origin + direction
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if controller.feasible(origin + middle * direction) else (low, middle)
    return origin + low * direction


def closed_loop(controller, plant, start, bound, rng, steps=25, noise=0.0, offset=0.0, after_first=None, **options):
    """The steps of a run under extreme disturbances. It asserts, in Fractions, that no limit is broken."""
    design, x, taken = controller.design, start, []
    controller.reset()
    for k in range(steps):
        measured = x + (k > 0) * noise * (1 - 1e-9) * rng.choice([-1, 1], len(x))
        step = controller.step(measured, **options)
        assert step.explained
        assert (exact(design.state_limits_H) @ exact(x) <= exact(design.state_limits_b)).all()
        assert (exact(design.input_limits_H) @ exact(step.input) <= exact(design.input_limits_b)).all()
        taken.append((measured, step))
        if k == 0 and after_first is not None:
            after_first()
        moved = plant @ np.concatenate([x - design.operating_state, step.input - design.operating_input])
        outward = np.where(moved < 0, -1, 1) if rng.random() < 0.7 else rng.choice([-1, 1], len(x))
        x = design.operating_state + moved + offset + outward * bound
    return taken
