"""Which signals of a log get a static curve or a gain. It is a search in floats, and proves nothing."""

from __future__ import annotations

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
    error: Array  # held out: its log, for each output

    @classmethod
    def of(cls, windows: Windows, start: Terms) -> _Choice:
        fit = descend(windows, start)
        return cls(fit, HeldOut(fit).error())


def fit_maps(log: ParsedLog, task: Task) -> list[Maps]:
    """Maps under which the plant is more nearly linear: at most two, the most promising first, or none."""
    if not log.stretches or (windows := windows_of(log, len(task.signals.modelled))) is None:
        return []
    linear, terms = _Choice.of(windows, {}), _possible_terms(windows, task)
    best = _selected(linear, terms)
    choices = [best]
    if any(term.kind == "gain" for term in best.fit.terms):  # a gain narrows the input's limits, so it may not pay
        choices.append(_selected(linear, [term for term in terms if term.kind != "gain"]))
    return [_maps(choice.fit) for choice in choices if _gains(linear.error, choice.error, thresholds.WORTH_MAPS)]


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


def _gains(before: Array, after: Array, share: float) -> bool:
    """Whether some output's error falls by this share, and the others do not lose half of that."""
    fall, wanted = before - after, -np.log1p(-share)
    return bool(fall.max() >= wanted and fall.sum() >= wanted / 2)


def _selected(choice: _Choice, terms: list[Term]) -> _Choice:
    """Add the best term while one earns its place. Then drop those that later ones made needless."""
    windows = choice.fit.windows
    while others := [term for term in terms if term[:2] not in {taken[:2] for taken in choice.fit.terms}]:
        held_out = HeldOut(choice.fit, others)
        forecasts = {term: held_out.error(term) for term in others}
        hopeful = [term for term in others if _gains(choice.error, forecasts[term], thresholds.WORTH_A_TRIAL)]
        hopeful.sort(key=lambda term: forecasts[term].sum())
        tried = hopeful[: max(1, thresholds.TERMS_TRIED // len(windows.outputs))]
        trials = [_Choice.of(windows, choice.fit.terms | {term: term.neutral}) for term in tried]
        if not (better := [each for each in trials if _gains(choice.error, each.error, thresholds.WORTH_A_TERM)]):
            break
        choice = min(better, key=lambda each: each.error.sum())
    for term in list(choice.fit.terms)[:-1]:
        without = _Choice.of(windows, {other: now for other, now in choice.fit.terms.items() if other != term})
        if not _gains(without.error, choice.error, thresholds.WORTH_A_TERM):
            choice = without
    return choice


def _maps(fit: Prediction) -> Maps:
    """In the user's units."""
    windows = fit.windows
    outputs: list[Curve | None] = [None] * len(windows.outputs)
    inputs: list[Curve | None] = [None] * len(windows.inputs)
    gains: list[Gain | None] = [None] * len(windows.inputs)
    for term, slopes in fit.terms.items():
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
