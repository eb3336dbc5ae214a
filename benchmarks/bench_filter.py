"""The safety filter's steps."""

import dataclasses

import numpy as np
from bench_control import GRID, LQR
from measure import certified, factor, problem_files, shown, timed, true_plant
from plain_mpc import PlainFilter

from setarith.controller import certify
from setarith.controller._runtime._steady import half_ranges

IDLE_STEPS, HOSTILE_STEPS, PEER_STEPS, SWEEPS = 400, 3000, 20, 7


def _replayed(controller, call, arguments, in_loop):
    """Each call's median time over sweeps, and its step. Outside a loop each follows a reset, in random order."""
    times, steps, rng = np.zeros((SWEEPS, len(arguments))), [None] * len(arguments), np.random.default_rng(0)
    for sweep in times:
        controller.reset()
        for k in range(len(arguments)) if in_loop else rng.permutation(len(arguments)):
            if not in_loop:
                controller.reset()
            sweep[k], steps[k] = timed(call, *arguments[k])
    return np.median(times, axis=0), steps


def _loop(result, plant, steps, policy):
    """The states, times and steps of a run on the true plant, under extreme disturbances. It calls ``policy(k, x)``."""
    design, rng, x, visited = result.design, np.random.default_rng(0), result.design.operating_state, []
    for k in range(steps):
        seconds, step = timed(policy, k, x)
        visited.append((x, seconds, step))
        moved = plant @ np.concatenate([x - design.operating_state, step.input - design.operating_input])
        x = design.operating_state + moved + result.problem.disturbance * rng.choice([-1, 1], len(x))
    return zip(*visited, strict=True)


def _idle(result, visited, in_loop):
    """The mean time of `filter` when it is asked for the input of `step` at the same states, and that of `step`."""
    first, second = result.controller(), result.controller()
    ours, steps = _replayed(first, first.filter, visited, in_loop)
    theirs, _ = _replayed(second, second.step, [(x,) for x, _ in visited], in_loop)
    assert not any(step.changed for step in steps)
    return "changes nothing", ours.mean(), "step", theirs.mean(), None


def _acting(result, requests, times, steps):
    """The mean time of the steps at which the filter acts, and that of cvxpy on some of them."""
    acted, unit = np.flatnonzero([step.changed for step in steps]), half_ranges(result.design)[-len(steps[0].input) :]
    plain, theirs, gap = PlainFilter(result.design, unit), [], 0.0
    plain.nearest(*requests[0])  # cvxpy compiles here
    for k in np.random.default_rng(0).permutation(acted)[:PEER_STEPS]:
        seconds, expected = timed(plain.nearest, *requests[k])
        theirs.append(seconds)
        if expected is not None:  # None where only the shift is left
            distances = [np.linalg.norm((u - requests[k][1]) / unit) for u in (steps[k].input, expected)]
            gap = max(gap, abs(distances[0] - distances[1]))
    assert gap < 1e-2
    return "acts", np.array(times)[acted].mean(), "cvxpy + Clarabel", np.mean(theirs), gap


def _on_the_grid(result):
    controller, problem, visited = result.controller(), result.problem, []
    for x in filter(result.controller().feasible, GRID):
        controller.reset()
        visited.append((x, controller.step(x).input))
    yield _idle(result, visited, False)
    requests = [(x, u) for x, _ in visited for u in (problem.input_min, problem.input_max)]
    yield _acting(result, requests, *_replayed(controller, controller.filter, requests, False))


def _in_loops(result, plant):
    """The hostile run is made once, by a new controller, so its mean includes all that the filter has to learn."""
    first, second, problem = result.controller(), result.controller(), result.problem
    states, _, steps = _loop(result, plant, IDLE_STEPS, lambda _, x: first.step(x))
    yield _idle(result, [(x, step.input) for x, step in zip(states, steps, strict=True)], True)
    upward = np.random.default_rng(0).random((HOSTILE_STEPS // 20, len(problem.input_min))) < 0.5
    wanted = np.where(np.repeat(upward, 20, axis=0), problem.input_max, problem.input_min)
    states, times, steps = _loop(result, plant, HOSTILE_STEPS, lambda k, x: second.filter(x, wanted[k]))
    yield _acting(result, list(zip(states, wanted, strict=True)), times, steps)


def filter_steps():
    """mean time of a filter step: after reset() on the 30 × 10 grid, and in loops on the true plant"""
    yield (
        "Problem",
        "Where",
        "The filter",
        "Its time",
        "Peer",
        "Its time",
        "Over a step",
        "Faster by",
        "Distances differ by",
    )
    designed = certified(*problem_files("double_integrator"))
    cases = [
        ("double_integrator", "grid", _on_the_grid(designed)),
        ("the same, LQR gain", "grid", _on_the_grid(certify(dataclasses.replace(designed.problem, gain=LQR)))),
    ]
    for path in problem_files("double_integrator", "batch_reactor", "quadruple_tank", "quadrotor"):
        cases.append((path.stem, "loop", _in_loops(certified(path), true_plant(path))))
    for name, where, rows in cases:
        for work, ours, peer, theirs, gap in rows:
            ratios = (factor(ours / theirs), "", "") if gap is None else ("", factor(theirs / ours), f"{gap:.0e}")
            yield name, where, work, shown(ours), peer, shown(theirs), *ratios
