"""The log as a regression, one state at a time: what it excites, and the smallest bound that explains it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import EPSILON, Array, Maximizer, Program, exact as _exact

RANK_TOLERANCE = 1e-10
_AT_ONCE = 30_000  # samples in one program or one block of intervals; this bounds the memory that a long log takes


@dataclass(frozen=True)
class Regression:
    """``successor = theta @ regressor + w``, in deviations from the operating point.

    A row of ``samples`` holds the regressors, then the n modelled signals one step later. With an offset, one more
    regressor is 1. ``noise`` is on the first n regressors, which must then be those signals.
    """

    samples: Array
    origin: Array  # the operating point, laid out like a sample
    n: int
    offset: bool
    prior: IntervalMatrix | None
    noise: Array

    @cached_property
    def regressors(self) -> Array:
        deviations = self.samples[:, : -self.n] - self.origin[: -self.n]
        return np.hstack([deviations, np.ones((len(deviations), 1))]) if self.offset else deviations

    @property
    def successors(self) -> Array:
        return np.asarray(self.samples[:, -self.n :] - self.origin[-self.n :])

    @cached_property
    def triangle(self) -> Array:
        """R of the regressors' QR factorisation: it has their singular values, in few rows."""
        parts = [np.linalg.qr(block, mode="r") for block in _blocks(self.regressors)]
        return np.asarray(parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts), mode="r"))

    def enclosures(self) -> Iterator[IntervalMatrix]:
        """Outer, in blocks: the regressors and then the successors, whose subtraction of the operating point rounds."""
        for block in _blocks(self.samples):
            deviations = IntervalMatrix(block) - self.origin if self.origin.any() else IntervalMatrix(block)
            ones = np.ones((len(block), int(self.offset)))
            yield IntervalMatrix.hstack([deviations[:, : -self.n], ones, deviations[:, -self.n :]])

    def leverage(self, regressors: Array) -> Array:
        """The variance of a least-squares fit's prediction at each row of regressors, beside that of one residual."""
        lengths = np.linalg.norm(self.triangle, axis=0).clip(1e-300)
        whitening = np.linalg.pinv(self.triangle / lengths) / lengths[:, None]
        return np.concatenate([((block @ whitening) ** 2).sum(axis=1) for block in _blocks(regressors)])

    def telling(self, errors: Array) -> Array:
        """The numbers of the samples that say most: all of a short log, or else those of large error or leverage."""
        if len(self.samples) <= 3 * _AT_ONCE:
            return np.arange(len(self.samples))
        sizes = np.abs(errors) / np.abs(errors).max(axis=0).clip(1e-300)
        measures = sizes.max(axis=1), self.leverage(self.regressors)
        largest = [np.argpartition(measure, -_AT_ONCE)[-_AT_ONCE:] for measure in measures]
        return np.unique(np.concatenate([*largest, np.arange(0, len(errors), len(errors) // _AT_ONCE)]))

    def part(self, rows: Array | slice) -> Regression:
        samples = self.samples[rows]
        return self if len(samples) == len(self.samples) else replace(self, samples=samples)

    def row(self, i: int) -> Row:
        return Row(self, i)


def _blocks(rows: Array) -> list[Array]:
    return [rows[first : first + _AT_ONCE] for first in range(0, len(rows), _AT_ONCE)]


@dataclass(frozen=True)
class Fit:
    """A row of a plant, the bound that it needs, and the transitions that force that bound."""

    theta: Array
    bound: float
    forcing: Array


class Row:
    """The regression for one state. Entries that the prior fixes are left out of every search."""

    def __init__(self, regression: Regression, i: int) -> None:
        self._regression, self._i = regression, i
        self.regressors = regression.regressors
        self.targets = regression.samples[:, i - regression.n] - regression.origin[i - regression.n]
        size, prior = self.regressors.shape[1], regression.prior
        self.prior_center, self.prior_radius = np.zeros(size), np.full(size, np.inf)
        if prior is not None:
            known = slice(prior.shape[1])
            self.prior_center[known], self.prior_radius[known] = prior.center[i], prior.radius[i]
        self.free = self.prior_radius > 0
        self.bounded = np.flatnonzero(self.free & np.isfinite(self.prior_radius))
        self.own_noise = float(regression.noise[i])
        self.noise = np.concatenate([regression.noise, np.zeros(size)])[:size]
        self._lengths = np.linalg.norm(regression.triangle, axis=0)
        self._lengths[self._lengths == 0] = 1.0
        self._normal = regression.triangle / self._lengths

    def unexcited(self, use_prior: bool = True) -> Array | None:
        """Which regressors take part in a combination that is zero in every sample; None if there is none."""
        columns = np.isinf(self.prior_radius) if use_prior else self.free
        if not columns.any():
            return None
        _, values, directions = np.linalg.svd(self._normal[:, columns])
        if len(values) == columns.sum() and values[-1] > RANK_TOLERANCE * values[0]:
            return None
        return np.asarray(np.flatnonzero(columns)[np.abs(directions[-1]) > 1e-3])

    @cached_property
    def least_squares(self) -> Array:
        theta, lengths = self.prior_center.copy(), self._lengths[self.free]
        residuals = self.targets - self.regressors @ theta
        blocks = zip(_blocks(self.regressors), _blocks(residuals), strict=True)
        reduced = np.vstack([np.linalg.qr(np.column_stack([f[:, self.free] / lengths, y]), "r") for f, y in blocks])
        theta[self.free] += np.linalg.lstsq(reduced[:, :-1], reduced[:, -1], EPSILON * len(residuals))[0] / lengths
        return theta

    @cached_property
    def resolution(self) -> float:
        """A residual that rounding alone could cause, with room to spare."""
        theta = self._inside_prior(self.least_squares)
        size = np.abs(self.targets).max() + self._lengths @ np.abs(theta) / math.sqrt(len(self.targets))
        return 2.0**-40 * float(size + abs(self._regression.origin[self._i])) or 2.0**-500

    def _inside_prior(self, theta: Array) -> Array:
        step = theta - self.prior_center
        room = np.maximum(self.prior_radius * (1 - 2.0**-50) - 2.0**-51 * np.abs(self.prior_center), 0.0)
        return np.where(np.abs(step) <= room, theta, self.prior_center + np.clip(step, -room, room))

    def whitening(self, bound: float, use_prior: bool = True) -> Array:
        """Steps in theta, as columns, along which the plants that fit within ``bound`` extend about equally."""
        data = self._normal * (math.sqrt(self.free.sum() / len(self.targets)) / bound)
        prior = np.diag(1 / (self._lengths * np.where(self.free & use_prior, self.prior_radius, np.inf)))
        steps = np.zeros((len(self.free), self.free.sum()))
        steps[self.free] = np.linalg.inv(np.linalg.qr(np.vstack([prior, data])[:, self.free], mode="r"))
        return np.asarray(steps / self._lengths[:, None])

    def smallest_bound(self, with_noise: bool) -> Fit:
        """The Chebyshev fit, in floats. Noise may take up ``|A| noise``, with the least-squares fit's signs."""
        kept = self._regression.telling((self.targets - self.regressors @ self.least_squares)[:, None])
        while len(kept) < len(self.targets):
            fit = self._regression.part(kept).row(self._i)._chebyshev_fit(with_noise)
            errors = np.abs(self.targets - self.regressors @ fit.theta)
            if not len(missed := np.flatnonzero(errors > errors[kept].max())):
                return Fit(fit.theta, fit.bound, kept[fit.forcing])
            kept = np.union1d(kept, missed[np.argsort(errors[missed])[-_AT_ONCE:]])
        return self._chebyshev_fit(with_noise)

    def _chebyshev_fit(self, with_noise: bool) -> Fit:
        start = self._inside_prior(self.least_squares)
        residuals, count = self.targets - self.regressors @ start, len(self.targets)
        size = max(float(np.abs(residuals).max()), self.resolution)
        signed, own = (np.sign(start) * self.noise, self.own_noise) if with_noise else (0 * start, 0.0)
        steps = self.whitening(size)
        moves, absorbed, slack = self.regressors @ steps, signed @ steps, own + signed @ start
        # Over theta = start + steps z and t, minimise t subject to these blocks of rows:
        #   ±(residuals - moves z) <= size t + slack + absorbed z      each transition is explained
        #   ±(steps z - to_prior) <= prior radius                      the plant lies in the prior
        #   -size t <= own                                             only the signal's own noise can make t negative
        to_prior, prior_radius = self.prior_center[self.bounded] - start[self.bounded], self.prior_radius[self.bounded]
        H = np.vstack([moves - absorbed, -moves - absorbed, steps[self.bounded], -steps[self.bounded], 0 * absorbed])
        last = np.concatenate([np.full(2 * count, -size), np.zeros(2 * len(self.bounded)), [-size]])
        explained, in_prior = [slack + residuals, slack - residuals], [prior_radius + to_prior, prior_radius - to_prior]
        b = np.concatenate([*explained, *in_prior, [own]])
        program = Maximizer(np.column_stack([H, last]), b, scale=np.ones(H.shape[1] + 1))
        best = program.maximize(-np.eye(H.shape[1] + 1)[-1])
        theta = self._inside_prior(start + steps @ best.point[:-1])
        bound = np.abs(self.targets - self.regressors @ theta).max() - own - np.abs(signed) @ np.abs(theta)
        return Fit(theta, max(float(bound), 0.0), np.unique(best.rows[best.rows < 2 * count] % count))

    def _doubtful(self, theta: Array, bound: float) -> Array:
        """The transitions that outward rounding does not show to be explained, the worst last."""
        row = IntervalMatrix(theta)
        weights = IntervalMatrix.hstack([row, -np.eye(self._regression.n)[self._i]])
        allowed = (abs(row) * self.noise)._row_sums() + self.own_noise + bound
        sizes = np.concatenate([(block @ weights).magnitude for block in self._regression.enclosures()])
        rows = np.flatnonzero(~(sizes <= allowed.lower))
        return rows[np.argsort(sizes[rows])]

    def _exact_sample(self, t: int) -> tuple[Array, Fraction]:
        regression = self._regression
        deviations = _exact.fractions(regression.samples[t]) - _exact.fractions(regression.origin)
        regressors = [*deviations[: -regression.n], *[Fraction(1)] * regression.offset]
        return np.array(regressors, dtype=object), deviations[self._i - regression.n]

    def explain(self, fit: Fit, bound: float) -> Array | list[int]:
        """Exact: a row of a plant that explains every transition, or else transitions that none explains.

        With noise, "none" means none whose entries of A have the signs of the fit.
        """
        if not len(self._doubtful(fit.theta, bound)):
            return fit.theta
        noise, own = _exact.fractions(self.noise), Fraction(self.own_noise)
        signed, size = noise * np.sign(fit.theta).astype(int), len(self.free)
        rows = [([0] * size + [-1], own)]
        for k in np.flatnonzero(np.isfinite(self.prior_radius)):
            for sign in (1, -1):
                limit = sign * Fraction(self.prior_center[k]) + Fraction(self.prior_radius[k])
                rows.append(([sign * int(j == k) for j in range(size + 1)], limit))
        used: list[int] = []
        fresh = fit.forcing.tolist() or [0]
        while True:
            used += fresh
            for f, y in map(self._exact_sample, fresh):
                rows += [([*(f - signed), -1], own + y), ([*(-f - signed), -1], own - y)]
            H, b = (np.array(part, dtype=object) for part in zip(*rows, strict=True))
            point = Program(H, b).maximize([0] * size + [-1]).point
            if point[-1] > bound:
                return used
            theta, fresh = point[:-1], []
            allowed = Fraction(bound) + own + np.abs(theta) @ noise
            for t in self._doubtful(theta, bound)[::-1].tolist():
                f, y = self._exact_sample(t)
                if abs(y - f @ theta) > allowed:
                    fresh.append(t)
                if len(fresh) > size:
                    break
            if not fresh:
                return theta
