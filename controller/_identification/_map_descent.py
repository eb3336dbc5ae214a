"""The slopes of given curves and gains, by variable projection (Golub and Pereyra, 1973; Kaufman's Jacobian, 1975).

The linear model is solved for inside. Errors are in the outputs' own units, where no curve can squeeze them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import daqp
import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.internal import Array

from ._map_windows import Windows, ramps


class Term(NamedTuple):
    """A curve, whose parameters are its slopes, with a mean of 1; or a gain 1 + s (z - 1/2), whose parameter is s."""

    kind: Literal["output", "input", "gain"]
    signal: int  # of a gain, the input
    follows: int = 0  # the output of a gain
    least: float = 0.0  # the bounds on each parameter
    most: float = np.inf

    @property
    def neutral(self) -> Array:
        if self.kind == "gain":
            return np.zeros(1)
        return np.ones(thresholds.OUTPUT_SEGMENTS if self.kind == "output" else thresholds.INPUT_SEGMENTS)


Terms = dict[Term, Array]


def heights(slopes: Array) -> Array:
    """A curve's values at its knots."""
    return np.append(0.0, np.cumsum(slopes) / len(slopes))


def _segment(values: Array, knots: Array) -> Array:
    return np.asarray(np.searchsorted(knots[1:-1], values))


def _curve(values: Array, slopes: Array) -> Array:
    return np.asarray(np.interp(values, np.linspace(0, 1, len(slopes) + 1), heights(slopes)))


def _inverse(mapped: Array, slopes: Array) -> tuple[Array, Array]:
    """The values that the curve maps to these, and its slopes there."""
    knots = heights(slopes)
    k = _segment(mapped, knots)
    return k / len(slopes) + (mapped - knots[k]) / slopes[k], slopes[k]


def _solved(gram: Array, moments: Array) -> Array:
    """Least squares from the normal equations, which may be singular."""
    return np.asarray(np.linalg.solve(gram + thresholds.MAP_RIDGE * np.trace(gram) * np.eye(len(gram)), moments))


class Prediction:
    """The best linear model for these terms, and its errors."""

    def __init__(self, windows: Windows, terms: Terms) -> None:
        self.windows, self.terms = windows, terms
        self._slopes = [self._of("output", k) for k in range(len(windows.outputs))]
        self._bent = [table @ self._of("input", k) for k, table in enumerate(windows.inputs)]
        self._gains = [np.ones(1) for _ in windows.inputs]
        for term, slope in terms.items():
            if term.kind == "gain":
                self._gains[term.signal] = 1 + slope * self._level(term.follows)
        blocks = [table @ slopes for table, slopes in zip(windows.outputs, self._slopes, strict=True)]
        blocks += [bent * gain for bent, gain in zip(self._bent, self._gains, strict=True)]
        self._splits = np.cumsum([block.shape[1] for block in blocks])
        self._regressors = np.hstack([*blocks, windows.unmapped])
        self._models = [self._linear_model(k) for k in range(len(windows.outputs))]
        self._predicted = [
            _inverse(self._regressors @ model, slopes) for model, slopes in zip(self._models, self._slopes, strict=True)
        ]
        self.errors = windows.targets - np.array([values for values, _ in self._predicted])
        self._variances = (self.errors**2).mean(axis=1) + thresholds.NEGLIGIBLE_ERROR**2

    def _of(self, kind: Literal["output", "input"], signal: int) -> Array:
        found = (slopes for term, slopes in self.terms.items() if term[:2] == (kind, signal))
        return next(found, Term(kind, signal).neutral)

    def _level(self, output: int) -> Array:
        return _curve(self.windows.levels[output], self._slopes[output]) - 0.5

    def _linear_model(self, output: int) -> Array:
        """Weighted least squares in mapped units, and for a curved output a Gauss-Newton step in its own."""
        slopes, target = self._slopes[output], self.windows.targets[output]
        mapped = _curve(target, slopes)
        local = _inverse(mapped, slopes)[1]
        weighted = self._regressors / local[:, None]
        model = _solved(weighted.T @ weighted, weighted.T @ (mapped / local))
        if np.ptp(slopes):
            predicted, local = _inverse(self._regressors @ model, slopes)
            weighted = self._regressors / local[:, None]
            model += _solved(weighted.T @ weighted, weighted.T @ (target - predicted))
        return model

    def cost(self, rounding: float) -> float:
        """Minus the log of the likelihood, plus the slopes' total variation, which favours few and sharp corners."""
        variation = sum(np.hypot(np.diff(slopes), rounding).sum() for slopes in self.terms.values())
        return float(self.windows.independent / 2 * np.log(self._variances).sum() + thresholds.BEND_COST * variation)

    def lost_range(self) -> Array:
        """For each output, what its largest mapped error takes from the two ends of its range, in its own units."""
        lost = []
        for target, model, slopes in zip(self.windows.targets, self._models, self._slopes, strict=True):
            largest = np.abs(_curve(target, slopes) - self._regressors @ model).max()
            lowest, highest = _inverse(np.array([largest, 1 - largest]), slopes)[0]
            lost.append(lowest + 1 - highest + thresholds.NEGLIGIBLE_ERROR)
        return np.array(lost)

    def linearised(self, terms: Sequence[Term]) -> list[tuple[Array, float]]:
        """For each output, the prediction's derivatives by the linear model and the terms, then its error; a weight."""
        found = []
        for k, (model, (predicted, local)) in enumerate(zip(self._models, self._predicted, strict=True)):
            parts = np.split(model, self._splits)
            columns = [self._derivative(term, parts) for term in terms]
            for term, column in zip(terms, columns, strict=True):
                if term[:2] == ("output", k):
                    column -= ramps(predicted, column.shape[1])
            rows = np.column_stack([self._regressors, *columns, self.errors[k] * local]) / local[:, None]
            found.append((rows, self.windows.independent / (len(rows) * self._variances[k])))
        return found

    def _derivative(self, term: Term, parts: list[Array]) -> Array:
        """Of a mapped prediction with these coefficients. An output curve's small effect on a gain is left out."""
        if term.kind == "output":
            return np.asarray(parts[term.signal] @ self.windows.outputs[term.signal])
        weights = parts[len(self._slopes) + term.signal]
        if term.kind == "gain":
            return np.asarray((self._bent[term.signal] * self._level(term.follows)) @ weights[:, None])
        return np.asarray(((weights * self._gains[term.signal])[..., None, :] @ self.windows.inputs[term.signal])[:, 0])

    @property
    def width(self) -> int:
        """The number of regressors."""
        return int(self._regressors.shape[1])


