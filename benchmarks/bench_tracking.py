"""The tracker's cost, offset and range."""

import cvxpy as cp
import numpy as np
from measure import certified, problem_files, true_plant

from setarith.controller import Controller, Tracker
from setarith.controller._runtime._holdable import holdable_range
from setarith.controller._runtime._steady import half_ranges

TRACKED = {
    "double_integrator": [0],
    "emps": [0],
    "tclab": [0],
    "tclab_two_heaters": [0, 1],
    "batch_reactor": [0, 1],
    "quadruple_tank": [0, 1],
    "quadrotor": [2, 3, 4, 5],
}
STEPS = 250  # at each set point


def explaining_plant(certificate):
    """For a measured log, whose true plant is unknown: the member of the model that is stored as explaining it."""
    rows = certificate.to_json()["source"]["log"]["plant"]
    return np.array([[entry / row[-1] for entry in row[: certificate.design.center.shape[1]]] for row in rows])


def least_cost(design, plant, start, steady, load, sizes, weights):
    """Of constrained LQ control that knows the plant and the load, in deviations and in units of the sizes."""
    n, pairs = len(plant), cp.Variable((STEPS + 1, len(sizes)))
    states, inputs = pairs[:, :n] @ np.diag(sizes[:n]), pairs[:, n:] @ np.diag(sizes[n:])
    state_room = design.state_limits_b - design.state_limits_H @ design.operating_state
    input_room = design.input_limits_b - design.input_limits_H @ design.operating_input
    constraints = [
        pairs[0, :n] == start / sizes[:n],
        pairs[1:, :n] == pairs[:-1] @ (plant * sizes / sizes[:n, None]).T + (load / sizes[:n])[None],
        states @ (design.state_limits_H.T / state_room) <= 1,
        inputs @ (design.input_limits_H.T / input_room) <= 1,
    ]
    cost = cp.sum_squares((pairs[:-1] - (steady / sizes)[None]) @ np.diag(np.sqrt(weights)))
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)


def holdable_edges(tracker, origin, sizes):
    """The farthest set points that can be held with all signals moved together, upward and downward."""
    edges = []
    for way in (2 * sizes, -2 * sizes):
        low, high = 0.0, 1.0
        for _ in range(16):
            held = (tracker.nearest(wanted := origin + (low + high) / 2 * way) == wanted).all()
            low, high = ((low + high) / 2, high) if held else (low, (low + high) / 2)
        edges.append(low * way)
    return np.array(edges)


def set_point_steps(certificate, tracked, plant, rng, **tuning):
    """The cost over the optimum, and the largest final error as a share of the range."""
    design, controller = certificate.design, Controller(certificate)
    names, sizes, n = [design.state_names[k] for k in tracked], half_ranges(design), len(plant)
    tracker, x, ours, best, error = Tracker(controller, names, **tuning), np.zeros(n), 0.0, 0.0, 0.0
    weights = np.concatenate([np.full(n, 0.01), np.full(len(sizes) - n, 0.1)])
    weights[tracked] = 1.0
    load, origin = 0.3 * design.process_disturbance * rng.choice([-1, 1], n), design.operating_state
    for set_point in holdable_edges(tracker, origin[tracked], sizes[tracked])[[0, 1, 0]] * 0.9:
        rows = np.vstack([np.eye(n, len(sizes)) - plant, np.eye(len(sizes))[tracked]])
        steady = sizes * np.linalg.lstsq(rows * sizes, np.concatenate([load, set_point]))[0]
        best += least_cost(design, plant, x, steady, load, sizes, weights)
        for _ in range(STEPS):
            step = tracker.step(origin + x, origin[tracked] + set_point)
            pair = np.concatenate([x, step.input - design.operating_input])
            ours += weights @ ((pair - steady) / sizes) ** 2
            x = plant @ pair + load
        error = max(error, (abs(x[tracked] - set_point) / (2 * sizes[tracked])).max())
    return ours / best, error, tracker


def tracking():
    """steps between set points at 90% of the holdable range, under a load of 0.3 of the bound, with no tuning"""
    yield "Problem", "Holdable share", "Cost over the optimum", "Final error", "Stability"
    for path in problem_files(*TRACKED):
        certificate, rng, tracked = certified(path).certificate, np.random.default_rng(0), TRACKED[path.stem]
        plant = true_plant(path)
        plant = explaining_plant(certificate) if plant is None else plant
        ratio, error, tracker = set_point_steps(certificate, tracked, plant, rng)
        share = holdable_range(certificate.design, tracked).share
        yield path.stem, f"{share:.2f}", f"{ratio:.3f}", f"{error:.0e}", tracker.stability.status
