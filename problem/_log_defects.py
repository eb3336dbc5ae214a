"""Three common defects of a log: isolated spikes, a start-up, and an input that is logged one row late.

Each detector fits small least-squares models, and returns a value for one key of the problem file. These are
suggestions for the user. Nothing applies them unasked, and no claim rests on them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setarith.internal import Array

from ._log import Indices, Mask
from ._stretches import RowRange
from .specification import Stretch

_LAGS = 4  # rows of the past in each model
_FIT_ROWS = 20_000  # a longer log is sampled for the fit, and judged in full
_ROWS_PER_TERM = 5
_SPIKE = 7.0  # standard deviations of the usual error
_LESSER_SPIKE = 4.5  # the same, in a signal that is known to have spikes
_VISIBLE = 0.1  # standard deviations of the signal itself; a smaller spike must stand out more
_NEARBY = 12  # rows on each side, among which a spike stands alone
_MOST_SPIKES = 0.03  # as a share of the rows; more are the signal's nature
_EARLY = 0.25  # the share of a log within which a start-up ends


class _Joined(NamedTuple):
    """Stretches end to end, each column standardised, with a row of NaN after each stretch."""

    signals: Array
    inputs: Array  # NaN in a stretch's last row
    rows: Indices
    progress: Array  # how far each row lies into its log, from 0 to 1


class _Errors(NamedTuple):
    """One signal's errors of prediction from its own past and the inputs. NaN where the past is too short."""

    values: Array
    echo: Array  # the errors that a unit spike causes, in its own row and in those after it
    usual: float  # their standard deviation, leaving the outliers aside


def spike_rows(stretches: Sequence[Stretch]) -> list[int]:
    """The rows in which a signal jumps and is back at once, with no input to explain it: a value for ``skip_rows``.

    >>> from setarith.problem import Log, Problem
    >>> u = np.repeat(np.random.default_rng(0).normal(size=30), 10)
    >>> y = np.convolve(u, [0.0, *0.8 ** np.arange(40)])[:300] + 0.01 * np.sin(np.arange(300.0) ** 2)
    >>> y[99] += 2
    >>> spike_rows(Problem(data=Log(outputs=y, inputs=u), disturbance="estimate").stretches)
    [100]
    """
    if not stretches:
        return []
    log = _join(stretches)
    return sorted(set(log.rows[_spikes(log)].tolist()))


def startup_rows(stretches: Sequence[Stretch]) -> RowRange | None:
    """A value for ``rows`` that leaves out a beginning which the rest of the log does not explain, if there is one."""
    if not stretches:
        return None
    log = _join(stretches)
    log.signals[_spikes(log)] = np.nan
    late, end = log.progress > _EARLY, None
    for signal in log.signals.T:
        errors = _errors(signal, log.inputs, late)
        # The rest may just be too tame to show the whole plant. Then one model explains all the rows.
        overall = _errors(signal, log.inputs, np.ones_like(late), passes=1)
        if errors is None or overall is None or np.nanmax(np.abs(overall.values)) < _SPIKE * errors.usual:
            continue
        size = np.nan_to_num(np.abs(errors.values))
        worst = max(size[late].max(), 3 * errors.usual)
        if (size[log.progress <= _EARLY / 5] > 2.5 * worst).any():
            last = int(log.rows[~late & (size > 1.25 * worst)].max())
            end = last if end is None else max(end, last)
    return None if end is None else (end + 1, int(log.rows.max()))


