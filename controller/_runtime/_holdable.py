"""How far from the operating point a steady state can be held. These are estimates in floats, not claims."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from setarith.controller._guard._admissible_states import axis_bounds, is_axis_row
from setarith.controller._guard._plan_tests import PlanTests
from setarith.controller._guard._tube_rows import TubeRows
from setarith.internal import Array
from setarith.verify import Design
from setarith.verify.internal import span
from setarith.verify.maps import Wrap

from ._relaxation import Relaxation, SolverError
from ._steady import drifting, half_ranges, steady_map

_PULL = 3e3  # the price of the way left, beside that of a correction as large as the input's half range
_MARGIN = 1e-6


@dataclass(frozen=True)
class HoldableRange:
    """A steady state can be held if it has a plan whose first input is its own.

    ``share`` is the least fraction of the way to a limit that can be held: along each tracked signal alone, and along
    all together, both ways. A way that meets none of the user's limits does not count, and with no other the share is
    None. ``ranges`` gives each signal's lowest and highest set point while the others stay put. ``unlimited``
    names the signals that the working range stops before any limit of the user's does.
    """

    share: float | None
    ranges: dict[str, tuple[float, float]]
    unlimited: tuple[str, ...] = ()


def ways(steady: Array, sizes: Array, H: Array, room: Array) -> Array:
    """Rows: the steady (x, u) that meets a limit of ``H ξ <= room``, upward for each tracked signal and then for all
    together, and the same downward. ``steady`` has a column for each tracked signal, whose sizes are ``sizes``."""
    directions = steady.T if len(sizes) == 1 else np.vstack([steady.T, steady @ sizes])
    directions = np.vstack([directions, -directions])
    return np.asarray(directions / (directions @ H.T / room).max(axis=1)[:, None])


def holdable_range(design: Design, tracked: Sequence[int], wrap: Wrap | None = None) -> HoldableRange | None:
    """None if the inputs cannot hold these signals. With the design's ``wrap``, it is in the user's units."""
    sizes, n = half_ranges(design), len(design.center)
    if not tracked or (steady := steady_map(design.center, sizes, tracked)) is None:
        return None
    origin = np.concatenate([design.operating_state, design.operating_input])
    H = block_diag(design.state_limits_H, design.input_limits_H).reshape(-1, len(origin))
    room = np.concatenate([design.state_limits_b, design.input_limits_b]) - H @ origin
    extent, axes = np.concatenate([design.state_range, design.input_range]), np.eye(len(origin))
    ends = ways(steady, sizes[list(tracked)], np.vstack([H, axes, -axes]), np.concatenate([room, extent, extent]))
    tube, shares = PlanTests(design).tube, np.zeros(len(ends))
    for length in sorted({design.max_horizon, (design.max_horizon + 1) // 2, 1}, reverse=True):
        shares = np.maximum(shares, _held_shares(design, tube, length, ends, sizes[n:]))
    held = origin + shares[:, None] * ends
    if wrap is not None:
        held, shares = _in_user_units(wrap, origin, ends, held, tracked)
    highest, lowest = np.split(held, 2)
    ranges = {design.state_names[k]: (float(lowest[i, k]), float(highest[i, k])) for i, k in enumerate(tracked)}
    limited = (ends @ H.T / room).max(axis=1, initial=0.0) > 1 - _MARGIN
    stopped = ~limited.reshape(2, -1).all(axis=0)
    unlimited = tuple(design.state_names[k] for i, k in enumerate(tracked) if stopped[i])
    return HoldableRange(float(shares[limited].min()) if limited.any() else None, ranges, unlimited)


def _in_user_units(wrap: Wrap, origin: Array, ends: Array, held: Array, tracked: Sequence[int]) -> tuple[Array, Array]:
    """The held outputs, and each one's share of its way to the limits that were asked for, which a curve may cut."""
    H, b = wrap.asked
    farthest = origin + ends / np.maximum((ends @ H.T / (b - H @ origin)).max(axis=1), _MARGIN)[:, None]
    start, held, farthest = map(wrap.maps.real_signals, (origin, held, farthest))
    whole, moved = ((points - start)[:, list(tracked)] for points in (farthest, held))
    steps = np.abs(ends[:, list(tracked)])
    shares = np.divide(moved, whole, out=np.ones(whole.shape), where=steps > _MARGIN * steps.max(axis=0))
    return held, shares.min(axis=1).clip(0.0, 1.0)


def binding_ranges(design: Design, holdable: HoldableRange | None) -> list[str]:
    """A sentence for each signal that can get to the end of its working range, as no limit stops it first."""
    origin, extent, sentences = design.operating_state, design.state_range, []
    lower, upper = axis_bounds(design.state_limits_H, design.state_limits_b)
    lowest, highest = np.maximum(lower, origin - extent), np.minimum(upper, origin + extent)
    is_open = np.maximum(lowest - lower, upper - highest) > _MARGIN * extent
    is_open &= ~design.state_limits_H[~is_axis_row(design.state_limits_H)].any(axis=0)
    is_single = design.precision == "single"
    is_position = drifting(design.center, extent, design.modelled)
    for k, name in enumerate(design.state_names[: design.modelled]):
        if (is_open[k] and is_position[k]) or (holdable is not None and name in holdable.unlimited):
            held = "" if holdable is None or name not in holdable.ranges else span(*holdable.ranges[name])
            sentences.append(
                f"No limit of yours stops {name} before the controller's working range does, which is from "
                f"{span(lowest[k], highest[k])}.{held and f' Set points from {held} can be held.'} To go farther, give "
                f"limits or initial states that reach there{', or use double precision' * is_single}."
            )
    return sentences


def _held_shares(design: Design, tube: TubeRows, length: int, ends: Array, input_sizes: Array) -> Array:
    """For each end, the largest t <= 1 such that ``t * end`` has a plan of this length that starts with its input."""
    rows, n, shares = tube.rows(length), len(design.center), np.zeros(len(ends))
    for i, end in enumerate(ends):
        # The variables are t, then the later corrections in units of the inputs' sizes.
        start = np.concatenate([end[:n], end[n:] - design.gain @ end[:n]])
        plan = block_diag(start[:, None], np.diag(np.tile(input_sizes, length - 1))).reshape(rows.L.shape[1], -1)
        first, nothing = np.eye(1, plan.shape[1]), np.zeros((1, len(rows.G)))
        most = 1 / max((design.state_H @ end[:n] / design.state_b).max(), 1.0)
        L, S = rows.L @ plan / rows.size[:, None], rows.S / rows.size[:, None]
        b = np.append(rows.b / rows.size - _MARGIN, most)
        program = Relaxation(np.vstack([L, first]), np.vstack([S, nothing]), rows.G @ plan, b, 0, _MARGIN)
        with suppress(SolverError):
            found = program.optimum(np.zeros(0), _PULL * first[0])
            shares[i] = 0.0 if found is None else np.clip(found[0], 0.0, 1.0)
    return shares
