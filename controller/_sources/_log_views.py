"""Views that change which rows of a log count: rest before its start, and only the part within some range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._guard._admissible_states import axis_bounds
from setarith.controller._runtime._holdable import ways
from setarith.controller._runtime._steady import half_ranges, steady_map, tracked_signals
from setarith.internal import Array
from setarith.problem.internal import within
from setarith.problem.specification import ParsedLog, Specification, Stretch, Task
from setarith.verify import Design

from ._view import View


class RestView(View):
    """The plant rested before the log began, so the memory starts right and no rows are lost to its transient."""

    handicap = thresholds.VIEW_HANDICAP

    def __init__(self, specification: Specification) -> None:
        knowledge, task = specification
        super().__init__(Specification(replace(knowledge, log=_log(specification)._replace(starts_at_rest=True)), task))

    def choices(self) -> tuple[str, ...]:
        return ("The log seems to start at rest, so its first rows count too. Set starts_at_rest = false if not.",)


def seems_to_start_at_rest(log: ParsedLog) -> bool:
    """Whether each log's signals stand still until an input moves, and its start holds much of that movement."""
    for part in (part for part in log.stretches if part.begins_log):
        moved = np.abs(part.inputs - part.inputs[0]) > thresholds.AT_REST * np.ptp(part.inputs, axis=0)
        before = part.signals[: moved.any(axis=1).argmax() + 1]
        noise = np.median(np.abs(np.diff(part.signals, axis=0)), axis=0)
        still = np.maximum(thresholds.AT_REST * np.ptp(part.signals, axis=0), thresholds.NOISE_BAND * noise)
        travel = np.abs(np.diff(part.inputs, axis=0)).cumsum(axis=0)
        is_early = len(travel) and (travel[len(travel) // 4] >= thresholds.EARLY_TRAVEL * travel[-1]).all()
        if not moved.any() or not is_early or len(before) < 2 or (np.ptp(before, axis=0) > still).any():
            return False
    return bool(log.stretches)


class RangeView(View):
    """The inputs keep within what the log covered, and the outputs between two ends, beyond which no row counts."""

    def __init__(self, specification: Specification, ends: tuple[Array, Array], why: str = "") -> None:
        inputs, self._asked = np.vstack([part.inputs for part in _log(specification).stretches]), specification.task
        self._lower, self._upper = np.append(ends[0], inputs.min(axis=0)), np.append(ends[1], inputs.max(axis=0))
        self._why, self.handicap = why, thresholds.VIEW_HANDICAP * bool(why)
        super().__init__(within(specification, self._lower, self._upper))
        self.kept = float(_kept_sides(self._asked, self._lower, self._upper)[:, : len(ends[0])].min())

    def narrowing(self, design: Design) -> float:
        return kept_share(design, self._asked, self._lower, self._upper)

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        ends = ([end if np.isfinite(end) else None for end in side.tolist()] for side in (self._lower, self._upper))
        return document | {"source": document["source"] | {"within": dict(zip(("min", "max"), ends, strict=True))}}

    def choices(self) -> tuple[str, ...]:
        asked, own = self._asked.input_limits, self.specification.task.input_limits
        cut = [
            f"{name} between {low:.4g} and {high:.4g}"
            for name, low, high, *given in zip(own.names, *own.box, *asked.box, strict=True)
            if [low, high] != given
        ]
        inputs = f"The log says nothing beyond its range, so the controller keeps {', '.join(cut)}."
        return (*[self._why] * bool(self._why), *[inputs] * bool(cut))


def _kept_sides(task: Task, lower: Any, upper: Any) -> Array:
    """Downward and upward, for each output and input: the share of the way to its limit that a box leaves."""
    asked = np.hstack([task.limits.box, task.input_limits.box])
    own = np.array([np.fmax(asked[0], np.array(lower, dtype=float)), np.fmin(asked[1], np.array(upper, dtype=float))])
    with np.errstate(invalid="ignore"):
        middle = own.mean(axis=0)
        return np.where(np.isfinite(asked).all(axis=0), (own - middle) / (asked - middle), 1.0).clip(0.0, 1.0)


def kept_share(design: Design, task: Task, lower: Any, upper: Any) -> float:
    """How far the steady states go within a box on (outputs, inputs), beside the task's limits. None is no end."""
    sizes, tracked, n = half_ranges(design), tracked_signals(design), len(design.center)
    if not tracked or (steady := steady_map(design.center, sizes, tracked)) is None:
        return 1.0
    places = [*range(design.modelled), *range(n, len(sizes))]
    ends = np.hstack(
        [
            axis_bounds(design.state_limits_H, design.state_limits_b),
            axis_bounds(design.input_limits_H, design.input_limits_b),
        ]
    )
    rooms = np.abs(ends - np.append(design.operating_state, design.operating_input))[:, places].ravel()
    rows = np.vstack([-np.eye(len(sizes))[places], np.eye(len(sizes))[places]])
    with np.errstate(all="ignore"):
        used = ways(steady, sizes[tracked], rows, rooms) @ rows.T / rooms
    return float(np.nan_to_num(used * _kept_sides(task, lower, upper).ravel(), nan=1.0).max(axis=1).min())


def whole_range(specification: Specification) -> RangeView:
    """With every row."""
    ends = np.full(len(specification.task.signals.modelled), np.inf)
    return RangeView(specification, (-ends, ends))


def off_the_end_stops(specification: Specification) -> RangeView | None:
    """None unless some output rests at its extreme while the inputs move. A jump to it is a trip, and no stop."""
    names, stretches = specification.task.signals.modelled, _log(specification).stretches
    before, outputs = _row_pairs(stretches, len(names))
    inputs = np.vstack([part.inputs for part in stretches])
    ends, words = np.outer([-1.0, 1.0], np.full(len(names), np.inf)), []
    for k, (name, column) in enumerate(zip(names, outputs.T, strict=True)):
        for side, (stop, inward) in enumerate(((column.min(), 1.0), (column.max(), -1.0))):
            depth = inward * (column - stop) / (np.ptp(column) or 1.0)
            at_stop, beside = depth <= thresholds.STOP_BAND, depth <= 5 * thresholds.STOP_BAND
            is_pile = at_stop.mean() >= thresholds.AT_A_STOP and at_stop.sum() > 0.5 * beside.sum()
            moves = np.abs(column - before[:, k])
            is_jump = moves[at_stop].max() > thresholds.JUMP_TO_A_STOP * moves[~at_stop].max(initial=0.0)
            if is_pile and not is_jump and (np.ptp(inputs[at_stop], axis=0) > 0.1 * np.ptp(inputs, axis=0)).any():
                ends[side, k] = stop + inward * 2 * thresholds.STOP_BAND * np.ptp(column)
                words.append(f"{name} rests against an end stop at {stop:.4g} in {at_stop.mean():.0%} of the rows")
    why = f"{'; '.join(words)}. Those rows are left out, and the controller keeps clear of it."
    return RangeView(specification, (ends[0], ends[1]), why) if words else None


def near_the_limits(specification: Specification) -> RangeView | None:
    """None unless the log goes well beyond the limits, where the controller never will.

    Wherever the plant went in one row from within the limits, it may go again, so the model must explain those rows.
    """
    (lower, upper), stretches = specification.task.limits.box, _log(specification).stretches
    outputs = np.vstack([part.signals[:, : len(lower)] for part in stretches])
    spare = thresholds.BEYOND_THE_LIMITS * np.minimum(upper - lower, np.ptp(outputs, axis=0))
    before, after = _row_pairs(stretches, len(lower))
    reached = np.vstack([after[((lower <= before) & (before <= upper)).all(axis=1)], lower - spare, upper + spare])
    lowest, highest = reached.min(axis=0), reached.max(axis=0)
    beyond = ((outputs < lowest) | (outputs > highest)).any(axis=1).mean()
    why = f"{beyond:.1%} of the rows lie well beyond the limits, where the controller never goes. They are left out."
    return RangeView(specification, (lowest, highest), why) if 0 < beyond < 0.5 else None


def _row_pairs(stretches: Sequence[Stretch], count: int) -> tuple[Array, Array]:
    """The first so many signals in each row that has a next one, and in that."""
    before, after = (np.vstack([part.signals[rows, :count] for part in stretches]) for rows in np.s_[:-1, 1:])
    return before, after


def _log(specification: Specification) -> ParsedLog:
    assert specification.knowledge.log is not None
    return specification.knowledge.log