def late_input(stretches: Sequence[Stretch]) -> int:
    """1 if the signals answer an input in that input's own row, and otherwise 0: what to add to ``input_shift``.

    Feedback links a row's signals to its input too. So the link counts only if the inputs ignore the signals' past,
    or if the row before and the input of the same row explain the signals by themselves.
    """
    if not stretches:
        return 0
    log = _join(stretches)
    log.signals[_spikes(log)] = np.nan  # the other defects would drown the link
    if rows := startup_rows(stretches):
        log.signals[log.rows < rows[0]] = np.nan
    y, u = log.signals[:_FIT_ROWS], log.inputs[:_FIT_ROWS]
    lags = range(1, _LAGS + 1 if len(y) >= _ROWS_PER_TERM * _LAGS * (y.shape[1] + u.shape[1]) else 2)
    past_y, past_u = lagged(y, lags), lagged(u, lags)
    if (own_row := _gain(y, np.hstack([past_y, past_u]), u).max()) < 0.1:
        return 0
    if (from_the_past := _gain(u, past_u, past_y).max()) < 0.002:
        return 1
    # Feedback that made so close a link would move the inputs whenever the signals move, unless they saturate.
    is_inside = (np.nanmin(u, axis=0) < u) & (u < np.nanmax(u, axis=0))
    rests = (is_inside[1:] & (u[1:] == u[:-1])).all(axis=1) & (np.abs(np.diff(y, axis=0)) > 0).any(axis=1)
    if own_row > 0.9 and from_the_past < 0.05 and rests.mean() > 0.05:
        return 1
    before_y, before_u = lagged(y, [1]), lagged(u, [1])
    needs_own_row = _gain(y, np.hstack([before_y, before_u]), u).max() > 0.5
    needs_row_before = _gain(y, np.hstack([before_y, u]), before_u).max() > 0.01
    excited = _gain(u, u[:, :0], before_y).max() < 0.99 and _gain(u, u[:, :0], y).max() < 0.99
    return int(y.shape[1] > u.shape[1] and needs_own_row and excited and not needs_row_before)


def lagged(values: Array, lags: Sequence[int]) -> Array:
    """The columns delayed by each number of rows, side by side. NaN where that reaches outside the table."""
    count, width = values.shape
    result = np.full((count, len(lags), width), np.nan)
    for k, lag in enumerate(lags):
        if lag < count:
            result[lag:, k] = values[: count - lag]
    return result.reshape(count, -1)


def _join(stretches: Sequence[Stretch]) -> _Joined:
    starts = np.cumsum([0] + [len(stretch.rows) + 1 for stretch in stretches])
    signals = np.full((starts[-1], stretches[0].signals.shape[1]), np.nan)
    inputs = np.full((starts[-1], stretches[0].inputs.shape[1]), np.nan)
    rows, progress = np.zeros(starts[-1], dtype=np.intp), np.ones(starts[-1])
    first = {stretch.name: stretch.rows[0] for stretch in reversed(stretches)}
    last = {stretch.name: stretch.rows[-1] for stretch in stretches}
    for start, stretch in zip(starts, stretches, strict=False):
        span = slice(start, start + len(stretch.rows))
        signals[span], inputs[start : span.stop - 1], rows[span] = stretch.signals, stretch.inputs, stretch.rows
        progress[span] = (stretch.rows - first[stretch.name]) / max(last[stretch.name] - first[stretch.name], 1)
    return _Joined(standardised(signals), standardised(inputs), rows, progress)


def standardised(values: Array) -> Array:
    """Each column with mean 0, and with standard deviation 1 unless it is constant."""
    centred = values - np.nanmean(values, axis=0)
    centred /= np.maximum(np.nanmax(np.abs(centred), axis=0), np.finfo(float).tiny)  # squares must not underflow
    return np.asarray(centred / np.maximum(np.nanstd(centred, axis=0), np.finfo(float).tiny))


def _gain(targets: Array, given: Array, added: Array) -> Array:
    """For each target, the share of its error under ``given`` that ``added`` removes, beyond what chance would."""
    complete = ~np.isnan(np.hstack([targets, given, added])).any(axis=1)
    fewer = np.column_stack([np.ones(complete.sum()), given[complete]])
    more = np.hstack([fewer, added[complete]])
    if len(more) < 2 * more.shape[1] + 5:
        return np.zeros(targets.shape[1])
    errors = [targets[complete] - X @ np.linalg.lstsq(X, targets[complete], rcond=None)[0] for X in (fewer, more)]
    before, after = (np.mean(error**2, axis=0) + 1e-20 for error in errors)
    terms = added.shape[1]
    chance = (terms + 4 * np.sqrt(2 * terms) + 4) / (len(more) - fewer.shape[1])  # far in the tail of chi-squared
    return np.asarray(1 - after / before - chance)


