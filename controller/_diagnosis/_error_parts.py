"""The error of a linear model of a log, split by its causes.

Each cause is something that the model lacks. Its part is what the error shrinks by, on rows that the fit did not see,
once the model has it. What no regressor explains is the sensor's noise, or else a signal that the log does not hold.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._samples import ThinnedLog
from setarith.controller._validation._arx import ArxModel
from setarith.internal import Array
from setarith.problem.specification import Signals, Stretch

from ._spectra import driven, sensor_noise

_MOST_SAMPLES = 40_000  # of a long log, which bounds the memory that this takes
_SAMPLES = 6_000  # that are fitted: tens for each regressor, and quick
_FOLDS, _BLOCKS = 4, 48  # each fold holds out blocks from all over the log, so that a drift can be followed
_RIDGE = 1e-7  # on regressors of unit variance; it only keeps those that repeat each other solvable
_KNOTS = (0.05, 0.25, 0.5, 0.75, 0.95)  # the quantiles of a signal at which a curve may bend
_SEASONS = 6  # pieces of the log. What changes faster than from one to the next is a load, and no drift
_LONGER_MEMORY = (1, 2, 3, 5)  # steps back
_SPIKE_ECHO = 8  # steps for which a filter may still show a spike
_WORTH_NAMING = 0.05  # of the error that is left; by chance, further regressors save less
_FEWEST_SAMPLES = 60  # with fewer, a held-out error is itself noise


class Part(Enum):
    """Each value is the part's name in a sentence."""

    SPIKES = "isolated spikes"
    END_STOP = "an end stop"
    LATE_INPUT = "an input that is logged late"
    MEMORY = "dynamics that the model leaves out"
    CURVE = "a curve"
    DRIFT = "drift"
    NOISE = "sensor noise"
    MISSING = "a signal that is not logged"
    UNCERTAINTY = "the model's own uncertainty"


@dataclass(frozen=True, eq=False)
class ErrorParts:
    """Each array has a column for each modelled signal, in the user's units."""

    largest: Array  # of the errors
    shares: dict[Part, Array]  # of that; they add up to 1
    noise: Array  # the sensor's standard deviation
    regressors: Array  # of each sample, without spikes and with the input in its right row
    visited: Array  # (2, samples, signals): each of those samples' signals at its start and end

    def largest_among(self, rows: Array, signal: int) -> float:
        """The largest error of a fit to these samples alone."""
        targets = self.visited[1, rows, signal]
        return float(np.abs(targets - targets.mean() - _fitted(self.regressors[rows], targets)).max())


