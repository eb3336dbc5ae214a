"""Which signals of a log get a static curve or a gain. It is a search in floats, and proves nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.internal import Array
from setarith.problem.specification import ParsedLog, Task
from setarith.verify.maps import Curve, Gain, Maps

from ._map_descent import HeldOut, Prediction, Term, Terms, descend, heights
from ._map_windows import Windows, pivot, windows_of


class _Choice(NamedTuple):
    fit: Prediction
    error: Array  # the `_size` of each output's held-out errors
    by_fold: Array  # and the same in each fold

    @classmethod
    def of(cls, windows: Windows, start: Terms) -> _Choice:
        folds = HeldOut(fit := descend(windows, start)).errors()
        return cls(fit, _size(folds), np.array([_size([fold]) for fold in folds]))

    def beats(self, other: _Choice, share: float) -> bool:
        """Whether it saves this share of the held-out error, in a way that a certificate gains by."""
        # A curve can bend the course of any single event, so the typical fold must show half of the saving.
        typical = np.median(other.by_fold - self.by_fold, axis=0)
        # One bound serves a mapped output's whole range, and costs most where the curve is flat.
        narrower = np.log(self.fit.lost_range() / other.fit.lost_range()).sum() > 0
        return _saves(other.error - self.error, share) and _saves(typical, share / 2) and not narrower


def _size(folds: list[Array]) -> Array:
    """For each output, the log of a norm that the large errors rule."""
    power = thresholds.ERROR_POWER
    return np.asarray(np.log((np.hstack(folds) ** power).mean(axis=1) + thresholds.NEGLIGIBLE_ERROR**power) / power)


def fit_maps(log: ParsedLog, task: Task, admits: Callable[[Maps], bool] = lambda _: True) -> list[Maps]:
    """Maps under which the plant is more nearly linear: at most two, the most promising first, or none.

    Only curves and gains that ``admits`` accepts are tried.
    """
    if not log.stretches or (windows := windows_of(log, len(task.signals.modelled))) is None:
        return []
    terms = [term for term in _possible_terms(windows, task) if admits(_maps(windows, {term: term.neutral}))]
    linear = _Choice.of(windows, {})
    choices = [best := _selected(linear, terms)]
    # A sensor's curve and a gain can stand in for each other, and only a design shows which holds more set points.
    # With several outputs, one more search would take too long.
    if len(windows.outputs) == 1 and any(term.kind == "output" for term in best.fit.terms):
        rival = _selected(linear, [term for term in terms if term.kind != "output"])
        choices += [] if best.beats(rival, thresholds.RIVAL_MAPS) else [rival]
    found = [_maps(windows, choice.fit.terms) for choice in choices if choice.beats(linear, thresholds.WORTH_MAPS)]
    return list(filter(admits, found))


def _possible_terms(windows: Windows, task: Task) -> list[Term]:
    outputs = range(len(windows.outputs))
    terms = [Term("output", k, 0, *thresholds.OUTPUT_SLOPES) for k in outputs]
    for k in np.flatnonzero(np.ptp(windows.input_ranges, axis=1)).tolist():
        has_rate = np.isfinite(task.actuator.rate_max[k])
        if not windows.is_binary[k]:
            terms.append(Term("input", k, 0, thresholds.LEAST_SLOPE_AT_A_RATE if has_rate else thresholds.LEAST_SLOPE))
        if not has_rate:
            terms += [Term("gain", k, output, -thresholds.GAIN_SLOPE, thresholds.GAIN_SLOPE) for output in outputs]
    return terms


def _saves(fall: Array, share: float) -> bool:
    """Whether some output's error falls by this share, and the others do not lose half of that."""
    wanted = -np.log1p(-share)
    return bool(fall.max() >= wanted and fall.sum() >= wanted / 2)