def _errors(signal: Array, inputs: Array, fitted_on: Mask, passes: int = 4) -> _Errors | None:
    """Each pass after the first leaves out the rows that outliers touch. None if the log is too short to tell."""
    table = np.column_stack([signal, inputs])
    lags = np.arange(1, _LAGS + 1)
    holes = np.convolve(np.isnan(table).any(axis=1), [0] + [1] * _LAGS)[: len(table)]
    usable = np.flatnonzero((holes == 0) & ~np.isnan(signal) & fitted_on)
    usable = usable[usable >= _LAGS]
    if len(usable) < _ROWS_PER_TERM * (_LAGS * table.shape[1] + 1):
        return None
    usable = usable[:: len(usable) // _FIT_ROWS + 1]
    X = np.column_stack([table[usable[:, None] - lags].reshape(len(usable), -1), np.ones(len(usable))])
    # A sensor that mostly shows the same count has errors of one count, however rare they are.
    steps = np.abs(np.diff(signal))
    counts = np.unique(steps[steps > 0])
    floor = max(counts[0] / 3 if len(counts) and len(np.unique(signal[usable])) > 4 else 0.0, 1e-7)

    kept = np.ones(len(usable), dtype=bool)
    for _ in range(passes):
        terms = np.linalg.lstsq(X[kept], signal[usable][kept], rcond=None)[0]
        size = np.abs(signal[usable] - X @ terms)
        usual = max(float(np.quantile(size, 0.9)) / 1.645, floor)
        wild = np.convolve(size > 4 * usual, np.ones(_LAGS + 1))[: len(size)] > 0
        if wild.mean() > 0.5:
            break
        kept = ~wild
    weights = terms[:-1].reshape(_LAGS, -1)
    errors = signal - terms[-1]
    for lag, weight in enumerate(weights, 1):
        errors -= lagged(table @ weight[:, None], [lag])[:, 0]
    return _Errors(errors, np.concatenate([[1.0], -weights[:, 0]]), usual)


def _spikes(log: _Joined) -> Mask:
    found = np.zeros(len(log.rows), dtype=bool)
    for signal in log.signals.T:
        errors = _errors(signal, log.inputs, np.ones(len(signal), dtype=bool))
        if errors is not None and _spikes_above(_SPIKE, signal, errors):
            found[_spikes_above(_LESSER_SPIKE, signal, errors) or _spikes_above(_SPIKE, signal, errors)] = True
    return found


def _spikes_above(deviations: float, signal: Array, errors: _Errors) -> list[int]:
    """A spike is an error whose echo follows, since the plant goes on as if it had not been. A real push has none."""
    left, echo = np.append(errors.values, np.full(_LAGS, np.nan)), errors.echo
    least, most = deviations * errors.usual, max(_MOST_SPIKES * len(signal), 2)
    candidates = np.flatnonzero(np.nan_to_num(np.abs(left)) > least)
    if len(candidates) > len(echo) * most:
        return []
    heights = {}
    for t in candidates.tolist():
        window = left[t : t + len(echo)]
        if abs(window[0]) <= least or np.isnan(window).any():
            continue
        height = window @ echo / (echo @ echo)
        rest = window - height * echo
        above_neighbours = signal[t] - (signal[t - 1] + signal[t + 1]) / 2
        if rest @ rest < 0.25 * (window @ window) and above_neighbours / height > 0.6:
            heights[t] = abs(height)
            window[:] = rest
    nearby = {t: np.nanmax(np.abs(left[max(t - _NEARBY, 0) : t + _NEARBY + 1])) for t in heights}
    spikes = [t for t, height in heights.items() if height > (2 if height > _VISIBLE else 6) * nearby[t]]
    return spikes if len(spikes) <= most else []
