"""Columns that say nothing of their own: flags, copies, and exact sums of others."""

import itertools

import numpy as np

from setarith.internal import Array
from setarith.problem._log import Mask
from setarith.problem._log_defects import standardised

from . import _names
from ._columns import Survey

_EXACT = 1e-6  # of a column's variance: a relation that leaves less is arithmetic, and not the plant
_SAME = 2e-5  # the same for two columns alone, of which one may be rounded
_RARE = 0.01  # the share of rows in which a flag such as "saturated" is raised
_FLAG_LEVELS = 5
_LAGS = (1, 2, 3)  # rows by which a copy may be late
_FEW = 20  # columns of which every pair can be compared in full


def is_held(values: Array) -> bool:
    """Whether the signal mostly stays as it is, and then jumps: further than a slow sensor's next count would."""
    steps = np.abs(np.diff(standardised(values[:, None])[:, 0]))
    steps = steps[~np.isnan(steps)]
    return bool(len(steps) and steps.any() and np.mean(steps == 0) > 0.45 and steps[steps > 0].mean() > 0.5)


def is_drawn(values: Array) -> bool:
    """Whether the signal is free of noise and bends in few rows, as steps and ramps from a program do."""
    steps = np.diff(standardised(values[:, None])[:, 0])
    bends, steps = np.abs(np.nan_to_num(np.diff(steps))), np.abs(np.nan_to_num(steps))
    if not bends.any() or np.mean(bends < 0.03 * np.sqrt(np.mean(bends**2))) < 0.45:
        return False
    count = steps[steps > 0].min()  # a slow sensor, too, bends in few rows, but then by one count
    return bool(count > 0.5 or np.median(bends[bends > count / 2]) > 1.5 * count) if (bends > count / 2).any() else True


def is_flag_like(values: Array) -> bool:
    """Whether it takes only a few small whole numbers. An input that is switched on and off does too."""
    levels = np.unique(values[~np.isnan(values)])
    return bool(len(levels) <= _FLAG_LEVELS and (levels % 1 == 0).all() and np.abs(levels).max() < 10)


def drop_copies(survey: Survey, window: dict[int, Array]) -> Mask:
    """Set aside flags and copies, and return the rows in which no rare flag is raised.

    ``window`` holds the rows of each signal that are looked at.
    """
    ordinary = np.ones(len(next(iter(window.values()))), dtype=bool)
    for index, values in window.items():
        raised = np.nan_to_num(np.abs(values - np.nanmedian(values))) > 0
        if len(survey.signals) <= 2:
            break
        if raised.mean() <= _RARE:
            survey.drop(index, "it is a flag: it has one value in nearly all rows")
            ordinary &= ~raised
        elif _names.is_flag(survey.sources[index].name) and len(np.unique(values[raised])) < 4 * _FLAG_LEVELS:
            survey.drop(index, "it looks like a flag")

    for first, second in _alike({index: window[index] for index in survey.signals}):
        if first in survey.signals and second in survey.signals:
            _drop_twin(survey, window, first, second)
    return ordinary


def _alike(columns: dict[int, Array]) -> list[tuple[int, int]]:
    """The pairs that may be twins: of many, those whose changes go together, at once or a few rows apart."""
    if len(columns) <= _FEW:
        return list(itertools.combinations(columns, 2))
    steps = np.nan_to_num(np.diff(standardised(np.column_stack(list(columns.values()))), axis=0))
    steps = (steps / (np.linalg.norm(steps, axis=0) + 1e-300)).astype(np.float32)
    close = np.any([np.abs(steps[lag:].T @ steps[: max(len(steps) - lag, 0)]) > 0.9 for lag in (0, *_LAGS)], axis=0)
    indices = list(columns)
    return [(indices[i], indices[j]) for i, j in np.argwhere(np.triu(close | close.T, 1))]


def drop_sums(survey: Survey, window: dict[int, Array], ordinary: Mask) -> None:
    """Set aside what follows exactly from other columns in the ordinary rows."""
    while len(survey.signals) > 2 and (relation := _exact_relation({i: window[i][ordinary] for i in survey.signals})):
        if not _drop_from_relation(survey, window, relation):
            break