def _projected(gram: Array, width: int) -> tuple[Array, Array]:
    """The Gram matrix of the later columns once the first explain what they can, and how they do."""
    explained = _solved(gram[:width, :width], gram[:width, width:])
    return gram[width:, width:] - gram[width:, :width] @ explained, explained


def _step(terms: Terms, gram: Array, moments: Array, rounding: float) -> Array:
    """The Gauss-Newton step of all parameters, within their bounds."""
    now = np.concatenate([np.zeros(0), *terms.values()])
    if not len(now):
        return now
    owner = np.repeat(np.arange(len(terms)), [len(each) for each in terms.values()])
    bends = np.diff(np.eye(len(now)), axis=0)[owner[1:] == owner[:-1]]
    stiffness = thresholds.BEND_COST * bends.T @ (bends / np.hypot(bends @ now, rounding)[:, None])
    hessian = gram + stiffness + thresholds.MAP_DAMPING * np.eye(len(now))
    means = np.array([owner == k for k, term in enumerate(terms) if term.kind != "gain"], float).reshape(-1, len(now))
    least, most = np.array([(term.least, term.most) for term in terms])[owner].T
    upper, lower = (np.append(end - now, np.zeros(len(means))) for end in (most, least))
    equality = 5  # daqp's code
    sense = np.append(np.zeros(len(now)), np.full(len(means), equality)).astype(np.intc)
    scale = np.trace(hessian) / len(now)
    step, _, status, _ = daqp.solve(hessian / scale, (stiffness @ now - moments) / scale, means, upper, lower, sense)
    return np.asarray(np.clip(step, least - now, most - now) if status > 0 else np.zeros(len(now)))


def descend(windows: Windows, start: Terms) -> Prediction:
    """The best parameters. The variation's corner is rounded less and less, so that bends gather in few knots."""
    best = Prediction(windows, start)
    if not start:
        return best
    splits = np.cumsum([len(each) for each in start.values()])[:-1]
    for rounding in thresholds.BEND_ROUNDINGS:
        linearised = best.linearised(list(start))
        gram = np.sum([weight * _projected(rows.T @ rows, best.width)[0] for rows, weight in linearised], axis=0)
        steps = np.split(_step(best.terms, gram[:-1, :-1], gram[:-1, -1], rounding), splits)
        for length in (1.0, 0.4, 0.1):
            moved = {term: now + length * step for (term, now), step in zip(best.terms.items(), steps, strict=True)}
            if (trial := Prediction(windows, moved)).cost(rounding) < best.cost(rounding):
                best = trial
                break
    return best


class HeldOut:
    """The errors on blocks that a fit did not see. Each such fit is a Gauss-Newton step from the fit to all."""

    def __init__(self, fit: Prediction, others: Sequence[Term] = ()) -> None:
        self._fit = fit
        terms = [*fit.terms, *others]
        ends = np.cumsum([len(term.neutral) for term in terms], dtype=int)
        self._columns = {term: np.arange(end - len(term.neutral), end) for term, end in zip(terms, ends, strict=True)}
        count, folds = fit.errors.shape[1], thresholds.MAP_FOLDS
        fold = np.arange(count) * thresholds.MAP_BLOCKS // count % folds
        grams, unseen = [], []
        for rows, weight in fit.linearised(terms):
            parts = [rows[fold == k] for k in range(folds)]
            own = np.array([part.T @ part for part in parts])
            rest = [_projected(gram, fit.width) for gram in own.sum(axis=0) - own]
            grams.append([weight * gram for gram, _ in rest])
            unseen.append(
                [part[:, fit.width :] - part[:, : fit.width] @ how for part, (_, how) in zip(parts, rest, strict=True)]
            )
        self._grams = np.sum(grams, axis=0)
        self._unseen = [np.array(parts) for parts in zip(*unseen, strict=True)]

    def errors(self, added: Sequence[Term] = (), dropped: Term | None = None) -> list[Array]:
        """For each fold, a row for each output. With some of the others added or a term dropped, a forecast."""
        terms = self._fit.terms | {term: term.neutral for term in added}
        target = np.eye(self._grams.shape[1])[-1]  # the columns that make up the error
        if dropped is not None:
            target[self._columns[dropped]] = terms.pop(dropped) - dropped.neutral
        free = np.concatenate([np.zeros(0, int), *(self._columns[term] for term in terms)])
        rounding, errors = thresholds.BEND_ROUNDINGS[0 if added else -1], []
        for gram, unseen in zip(self._grams, self._unseen, strict=True):
            weights = target.copy()
            weights[free] = -_step(terms, gram[np.ix_(free, free)], gram[free] @ target, rounding)
            errors.append(unseen @ weights)
        return errors
