"""A candidate's controller, run on the rival model through set-point steps across its range."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._synthesis._asymptotic_tube import AsymptoticTube, ScaledModel
from setarith.internal import Array

from ._arx import ArxModel, LiftedArx

_TARGETS = (1.0, -1.0, 0.5, -0.5, 0.0)  # set points in turn, as shares of the range in each direction


class ValidationRun(NamedTuple):
    """What a run went through, in the units of the search. Each array is (steps, entries, runs side by side)."""

    miss: float  # the largest of a prediction, as a share of what the model allows
    signal: int  # the one that missed
    signals: Array
    inputs: Array  # as the plant receives them
    allowed: Array  # the error that the model allows in each modelled signal


def validation_run(tube: AsymptoticTube, arx: ArxModel, reach: float, sharpest: Array | None = None) -> ValidationRun:
    """The set points span ``reach`` of the distance to the limits.

    Each direction runs twice, side by side: under the gain alone, and with the inputs kicked as hard as the limits
    allow, as under a safety filter with a careless caller, and the measured signals going from end to end of their
    range as fast as they may. With ``sharpest`` the inputs get no kicks, and a change of the set point moves each by
    at most so much in a step, in the units of the search. The measured signals move all the same.
    """
    scaled, gain = tube.scaled, tube.gain
    plant, layout = scaled.plant, scaled.model.layout
    n, q, signals = plant.n, layout.modelled, layout.signals
    ends, axes = np.tile(reach * scaled.ends.T, 2), np.eye(n + plant.m) if plant.axes is None else plant.axes
    lifted, governor, rng = LiftedArx(arx, scaled), _Governor(scaled, gain, sharpest), np.random.default_rng(0)
    count = ends.shape[1]
    x, set_point, history = np.zeros((n, count)), np.zeros(ends.shape), lifted.at_rest(count)
    signs, kicked = np.zeros((signals - q + plant.m, count)), np.zeros((signals - q + plant.m, count), dtype=bool)
    kicked[: None if sharpest is None else signals - q, count // 2 :] = True
    worst, steps, measured, speed = np.zeros(q), [], np.zeros((signals - q, count)), _measured_speed(scaled)
    for share in np.repeat(_TARGETS, int(np.clip(5 * tube.time_constant, 20, 80))):
        turns = kicked & (rng.random(signs.shape) < thresholds.KICK_CHANCE)
        turns[: signals - q] &= measured == signs[: signals - q]  # or a slow signal would never reach an end
        signs = np.where(turns, np.sign(rng.random(signs.shape) - 0.5), signs)
        x[q:signals] = measured = signs[: signals - q].clip(measured - speed, measured + speed)
        set_point = governor.advance(x, set_point, share * ends)
        u = governor.pushed(x, set_point, set_point[n:] + gain @ (x - set_point[:n]), 2 * signs[signals - q :])
        pair = np.vstack([x, u])
        history = lifted.step(history, pair[lifted.held])
        x, allowed = plant.center @ pair, plant.radius[:q] @ np.abs(axes @ pair) + plant.disturbance[:q, None]
        steps.append((pair[:signals], pair[lifted.held[signals - q :]], allowed))
        misses = np.abs(history[:q] - x[:q]) / allowed
        worst, x[:q] = np.maximum(worst, np.nan_to_num(misses, nan=math.inf).max(axis=1)), history[:q]
        if worst.max() > thresholds.HOPELESS_MISS:
            break
    return ValidationRun(float(worst.max()), int(worst.argmax()), *map(np.array, zip(*steps, strict=True)))


def _measured_speed(scaled: ScaledModel) -> Array | float:
    """A column of how far each measured signal may move in a step, in the units of the search."""
    layout, change = scaled.model.layout, scaled.model.measured_change
    with np.errstate(over="ignore"):
        return (change / scaled.limits.scale[layout.modelled : layout.signals])[:, None] if len(change) else math.inf


class _Governor:
    """Moves the set point as fast as the nominal response under the gain keeps the limits: a reference governor."""

    def __init__(self, scaled: ScaledModel, gain: Array, sharpest: Array | None) -> None:
        stack = np.vstack([np.eye(scaled.plant.n), gain])
        rows = scaled.rows[~scaled.is_slow]  # a step's own input may change faster than those that are planned
        closed, responses = scaled.plant.center @ stack, [rows @ stack]
        for _ in range(thresholds.GOVERNOR_STEPS - 1):
            responses.append(responses[-1] @ closed)
        self._n, self._rows, self._center = scaled.plant.n, rows, scaled.plant.center
        self._jolt = np.hstack([-gain, np.eye(len(gain))]) / (np.inf if sharpest is None else sharpest[:, None])
        self._on_error, self._on_steady = np.vstack(responses), np.tile(rows, (thresholds.GOVERNOR_STEPS, 1))

    def _values(self, x: Array, set_point: Array) -> Array:
        return np.asarray(self._on_error @ (x - set_point[: self._n]) + self._on_steady @ set_point)

    def advance(self, x: Array, set_point: Array, target: Array) -> Array:
        """The steady (x, u) nearest to the target, on the way from the present one, that is safe to aim at."""
        move = target - set_point
        safe = _fraction(self._values(x, set_point), self._values(0 * x, move))
        return np.asarray(set_point + np.minimum(safe, 1 / np.abs(self._jolt @ move).max(axis=0).clip(1.0)) * move)

    def pushed(self, x: Array, set_point: Array, u: Array, push: Array) -> Array:
        """The input with as much of the push as is safe."""
        pair, change = np.vstack([x, u]), np.vstack([0 * x, push])
        now = _fraction(self._rows @ pair, self._rows @ change)
        later = _fraction(self._values(self._center @ pair, set_point), self._on_error @ self._center @ change)
        return np.asarray(u + np.minimum(now, later) * push)


def _fraction(values: Array, rates: Array) -> Array:
    """For each column, the largest share in [0, 1] of a move that takes no value further past 1."""
    return np.asarray(((1 - values).clip(0.0) / rates.clip(1e-12)).min(axis=0).clip(max=1.0))
