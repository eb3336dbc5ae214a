"""The search for a gain, on a scaled plant. Its budgets count steps, not time."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from setarith.controller._runtime._plant import Plant
from setarith.internal import FEW_STATES, Array, without_warnings

from ._aims import TIE_SHARE, Aim, time_constant
from ._region import log_volumes, start_share
from ._terminal import small_gain, terminal_set

_FARTHEST = 30.0  # times a state's size: regions are compared within this distance


def lqr(A: Array, B: Array, state_weights: Array, input_weights: Array) -> Array | None:
    """The LQR gain for diagonal weights, by doubling, which needs no inverse of A. None if it diverges."""
    step, reach, cost = A, (B / input_weights) @ B.T, np.diag(state_weights)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(40):
            solved = np.linalg.solve(np.eye(len(A)) + reach @ cost, np.hstack([step, reach]))
            change = step.T @ cost @ solved[:, : len(A)]
            step, reach, cost = step @ solved[:, : len(A)], reach + step @ solved[:, len(A) :] @ step.T, cost + change
            if np.abs(change).max() <= 1e-12 * np.abs(cost).max() < math.inf:
                return -np.linalg.solve(np.diag(input_weights) + B.T @ cost @ B, B.T @ cost @ A)
    return None


def search_gains(aim: Aim) -> list[Array]:
    """Gains, the most promising first: an LQR family, and its best member with tuned weights.

    A thorough search also tunes the gain's own entries, tries a robust LMI if no gain leaves a terminal set, and with
    few states ranks the best by their feasible domains.
    """
    plant, (groups, family) = aim.plant, aim.family()
    A, B, n, m = plant.center[:, : plant.n], plant.center[:, plant.n :], plant.n, plant.m
    merits: dict[bytes, float] = {}

    def weighted(logs: Array) -> Array:
        weights = np.exp(np.clip(logs, -25, 25))[groups]
        gain = lqr(A, B, weights[:n], weights[n:])
        return np.zeros((m, n)) if gain is None else gain

    def merit(gain: Array) -> float:
        if (key := gain.tobytes()) not in merits:
            merits[key] = aim.merit(gain)
        return merits[key]

    gains = [weighted(logs) for logs in family]
    best = int(np.argmax([merit(gain) for gain in gains]))
    strides, budget = aim.tuning(gains[best])
    if budget:
        gains.append(weighted(_improve(lambda logs: merit(weighted(logs)), family[best], strides, budget)))
        if aim.is_thorough and n * m <= 12:
            gains.append(_improve_gain(merit, gains[-1], 40 * n * m))
    gains += aim.variants(max(gains, key=merit))
    gains.sort(key=merit, reverse=True)
    if not aim.is_thorough:
        return gains
    if small_gain(plant, gains[0]).cap is None and n <= 2 * FEW_STATES and (robust := _robust_gain(plant)) is not None:
        gains = sorted([*gains, robust, _improve_gain(merit, robust, 40 * min(n * m, 12))], key=merit, reverse=True)
    return gains if n > FEW_STATES else _by_domain(aim, gains)


def _by_domain(aim: Aim, gains: list[Array]) -> list[Array]:
    plant, n, m = aim.plant, aim.plant.n, aim.plant.m
    tube, horizon = aim.task.options.tube, aim.task.options.max_horizon or 1
    # Out at a working range, a region would be decided by states that no one asked for, and need many more facets.
    near = replace(plant, state_H=plant.state_H / np.minimum(1.0, _FARTHEST * _row_sizes(plant.state_H)))

    def region(gain: Array) -> float:
        if (volumes := log_volumes(near, gain, tube, horizon)) is None:
            return -math.inf
        return volumes.feasible + TIE_SHARE * (volumes.terminal - math.log(time_constant(plant, gain)))

    ranked = sorted(((region(gain), i) for i, gain in enumerate(gains[:6])), key=lambda pair: -pair[0])
    gains[:6] = [gains[i] for _, i in ranked]
    if n <= 2 and (first := gains[0] if ranked[0][0] > -math.inf else _nearby(plant, gains[0])) is not None:
        gains.insert(0, _improve_gain(region, first, 20 * n * min(m, 2)))
    return gains


def gains_for_starts(aim: Aim, gains: list[Array], starts: Array) -> list[Array]:
    """Gains under which each row of ``starts`` seems to have a plan, from among ``gains`` or near the best of them."""
    plant, tube, horizon = aim.plant, aim.task.options.tube, aim.task.options.max_horizon or 1

    def share(gain: Array) -> float:
        return start_share(plant, gain, starts, tube, horizon)

    usable = [gain for gain in gains if small_gain(plant, gain).cap is not None] or gains[:1]
    ranked = sorted(((share(gain), i) for i, gain in enumerate(usable)), reverse=True)
    found = [usable[i] for value, i in ranked[:2] if value > 1]
    if plant.n <= 2 * FEW_STATES and 0.2 < ranked[0][0] < 1.02:
        better = _improve_gain(share, usable[ranked[0][1]], 30 * min(plant.n * plant.m, 4))
        found = [better] * (share(better) > 1) + found
    return found


def _row_sizes(H: Array) -> Array:
    return np.asarray(np.abs(H).max(axis=1, keepdims=True).clip(1e-300))


def _improve(score: Callable[[Array], float], start: Array, strides: Array, budget: int) -> Array:
    """Local search: Nelder and Mead's simplex for a few variables, and one axis at a time for many."""
    moves = np.diag(strides)[strides != 0]
    if len(moves) <= 12:
        from scipy.optimize import minimize

        simplex = np.eye(len(moves) + 1, len(moves), -1)
        options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.02, "fatol": 1e-3}
        found = minimize(
            lambda x: -max(score(start + x @ moves), -1e9), simplex[0], method="Nelder-Mead", options=options
        )
        return np.asarray(start + found.x @ moves)
    best, value = start, score(start)
    for k in np.arange(budget) % len(moves):
        if (reached := score(best + moves[k])) > value:
            best, value = best + moves[k], reached
        else:
            moves[k] *= -0.8
    return best


