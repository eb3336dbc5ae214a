"""Intervals for one row of [A B], with the multipliers that let the checker prove them."""

from dataclasses import dataclass

import numpy as np

from setarith.internal import EPSILON, Array, Maximizer, Optimum

from ._regression import Row

_NOISE_PASSES = 8


@dataclass(frozen=True)
class RowBox:
    """``sides[k]`` bounds entry k from above, then from below. Its rows count the transitions, then the prior."""

    center: Array
    radius: Array
    sides: list[list[tuple[Array, Array]]]


def row_box(row: Row, inside: Array, bound: float, data_driven: bool) -> RowBox | None:
    """The box of all plants that explain the log, given one of them. None if noise leaves it unbounded."""
    residuals = row.targets - row.regressors @ inside
    thinnest = max(float(np.abs(residuals).max()) * (1 + 1e-7), row.resolution)
    magnitude, sides = np.abs(inside), []
    for _ in range(_NOISE_PASSES):
        # Noise enters through |A|, which only the box bounds. Any multipliers are sound, so iterate to good ones.
        assumed = bound + row.own_noise + magnitude @ row.noise
        sides = _multipliers(row, inside, residuals, max(assumed, thinnest))
        upper, lower = (inside + sign * _reach(row, sides, inside, assumed)[side] for side, sign in enumerate((1, -1)))
        magnitude = np.maximum(upper, -lower)
        if bound + row.own_noise + magnitude @ row.noise <= 1.01 * assumed:
            break
    if data_driven and row.unexcited(use_prior=False) is None:
        formula = _pseudo_inverse_box(row, bound)
        if formula is None:
            return None
        lower, upper = np.minimum(lower, formula[0]), np.maximum(upper, formula[1])
    center = np.where(row.free, (lower + upper) / 2, row.prior_center)
    radius = _self_consistent(row, sides, center, np.where(row.free, (upper - lower) / 2, 0.0), bound)
    return None if radius is None else RowBox(center, radius, sides)


def _multipliers(row: Row, inside: Array, residuals: Array, bound: float) -> list[list[tuple[Array, Array]]]:
    """The duals of the set-membership programs, two for each entry."""
    none = np.zeros(0, dtype=int), np.zeros(0)
    if not row.free.any():
        return [[none, none] for _ in row.free]
    steps = row.whitening(bound)
    middle = np.concatenate([residuals, (row.prior_center - inside)[row.bounded]])
    width = np.concatenate([np.full(len(residuals), bound), row.prior_radius[row.bounded]])
    H = np.vstack([row.regressors @ steps, steps[row.bounded]])
    program = Maximizer(H, middle + width, middle - width, np.ones(H.shape[1]))
    numbers = np.concatenate([np.arange(len(residuals)), len(residuals) + row.bounded])

    def side(found: Optimum) -> tuple[Array, Array]:
        return numbers[found.rows[found.weights != 0]], found.weights[found.weights != 0]

    return [
        [side(program.maximize(sign * step)) if free else none for sign in (1, -1)]
        for step, free in zip(steps, row.free, strict=True)
    ]


def _facts(row: Row, numbers: Array, bound: float) -> tuple[Array, Array, Array]:
    """Normals, targets and tolerances of the numbered transitions and prior entries."""
    count, size = row.regressors.shape
    logged, t, k = numbers < count, np.minimum(numbers, count - 1), np.maximum(numbers - count, 0)
    normals = np.where(logged[:, None], row.regressors[t], np.eye(size)[k])
    return normals, np.where(logged, row.targets[t], row.prior_center[k]), np.where(logged, bound, row.prior_radius[k])


def _reach(row: Row, sides: list[list[tuple[Array, Array]]], center: Array, bound: float) -> Array:
    """How far above and below ``center`` the multipliers let each entry go, with room for this sum's own rounding."""
    reach = np.zeros((2, len(center)))
    for k, side in np.ndindex(len(center), 2):
        numbers, weights = sides[k][side]
        normals, targets, widths = _facts(row, numbers, bound)
        rounding = (len(center) + 4) * EPSILON * (np.abs(targets) + np.abs(normals) @ np.abs(center) + 2 * widths)
        reach[side, k] = weights @ (targets - normals @ center) + np.abs(weights) @ (widths + rounding)
    return reach


def _self_consistent(
    row: Row, sides: list[list[tuple[Array, Array]]], center: Array, least: Array, bound: float
) -> Array | None:
    """A radius that also covers the multipliers' residuals and the noise, which both grow with the radius itself."""
    size = len(center)
    fixed = _reach(row, sides, center, bound + row.own_noise + np.abs(center) @ row.noise)
    growth = np.zeros((2, size, size))
    for k in np.flatnonzero(row.free):
        for side, (numbers, weights) in enumerate(sides[k]):
            normals = _facts(row, numbers, bound)[0]
            residual = np.abs((1 - 2 * side) * np.eye(size)[k] - weights @ normals)
            rounding = (size + 4) * EPSILON * (np.abs(weights) @ np.abs(normals))
            growth[side, k] = residual + rounding + np.abs(weights[numbers < len(row.targets)]).sum() * row.noise
    fixed = np.maximum(fixed, 2.0**-20 * row.resolution * np.abs(row.whitening(1.0)).max(axis=1, initial=0.0))
    fixed = np.where(row.free, np.maximum(fixed, 2.0**-500), 0.0)
    radius = np.maximum(least, 0.0)
    for _ in range(2_000):
        needed = (fixed + growth @ radius).max(axis=0)
        if (needed * (1 + 1e-13) <= radius).all():
            return np.asarray(radius)
        if not needed.max() < 1e100:
            break
        radius = np.maximum(radius, needed * (1 + 1e-10))
    return None


def _pseudo_inverse_box(row: Row, bound: float) -> tuple[Array, Array] | None:
    """The data-driven box, cut by the prior. It holds the set-membership box, whose multipliers thus prove it too."""
    center, steps = row.least_squares, row.whitening(1.0, use_prior=False)
    spread = np.abs((row.regressors @ steps) @ steps.T).sum(axis=0) * (row.free.sum() / len(row.targets))
    totals = []
    if spread @ row.noise < 1:
        totals.append((bound + row.own_noise + np.abs(center) @ row.noise) / (1 - spread @ row.noise))
    noisy = row.noise > 0
    totals.append(bound + row.own_noise + (np.abs(row.prior_center) + row.prior_radius)[noisy] @ row.noise[noisy])
    if not np.isfinite(min(totals)):
        return None
    radius = min(totals) * spread
    lower, upper = row.prior_center - row.prior_radius, row.prior_center + row.prior_radius
    return np.maximum(center - radius, lower), np.minimum(center + radius, upper)
