"""The tracker's cost, offset and range, for docs/tracking.md. None of it is a timing.

python benchmarks/bench_tracking.py [FOLDER]

With a folder, its certificates NAME.json stand in for new ones: those of an earlier release, say.
"""

import os
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
from measure import certified, problem_files, true_plant

from setarith.controller import Controller, Problem, Tracker
from setarith.controller._runtime._holdable import holdable_range
from setarith.controller._runtime._steady import half_ranges
from setarith.verify import Certificate

TESTS = Path(__file__).parent.parent / "tests"
sys.path.insert(0, str(TESTS))
from true_plants import TruePlant, closed_loop  # noqa: E402

TRACKED = {
    "double_integrator": [0],
    "emps": [0],
    "tclab": [0],
    "tclab_two_heaters": [0, 1],
    "batch_reactor": [0, 1],
    "quadruple_tank": [0, 1],
    "quadrotor": [2, 3, 4, 5],
}
OUTPUTS = "beam", "column", "heater", "inverse", "maglev", "oven", "servo"
STEPS, LOADS = 250, 3  # at each set point; and runs, each with other signs of the load
SETTLING, AVERAGED = 300, 1000  # steps on a true plant of outputs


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
    """The cost over the optimum, the largest final error as a share of the range, the least step, and the tracker.

    A step goes to 90% of the holdable range, or less if under this load the plant itself could not stay there.
    """
    design, controller = certificate.design, Controller(certificate)
    names, sizes, n = [design.state_names[k] for k in tracked], half_ranges(design), len(plant)
    tracker, x, ours, best, error = Tracker(controller, names, **tuning), np.zeros(n), 0.0, 0.0, 0.0
    weights = np.concatenate([np.full(n, 0.01), np.full(len(sizes) - n, 0.1)])
    weights[tracked] = 1.0
    load, origin = 0.3 * design.process_disturbance * rng.choice([-1, 1], n), design.operating_state
    rows, shares = np.vstack([np.eye(n, len(sizes)) - plant, np.eye(len(sizes))[tracked]]), []
    input_room = design.input_limits_b - design.input_limits_H @ design.operating_input
    for edge in holdable_edges(tracker, origin[tracked], sizes[tracked])[[0, 1, 0]]:
        for share in np.arange(90, 0, -1) / 100:
            steady = sizes * np.linalg.lstsq(rows * sizes, np.concatenate([load, set_point := share * edge]))[0]
            if (design.input_limits_H @ steady[n:] <= 0.99 * input_room).all():
                break
        shares.append(share)
        best += least_cost(design, plant, x, steady, load, sizes, weights)
        for _ in range(STEPS):
            step = tracker.step(origin + x, origin[tracked] + set_point)
            pair = np.concatenate([x, step.input - design.operating_input])
            ours += weights @ ((pair - steady) / sizes) ** 2
            x = plant @ pair + load
        error = max(error, (abs(x[tracked] - set_point) / (2 * sizes[tracked])).max())
    return ours / best, error, min(shares), tracker


def _certificate(path, folder):
    return certified(path).certificate if folder is None else Certificate.load(Path(folder) / f"{path.stem}.json")


def tracking(folder=None):
    """steps between set points at 90% of the holdable range, under a load of 0.3 of the bound, with no tuning"""
    yield "Problem", "Holdable share", "Cost over the optimum", "Final error", "Least step", "Stability"
    for path in problem_files(*TRACKED):
        certificate, rng, tracked = _certificate(path, folder), np.random.default_rng(0), TRACKED[path.stem]
        plant = true_plant(path)
        plant = explaining_plant(certificate) if plant is None else plant
        runs = [set_point_steps(certificate, tracked, plant, rng) for _ in range(LOADS)]
        ratios, errors, steps, trackers = zip(*runs, strict=True)
        share, costs = holdable_range(certificate.design, tracked).share, f"{min(ratios):.3f} to {max(ratios):.3f}"
        yield path.stem, f"{share:.2f}", costs, f"{max(errors):.0e}", f"{min(steps):.0%}", trackers[0].stability.status


def held_on_the_true_plant(certificate, problem, plant, averaged=AVERAGED):
    """With the set point at 70% of the holdable range, upward and downward: the largest error of the mean output, and
    the largest standard deviation of an input, each over its half range. Then the unexplained steps, and the tracker.
    """
    tracker, (lower, upper) = Tracker(Controller(certificate)), problem.signal_box
    tracked = [certificate.design.state_names.index(name) for name in tracker.tracked]
    origin, sizes = certificate.design.operating_state[tracked], (upper - lower)[tracked] / 2
    error = spread = surprises = 0
    for set_point in origin + 0.7 * holdable_edges(tracker, origin, sizes):
        policy = lambda _, y, set_point=set_point: tracker.step(y, set_point)  # noqa: E731
        loop = closed_loop(plant, tracker.controller, problem, SETTLING + averaged, policy)
        assert loop.failure is None, loop.failure
        error = max(error, (abs(loop.outputs[SETTLING:, tracked].mean(axis=0) - set_point) / sizes).max())
        spread = max(spread, (2 * loop.inputs[SETTLING:].std(axis=0) / (problem.input_max - problem.input_min)).max())
        surprises += loop.surprises
    return error, spread, surprises, tracker


def true_plants(folder=None):
    """set points at 70% of the holdable range on the plants behind logs of outputs, with noise and a drifting load"""
    yield "Problem", "Mean error", "Spread of the input", "Unexplained steps", "input_weight", "load_steps", "Stability"
    problems = Path(os.environ.get("SETARITH_REFERENCE_DATA", TESTS)) / "problems" / "outputs"
    for path in filter(Path.exists, (problems / f"{name}.toml" for name in OUTPUTS)):
        plant = TruePlant.read(path.parent / "logs" / f"{path.stem}.true.json")
        error, spread, surprises, tracker = held_on_the_true_plant(
            _certificate(path, folder), Problem.load(path), plant
        )
        tuning = f"{tracker.input_weight.max():.3g}", f"{tracker.load_steps:.3g}", tracker.stability.status
        yield path.stem, f"{error:.2%}", f"{spread:.1%}", surprises, *tuning


if __name__ == "__main__":
    for table in (tracking, true_plants):
        for row in table(*sys.argv[1:]):
            print("|", " | ".join(map(str, row)), "|", flush=True)
