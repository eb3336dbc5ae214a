"""Searches in floats for an unstable member or product. Whatever they return was confirmed exactly."""

import functools
import itertools

import numpy as np

from setarith.internal import Array

from ._family import Family, is_schur

NEAR_ONE = 1 - 1e-4  # a computed spectral radius above this is worth an exact look
_MAX_LISTED_ENTRIES = 10  # up to so many uncertain entries, every vertex is tried
_STEPS = np.array([1.0, 0.5, 0.2, 0.05, 0.01, 0.001])[:, None, None]
_PERIODS = (2, 3, 4, 5, 6, 8, 12, 16)


def spectral_radii(loops: Array) -> Array:
    """Approximate, for a stack of matrices."""
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(loops, posinf=1e300, neginf=-1e300))).max(axis=-1))


def unstable_member(family: Family, starts: int) -> Array | None:
    """The position of a member that is not Schur, by ascent from the centre and the best of some samples."""
    rng = np.random.default_rng(0)
    shape = family.lower.shape
    inside = rng.random((4 * starts, *shape))
    corners = family.corners() if family.uncertain.sum() <= _MAX_LISTED_ENTRIES else inside.round()
    found = [_ascend(family, np.full(shape, 0.5), mode) for mode in range(min(shape[0], starts))]
    for samples in (corners, inside):
        if max(radius for radius, _ in found) > 1 / NEAR_ONE:
            break
        best = np.argsort(-spectral_radii(family.loops(samples)), kind="stable")[:starts]
        found += [_ascend(family, position, 0) for position in samples[best]]
    found.sort(key=lambda item: -item[0])
    suspects = {(position * family.uncertain).tobytes(): position for radius, position in found if radius > NEAR_ONE}
    return next((p for p in itertools.islice(suspects.values(), 4) if not family.is_schur_at(p)), None)


def _mode(matrix: Array, rank: int) -> tuple[Array, Array]:
    """Vectors y and x such that a change E moves an eigenvalue outward by a positive multiple of ``Re(y E x)``."""
    matrix = np.nan_to_num(matrix, posinf=1e300, neginf=-1e300)
    values, right = np.linalg.eig(matrix)
    k = np.argsort(-np.abs(values), kind="stable")[rank]
    others, left = np.linalg.eig(matrix.T)
    y, x = left[:, np.argmin(np.abs(others - values[k]))], right[:, k]
    return y * np.exp(-1j * (np.angle(values[k]) + np.angle(y @ x))), x


def _ascend(family: Family, position: Array, rank: int) -> tuple[float, Array]:
    """Frank-Wolfe steps on the spectral radius. The first pushes the eigenvalue of the given rank outward."""
    radius = -1.0 if rank else float(spectral_radii(family.loops(position)))
    for _ in range(25):
        y, x = _mode(family.loops(position), rank)
        corner = np.outer(y, family.outputs.center @ x).real >= 0
        trials = (1 - _STEPS) * position + _STEPS * corner
        radii = spectral_radii(family.loops(trials))
        best = 0 if rank or radii[0] >= radii.max() * (1 - 1e-12) else int(np.argmax(radii))
        stalled = radii[best] <= radius * (1 + 1e-7)
        if radii[best] >= radius * (1 - 1e-12):
            radius, position, rank = float(radii[best]), np.clip(trials[best], 0, 1), 0
        if stalled:
            break
    return radius, position


def product_is_schur(family: Family, members: list[Array]) -> bool:
    """Exact, for members that are applied in the order given."""
    return is_schur(functools.reduce(np.matmul, [family.loop(member) for member in reversed(members)]))


def unstable_product(family: Family, starts: int) -> list[Array] | None:
    """The positions of a few vertices whose product is not Schur, in the order in which they are applied."""
    rng = np.random.default_rng(0)
    for period in _PERIODS:
        found = [_ascend_product(family, rng.random((period, *family.lower.shape)).round()) for _ in range(starts)]
        radius, positions = max(found, key=lambda item: item[0])
        if radius > NEAR_ONE and not product_is_schur(family, [family.member(p) for p in positions]):
            return list(positions)
    return None


def _ascend_product(family: Family, positions: Array) -> tuple[float, Array]:
    """Each factor in turn moves to the vertex that pushes the product's largest eigenvalue outward."""
    best, loops = (0.0, positions.copy()), family.loops(positions)
    for _ in range(8):
        product = functools.reduce(np.matmul, loops[::-1])
        radius = float(spectral_radii(product))
        if radius <= best[0]:
            break
        best = radius, positions.copy()
        y, x = _mode(product, 0)
        costates = list(itertools.accumulate(loops[:0:-1], np.matmul, initial=y))[::-1]
        for k, costate in enumerate(costates):
            positions[k] = np.outer(costate, family.outputs.center @ x).real >= 0
            loops[k] = family.loops(positions[k])
            x = loops[k] @ x
    return best