def _selected(choice: _Choice, terms: list[Term]) -> _Choice:
    """Add the best term while one earns its place. All curves are also tried at once, as two may hide each other."""
    windows = choice.fit.windows
    for _ in terms:
        others = [term for term in terms if term[:2] not in {taken[:2] for taken in choice.fit.terms}]
        held_out = HeldOut(choice.fit, others)
        savings = {term: choice.error - _size(held_out.errors([term])) for term in others}
        hopeful = [term for term in others if _saves(savings[term], thresholds.WORTH_A_TRIAL)]
        hopeful.sort(key=lambda term: -savings[term].sum())
        additions = [[term] for term in hopeful[: max(1, thresholds.TERMS_TRIED // len(windows.outputs))]]
        curves = [] if choice.fit.terms else [term for term in others if term.kind != "gain"]
        if len(curves) > 1 and _saves(choice.error - _size(held_out.errors(curves)), thresholds.WORTH_A_TRIAL):
            additions.append(curves)
        starts = [choice.fit.terms | {term: term.neutral for term in added} for added in additions]
        trials = [_Choice.of(windows, start) for start in starts]
        if not (better := [each for each in trials if each.beats(choice, thresholds.WORTH_A_TERM)]):
            break
        if (found := _pruned(min(better, key=lambda each: each.error.sum()))).error.sum() >= choice.error.sum():
            break
        choice = found
    return choice


def _pruned(choice: _Choice) -> _Choice:
    """Drop the terms that the others make needless: all that seem so, or else the one that seems to matter least."""
    while len(terms := choice.fit.terms) > 1:
        held_out = HeldOut(choice.fit)
        losses = {term: _size(held_out.errors(dropped=term)) - choice.error for term in terms}
        needless = [term for term in terms if not _saves(losses[term], thresholds.WORTH_A_TRIAL)]
        weakest = min(terms, key=lambda term: losses[term].max())
        for dropped in [needless] * (len(needless) > 1) + [[weakest]]:
            without = _Choice.of(choice.fit.windows, {term: terms[term] for term in terms if term not in dropped})
            if not choice.beats(without, thresholds.WORTH_A_TERM):
                choice = without
                break
        else:
            break
    return choice


def _maps(windows: Windows, terms: Terms) -> Maps:
    """In the user's units."""
    outputs: list[Curve | None] = [None] * len(windows.outputs)
    inputs: list[Curve | None] = [None] * len(windows.inputs)
    gains: list[Gain | None] = [None] * len(windows.inputs)
    for term, slopes in terms.items():
        if term.kind == "output":
            outputs[term.signal] = _curve(slopes, windows.output_ranges[term.signal])
        elif term.kind == "input":
            inputs[term.signal] = _curve(slopes, windows.input_ranges[term.signal])
        else:
            followed = windows.output_ranges[term.follows]
            slope = float(slopes[0] / np.ptp(followed))
            gains[term.signal] = Gain(term.follows, float(1 - slope * followed.mean()), slope)
    for k, logged in enumerate(windows.input_ranges):
        if gains[k] is not None and (inputs[k] is not None or pivot(logged)):
            curve = inputs[k] or Curve(logged, logged)
            inputs[k] = Curve(curve.knots, curve.values - np.interp(pivot(logged), curve.knots, curve.values))
    return Maps(tuple(outputs), tuple(inputs), tuple(gains))


def _curve(slopes: Array, logged: Array) -> Curve:
    """The curve from the logged range onto itself, with only the knots that it needs."""
    knots, values = np.linspace(0, 1, len(slopes) + 1), heights(slopes) / slopes.mean()
    kept = [0, len(slopes)]
    while (miss := np.abs(np.interp(knots, knots[kept], values[kept]) - values)).max() > thresholds.KNOT_TOLERANCE:
        kept = sorted([*kept, int(miss.argmax())])
    return Curve(np.interp(knots[kept], [0, 1], logged), np.interp(np.append(values[kept[:-1]], 1), [0, 1], logged))