def _sizes(gain: Array) -> Array:
    """The unit in which each entry is varied."""
    return np.asarray(np.abs(gain) + 0.2 * np.abs(gain).max() + 1e-3)


def _nearby(plant: Plant, gain: Array) -> Array | None:
    """A gain near this one that leaves a terminal set. `small_gain` is cautious, and can miss a narrow window."""
    trials = gain + 0.1 * _sizes(gain) * np.random.default_rng(0).normal(size=(40, *gain.shape))
    return next((trial for trial in trials if terminal_set(plant, trial, quick=True) is not None), None)


def _improve_gain(score: Callable[[Array], float], gain: Array, budget: int) -> Array:
    sizes = _sizes(gain)

    def moved(x: Array) -> Array:
        return np.asarray(gain + sizes * x.reshape(gain.shape))

    return moved(_improve(lambda x: score(moved(x)), np.zeros(gain.size), np.full(gain.size, 0.25), budget))


def _robust_gain(plant: Plant) -> Array | None:
    """A gain with one Lyapunov function for the whole model, from an LMI that needs no vertices.

    With ``K = Y X⁻¹``, ``Z = [X; Y]``, the centre C, the radius Δ and the axes W: maximise t subject to

        [[X - t I, (C Z)ᵀ, (W Z)ᵀ], [C Z, X - diag(r) - t I, 0], [W Z, 0, diag(c)]] >= 0,   trace X = n,

    where ``r[i] = Σₖ s[i, k] Δ[i, k]`` and ``1 / c[k] >= Σᵢ Δ[i, k] / s[i, k]`` for multipliers s >= 0.
    """
    import cvxpy as cp

    n, p = plant.radius.shape
    X, Y, slack = cp.Variable((n, n), symmetric=True), cp.Variable((plant.m, n)), cp.Variable()
    shares = cp.Variable((n, p), nonneg=True)  # one multiplier for each uncertain entry
    pair, present = cp.vstack([X, Y]), plant.radius > 0
    stacked = pair if plant.axes is None else plant.axes @ pair
    # By Cauchy and Schwarz each entry's term splits between its row and its column.
    rows = cp.diag(cp.sum(cp.multiply(shares, plant.radius), axis=1))
    columns = cp.Variable(p, nonneg=True)
    moved = plant.center @ pair
    matrix = cp.bmat(
        [[X, moved.T, stacked.T], [moved, X - rows, np.zeros((n, p))], [stacked, np.zeros((p, n)), cp.diag(columns)]]
    )
    constraints = [matrix >> slack * np.diag(np.repeat([1.0, 0.0], [2 * n, p])), cp.trace(X) == n]
    for k in np.flatnonzero(present.any(axis=0)):
        used = present[:, k]
        constraints.append(columns[k] <= cp.harmonic_mean(shares[used, k] / plant.radius[used, k]) / used.sum())
    with without_warnings(), suppress(cp.SolverError, np.linalg.LinAlgError):
        cp.Problem(cp.Maximize(slack), constraints).solve(solver=cp.CLARABEL)
        if X.value is not None:
            return np.asarray(Y.value @ np.linalg.inv(X.value))
    return None
