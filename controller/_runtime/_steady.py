"""The model's steady states, in floats: which signals the inputs can hold, and the (x, u) that holds them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from setarith.controller._guard._admissible_states import axis_bounds
from setarith.internal import Array, axis_scale, kernel
from setarith.verify import Design

_LEAST_EFFECT = 5e-3  # of a half range, when another signal moves by its own: less than this cannot be steered
_MOST_LEAK = 1e-2  # of a size in a step: a state that changes no state by more counts as an integrator
_FEW_STEPS, _MANY_STEPS = 10, 1000
_LEAST_SHARE = 1e-4  # of the terminal set: the size of a signal without limits that nothing moves


def _limit_sizes(design: Design) -> Array:
    """For each entry of (x, u): half the width of its limits, the distance to its only one, or else inf."""
    ends = [
        axis_bounds(design.state_limits_H, design.state_limits_b),
        axis_bounds(design.input_limits_H, design.input_limits_b),
    ]
    (lower, upper), origin = np.hstack(ends), np.concatenate([design.operating_state, design.operating_input])
    extent = np.concatenate([design.state_range, design.input_range])
    # A limit beyond the working range is as good as none.
    lower = np.where(lower < kernel.add_down(origin, -extent), -np.inf, lower)
    upper = np.where(upper > kernel.add_up(origin, extent), np.inf, upper)
    one_sided = np.minimum(upper - origin, origin - lower)
    return np.asarray(np.where(np.isfinite(upper - lower), upper / 2 - lower / 2, one_sided))


def half_ranges(design: Design) -> Array:
    """A size for each entry of (x, u): half the width of its limits, or else about how far it can be moved."""
    return _sizes(design, _MANY_STEPS)


def cost_sizes(design: Design) -> Array:
    """The units of the tracker's weights. For a signal without limits, `half_ranges` gives a loop that hardly acts."""
    return _sizes(design, _FEW_STEPS + len(design.memory))


def _sizes(design: Design, steps: int) -> Array:
    """A signal without limits gets what inputs and disturbances move it by in so many steps, or less."""
    limits, extent = _limit_sizes(design), np.concatenate([design.state_range, design.input_range])
    unlimited = np.concatenate([axis_scale(design.terminal_H, design.terminal_b), np.diag(design.weight) ** -0.5])
    sizes, n = np.minimum(np.where(np.isinf(limits), unlimited, limits), extent), len(design.center)
    if len(free := np.flatnonzero(np.isinf(limits[: design.modelled]))):
        response = np.hstack([design.center[:, n:] * sizes[n:], np.diag(design.process_disturbance)])
        reach = np.zeros(len(free))
        with np.errstate(all="ignore"):
            for _ in range(steps):
                reach, response = reach + np.abs(response[free]).sum(axis=1), design.center[:, :n] @ response
        sizes[free] = np.fmin(sizes[free], np.maximum(reach, _LEAST_SHARE * sizes[free]))
    sizes[design.modelled : design.signals] = (design.measured_max - design.measured_min) / 2
    for k, (source, _) in enumerate(design.memory, design.signals):
        sizes[k] = sizes[source]
    return np.asarray(sizes)


def drifting(center: Array, sizes: Array, modelled: int) -> Array:
    """Which states are like a position: each stays where it is left, and acts on no other state.

    Where such a state is then has no bearing on the other limits.
    """
    n = len(center)
    effects = np.abs(center[:, :n] - np.eye(n)) * sizes[:n] / sizes[:n, None]
    return np.asarray((effects.max(axis=0) <= _MOST_LEAK) & (np.arange(n) < modelled))


def equilibria(center: Array, sizes: Array) -> Array:
    """Orthonormal columns that span the steady (x, u), in units of ``sizes``: one for each input."""
    n, p = center.shape
    drift = (center - np.eye(n, p)) * sizes
    drift /= np.maximum(np.linalg.norm(drift, axis=1), 1e-300)[:, None]
    return np.asarray(np.linalg.svd(drift)[2][n:].T)


def steerable(center: Array, sizes: Array, modelled: int) -> list[int]:
    """As many modelled signals as the inputs can hold independently: the first ones, unless others are much easier."""
    rest, chosen = equilibria(center, sizes)[:modelled], []
    for _ in range(rest.shape[1]):
        effects = np.linalg.norm(rest, axis=1)
        if effects.max() < _LEAST_EFFECT:
            break
        chosen.append(k := int(np.argmax(effects >= 0.2 * effects.max())))
        rest = rest - np.outer(rest @ rest[k], rest[k]) / effects[k] ** 2
    return sorted(chosen)


def steady_map(center: Array, sizes: Array, tracked: Sequence[int]) -> Array | None:
    """Columns: the smallest steady (x, u) that moves one tracked signal by 1 and no other. None if there is none."""
    basis = equilibria(center, sizes)
    effects = basis[list(tracked)]
    if len(tracked) > basis.shape[1] or np.linalg.svd(effects, compute_uv=False).min(initial=1.0) < _LEAST_EFFECT / 2:
        return None
    return np.asarray(sizes[:, None] * (basis @ np.linalg.pinv(effects)) / sizes[list(tracked)])


def tracked_signals(design: Design, names: Sequence[str] | str | None = None) -> list[int]:
    """The places of the named signals; by default of those stored with the design, or else of the steerable ones."""
    names, known = design.tracking.get("tracked") if names is None else names, design.state_names[: design.modelled]
    if names is None:
        return steerable(design.center, half_ranges(design), design.modelled)
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence | np.ndarray) or not 0 < len(names) == len(set(map(str, names))):
        raise ValueError(f"tracked must list some of {', '.join(known)}, each once, not {names!r}")
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"tracked names {unknown[0]!r}, but the signals are {', '.join(known)}")
    return [known.index(name) for name in names]