def error_parts(
    stretches: Sequence[Stretch],
    signals: Signals,
    structure: Structure,
    arx: ArxModel,
    *,
    spikes: Sequence[int],
    stops: tuple[Array, Array],
    is_late: bool,
) -> ErrorParts | None:
    """None if the log is too short. ``stops`` are the ends between which the modelled signals move freely."""
    q, every = len(arx.slopes), structure.every
    usable = [part for part in stretches if len(part.inputs) > (structure.transient + 1) * every]
    if not usable or len(values := ThinnedLog(usable, signals, every).samples(structure).values) < _FEWEST_SAMPLES:
        return None
    counts = [len(part.inputs) - (structure.transient + 1) * every + 1 for part in usable]
    is_taken = np.arange(len(values)) % (len(values) // _MOST_SAMPLES + 1) == 0
    values, taken = values[is_taken], np.split(is_taken, np.cumsum(counts)[:-1])
    own, targets = values[:, :-q], values[:, -q:]
    pieces = (_surroundings(part, rows, structure, arx, spikes) for part, rows in zip(usable, taken, strict=True))
    now, later, past, forced, is_spiked = map(np.concatenate, zip(*pieces, strict=True))
    visited, inputs = np.array([now[:, :q], targets]), later.shape[1]
    is_free = ~is_spiked & ((stops[0] <= visited) & (visited <= stops[1])).all(axis=(0, 2))
    if is_free.sum() < _FEWEST_SAMPLES:
        return None
    drops: dict[Part, Array] = {}
    first = _held_out(own, targets)
    left = whole = _size(first).clip(1e-300)

    def account(part: Part, size: Array) -> None:
        nonlocal left
        drops[part] = np.where(size < (1 - _WORTH_NAMING) * left, left - size, 0.0)
        left = left - drops[part]

    account(Part.SPIKES, _size(_held_out(own[~is_spiked], targets[~is_spiked])))
    own, targets, now, later, past, forced = (each[is_free] for each in (own, targets, now, later, past, forced))
    account(Part.END_STOP, _size(_held_out(own, targets)))
    own = np.hstack([own, later]) if is_late else own
    account(Part.LATE_INPUT, _size(errors := _held_out(own, targets)))
    # To a step response, past outputs would give away a load and a curve too.
    earlier = past.reshape(len(past), len(_LONGER_MEMORY), -1)[:, :, q * structure.step_response :]
    linear = np.hstack([own, now[:, q * structure.step_response :], earlier.reshape(len(past), -1)])
    account(Part.MEMORY, _size(_held_out(linear, targets)))
    # A curve and a drift can stand in for each other. So they share what both save, as each does alone.
    before, predicted = past[:, : now.shape[1]], _fitted(own, targets)
    if structure.step_response:
        now, before = (np.hstack([predicted, each[:, q:]]) for each in (now, before))
    bends, seasons = _curves(np.hstack([now, own[:, -inputs:]]), q, before, predicted), _drifts(now)
    sizes = [_size(_held_out(np.hstack([linear, *more]), targets)) for more in ([bends], [seasons], [bends, seasons])]
    curved, drifted = ((left - size).clip(0.0) for size in sizes[:2])
    account(Part.CURVE, np.min(sizes, axis=0))
    drops[Part.DRIFT] = drops[Part.CURVE] * drifted / (curved + drifted).clip(1e-300)
    drops[Part.CURVE] = drops[Part.CURVE] - drops[Part.DRIFT]
    noise = sensor_noise(stretches, arx)
    # A longer memory also averages the noise, and follows a load or a curve. Only what the inputs' past explains is
    # its own. The rest goes back to the noise, up to what that must cause, and then to the others by their sizes.
    dynamics = np.minimum(drops[Part.MEMORY], (_size(errors) - _size(_held_out(forced, errors))).clip(0.0))
    followed, drops[Part.MEMORY] = drops[Part.MEMORY] - dynamics, dynamics
    drops[Part.NOISE] = np.minimum(_noise_in_the_error(values, signals, structure, noise), left + followed)
    drops[Part.MISSING] = (left - drops[Part.NOISE]).clip(0.0)
    followed -= (drops[Part.NOISE] - left).clip(0.0)
    others = sum(drops[part] for part in (Part.CURVE, Part.DRIFT, Part.MISSING)) + np.zeros(q)
    for part in (Part.CURVE, Part.DRIFT, Part.MISSING):
        drops[part] += followed * np.divide(
            drops[part], others, out=np.full(q, part is Part.MISSING, float), where=others > 0
        )
    shares = {part: drop / whole for part, drop in drops.items()}
    return ErrorParts(np.abs(first).max(axis=0), shares, noise, own, visited[:, is_free])


def _size(errors: Array) -> Array:
    """Like a variance, so that independent parts add up, but with more weight on the errors that set a bound."""
    scale = np.abs(errors).max(axis=0).clip(1e-150)
    return np.asarray(
        scale**2 * ((errors / scale) ** thresholds.ERROR_POWER).mean(axis=0) ** (2 / thresholds.ERROR_POWER)
    )


def _surroundings(
    stretch: Stretch, taken: Array, structure: Structure, arx: ArxModel, spikes: Sequence[int]
) -> tuple[Array, ...]:
    """For each sample that is ``taken``: its row of (signals, inputs), the next step's input, earlier rows, what the
    inputs did before it, and whether a spike is near."""
    every, table = structure.every, np.hstack([stretch.signals[:-1], stretch.inputs])
    starts = structure.transient * every + np.flatnonzero(taken)
    backs = [lag * every for lag in _LONGER_MEMORY]
    past = np.hstack([table[(starts - back).clip(0)] for back in backs])
    lags = every * np.arange(-1, max(_LONGER_MEMORY[-1], min(structure.transient, _SPIKE_ECHO)) + 1)
    is_spiked = np.isin(stretch.rows, spikes)[(starts[:, None] - lags).clip(0)].any(axis=1)
    later = stretch.inputs[(starts + every).clip(max=len(table) - 1)]
    causes = np.hstack([driven(stretch, arx), table[:, len(arx.slopes) :]])
    forced = np.hstack([causes[(starts - back).clip(0)] for back in (0, *backs)])
    answer = causes[(starts + every).clip(max=len(table) - 1), : len(arx.slopes)]
    return table[starts], later, past, np.hstack([answer, forced]), is_spiked


def _standard(columns: Array) -> Array:
    return np.asarray(
        (columns - columns.mean(axis=0)) / np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0)
    )


