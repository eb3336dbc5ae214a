"""What the rival model shows at each frequency: the sensors' noise, and a resonance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve

from setarith.controller._validation._arx import ArxModel
from setarith.internal import Array
from setarith.problem.specification import Stretch

_LONGEST = 20_000  # rows of a stretch that are looked at
_FREQUENCIES = 1_500  # evenly in their logarithm, which resolves a damping ratio of 0.005
_FEWEST_SWINGS = 8  # of a resonance in the log
_PEAK = 2.5  # times the gain on either side of it; a second-order plant has that at a damping ratio of 0.2
_BAND = 1.25  # the factor on its frequency within which a swing belongs to a resonance
_LEAST_POWER = 0.1  # of an output's variance in that band, or the peak is the fit's own
_FROM_THE_INPUTS = 0.5  # of that power, or it is a periodic load


class Resonance(NamedTuple):
    signal: int
    period: float  # in rows
    peak: float  # times the least gain at lower frequencies
    damping: float  # ratio, from the peak's width


def _responses(arx: ArxModel, frequencies: Array) -> tuple[Array, Array]:
    """At each frequency, in radians a row: from the innovations, and from the other columns, to the modelled ones."""
    q, turns = len(arx.slopes), np.exp(-1j * np.outer(frequencies, np.arange(1, arx.order + 1)))
    sums = np.einsum("fl,qlw->fqw", turns, arx.slopes.reshape(q, arx.order, -1))
    shaping = np.linalg.pinv(np.eye(q) - sums[:, :, :q])
    return shaping, shaping @ sums[:, :, q:]


def _table(stretches: Sequence[Stretch]) -> Array:
    longest = max(stretches, key=lambda part: len(part.inputs))
    return np.hstack([longest.signals[:-1], longest.inputs])[:_LONGEST]


def driven(stretch: Stretch, arx: ArxModel) -> Array:
    """For each row: about how far the inputs and measured signals alone have moved the modelled ones."""
    q, causes = len(arx.slopes), np.hstack([stretch.signals[:-1], stretch.inputs]) - arx.mean
    frequencies = np.linspace(0.0, np.pi, _FREQUENCIES + 1)
    impulses = np.fft.irfft(_responses(arx, frequencies)[1], axis=0)
    columns = [oaconvolve(causes[:, q:], impulses[:, k], axes=0)[: len(causes)].sum(axis=1) for k in range(q)]
    return np.column_stack(columns)


def sensor_noise(stretches: Sequence[Stretch], arx: ArxModel) -> Array:
    """Its standard deviation: the floor, at high frequencies, of what the inputs leave unexplained."""
    table, q = _table(stretches), len(arx.slopes)
    windows = sliding_window_view(table[:-1] - arx.mean, arx.order, axis=0)[:, :, ::-1].transpose(0, 2, 1)
    innovations = table[arx.order :, :q] - windows.reshape(len(windows), -1) @ arx.slopes.T - arx.constant
    shaping = _responses(arx, np.linspace(np.pi / 2, np.pi, 32))[0]
    covariance = innovations.T @ innovations / len(innovations)
    power = np.einsum("fij,jk,fik->fi", shaping, covariance, shaping.conj()).real
    return np.asarray(np.sqrt(np.minimum(np.median(power, axis=0), np.diag(covariance)).clip(0.0)))


def resonance(stretches: Sequence[Stretch], arx: ArxModel) -> Resonance | None:
    """The sharpest peak of the gain from the inputs, at which the log really swings."""
    table, q, m = _table(stretches), len(arx.slopes), stretches[0].inputs.shape[1]
    frequencies = np.geomspace(min(2 * np.pi * _FEWEST_SWINGS / len(table), 1.0), np.pi, _FREQUENCIES)
    gains = np.linalg.norm(_responses(arx, frequencies)[1][:, :, -m:] * table[:, -m:].std(axis=0), axis=2)
    lines = np.fft.rfft((table - table.mean(axis=0)) * np.hanning(len(table))[:, None], axis=0)[1:]
    at = 2 * np.pi * np.fft.rfftfreq(len(table))[1:]
    found = []
    for k, gain in enumerate(gains.T.clip(1e-300)):
        lower, higher = np.minimum.accumulate(gain), np.minimum.accumulate(gain[::-1])[::-1]
        is_top = (gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]) & (gain > _PEAK * np.maximum(lower, higher))[1:-1]
        for top in np.flatnonzero(is_top) + 1:
            band, centre = np.abs(np.log(at / frequencies[top])) < np.log(_BAND), frequencies[top]
            power, forced = np.abs(lines[:, k]) ** 2, (_responses(arx, at[band])[1][:, k] * lines[band, q:]).sum(axis=1)
            missed = (np.abs(lines[band, k] - forced) ** 2).sum()
            if power[band].sum() > _LEAST_POWER * power.sum() and missed < (1 - _FROM_THE_INPUTS) * power[band].sum():
                outside = frequencies[gain < gain[top] / np.sqrt(2)]
                width = outside[outside > centre].min() - outside[outside < centre].max()
                found.append(Resonance(k, 2 * np.pi / centre, gain[top] / lower[top], width / centre / 2))
    return min(found, key=lambda each: each.damping, default=None)