def _drop_twin(survey: Survey, window: dict[int, Array], first: int, second: int) -> None:
    a, b = window[first], window[second]
    pair = np.column_stack([a, b])
    pair = pair[~np.isnan(pair).any(axis=1)]
    if np.array_equal(a, b, equal_nan=True):
        survey.drop(second, f"it repeats {survey.label(first)}")
    elif len(pair) > 9 and 1 - np.mean(standardised(pair).prod(axis=1)) ** 2 < _SAME and not _tracks(a, b):
        kept, copy = (second, first) if len(np.unique(pair[:, 1])) > len(np.unique(pair[:, 0])) else (first, second)
        survey.drop(copy, f"it repeats {survey.label(kept)} on another scale")
    elif len(survey.signals) > 2:
        for (early, late), lag in itertools.product([(first, second), (second, first)], _LAGS):
            steps = window[late][lag:] - window[early][:-lag]
            if np.count_nonzero(steps == 0) > max(9, len(steps) / 2) and not np.nan_to_num(steps).any():
                survey.drop(late, f"it repeats an earlier row of {survey.label(early)}")
                return


def _tracks(a: Array, b: Array) -> bool:
    """Whether one closely follows the other on the same scale, but later, as an output does its set point."""
    gap, rate = (a - b)[1:], np.diff(a + b)
    both = ~np.isnan(gap + rate)
    close = np.nanstd(gap) < 0.1 * np.nanstd(a) and np.nanstd(gap) > 0 and np.nanstd(rate) > 0
    return bool(close and abs(np.mean(standardised(np.column_stack([gap, rate])[both]).prod(axis=1))) > 0.7)


def _exact_relation(columns: dict[int, Array]) -> dict[int, float]:
    """Weights under which three or more columns add up to a constant, with the largest 1. Empty if there are none."""
    table = np.column_stack(list(columns.values()))
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < 3 * table.shape[1] + 10 or not np.ptp(table, axis=0).all():
        return {}
    z = standardised(table)
    for last in range(2, z.shape[1]):
        weights = np.linalg.lstsq(z[:, :last], z[:, last], rcond=None)[0]
        if np.mean((z[:, last] - z[:, :last] @ weights) ** 2) < _EXACT:
            weights = np.append(weights, -1.0)
            members = np.flatnonzero(np.abs(weights) > 0.01)
            raw = weights[members] / np.ptp(table[:, members], axis=0) * np.ptp(z[:, members], axis=0)
            if len(members) >= 3:
                return dict(zip(np.array(list(columns))[members].tolist(), raw / np.abs(raw).max(), strict=True))
    return {}


def _drop_from_relation(survey: Survey, window: dict[int, Array], relation: dict[int, float]) -> bool:
    """Drop what a controller or a spreadsheet computed. False if that cannot be told from what it was computed from."""
    members = list(relation)
    held = [i for i in members if is_drawn(window[i]) or _names.is_set_point(survey.sources[i].name)]
    held = sorted(held, key=lambda i: np.count_nonzero(np.diff(window[i])))[:1]
    named = [i for i in members if _names.is_derived(survey.sources[i].name)]
    weights = np.abs(list(relation.values()))
    is_sum = len(members) == 3 and weights.min() > 0.99
    is_mean = np.count_nonzero(weights > 0.99) == 1 and np.allclose(np.sort(weights)[:-1], 1 / (len(members) - 1), 0.01)

    def drop(index: int, what: str) -> None:
        others = " and ".join(survey.label(i) for i in members if i != index)
        survey.drop(index, f"it is {what}: {others} give it exactly")

    if is_sum and held and len(survey.signals) > 3:
        total = next(i for i in members if sum(relation[i] * relation[j] > 0 for j in members) == 1)
        rest = [i for i in members if i not in held]
        # Either set point = output + error, of which the output is the smoother, or total = held part + the rest.
        smoothest = min(rest, key=lambda i: (i in named, np.nanvar(np.diff(window[i]))))
        kept = smoothest if total in held or named else total
        drop(held[0], "a set point, or one part of a sum")
        drop(next(i for i in rest if i != kept), "a set point's error, or one part of a sum")
    elif named:
        drop(named[-1], "computed")
    elif held and not is_sum:
        drop(held[0], "a set point")
    elif (is_sum or is_mean) and len(survey.signals) > len(members):
        drop(members[int(weights.argmax())] if is_mean else members[-1], "computed")
    else:
        survey.doubts.append(
            f"{' and '.join(map(survey.label, members))} are tied exactly in each row. If a controller did that, the "
            "log cannot show what the input does: repeat the experiment with some noise added to the input."
        )
        return False
    return True