def _curves(acting: Array, modelled: int, before: Array, predicted: Array) -> Array:
    """Bends in each signal and input and in the prediction, and gains that follow a modelled signal."""
    acting, before = _standard(acting), _standard(before)
    bent = np.hstack([acting, before, _standard(predicted)])
    bends = [(bent - knot).clip(0.0) for knot in np.quantile(bent, _KNOTS, axis=0)]
    others = np.hstack([acting[:, modelled:], before])
    return np.hstack([*bends, *(acting[:, [k]] * others for k in range(modelled))])


def _drifts(now: Array) -> Array:
    """An offset that wanders through the log, and gains that do so more slowly still."""
    time = np.linspace(0.0, 1.0, len(now))[:, None]
    gains = [(time - knot).clip(0.0) * _standard(now) for knot in (0.0, 1 / 3, 2 / 3)]
    return np.hstack([(time - np.arange(_SEASONS) / _SEASONS).clip(0.0), *gains])


def _solved(gram: Array, moments: Array, count: int) -> Array:
    return np.linalg.solve(gram + _RIDGE * count * np.eye(len(gram)), moments)


def _fitted(regressors: Array, targets: Array) -> Array:
    known = _standard(regressors)
    return np.asarray(known @ _solved(known.T @ known, known.T @ targets, len(known)))


def _held_out(regressors: Array, targets: Array) -> Array:
    """The error of each sample under a least-squares fit to the other folds."""
    known = np.column_stack([np.ones(len(targets)), _standard(regressors)])
    errors, places = targets - targets.mean(axis=0), np.arange(len(targets))
    folds, is_fitted = places * _BLOCKS // len(places) % _FOLDS, places % (len(places) // _SAMPLES + 1) == 0
    pieces = [(known[rows], errors[rows]) for rows in (is_fitted & (folds == fold) for fold in range(_FOLDS))]
    grams, moments = np.array([x.T @ x for x, _ in pieces]), np.array([x.T @ y for x, y in pieces])
    for fold in range(_FOLDS):
        slopes = _solved(grams.sum(axis=0) - grams[fold], moments.sum(axis=0) - moments[fold], is_fitted.sum())
        errors[folds == fold] -= known[folds == fold] @ slopes
    return np.asarray(errors)


def _noise_in_the_error(samples: Array, signals: Signals, structure: Structure, noise: Array) -> Array:
    """The size of the error that the sensors' noise alone causes, as the model also predicts from noisy values."""
    q, centred = len(noise), samples - samples.mean(axis=0)
    slopes = np.linalg.lstsq(centred[:, :-q], centred[:, -q:])[0]
    count = (structure.transient + 1) * structure.every + _SAMPLES
    read = np.zeros((count + 1, q + len(signals.measured)))
    read[:, :q] = noise * np.random.default_rng(0).standard_normal((count + 1, q))
    still = Stretch("", read, np.zeros((count, len(signals.inputs))), np.arange(count + 1), None)
    values = ThinnedLog([still], signals, structure.every).samples(structure).values
    return _size(values[:, -q:] - values[:, :-q] @ slopes)
