"""Static maps: the plant is linear in z = g(y) and v = f(u) h(z), where y and u are what the user sees.

These are plain floats, for the search and for display. The checker, the tie and the guard have their own arithmetic.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from setarith._numerics._kernel import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """An increasing function that is linear between its knots, and beyond the first and the last.

    >>> valve = Curve([0.0, 50.0, 100.0], [0.0, 10.0, 100.0])
    >>> float(valve.forward(25.0)), float(valve.inverse(55.0))
    (5.0, 75.0)
    """

    knots: Array  # in the user's units
    values: Array  # in mapped units

    def __post_init__(self) -> None:
        for name in ("knots", "values"):
            points = np.array(getattr(self, name), dtype=float)
            if points.ndim != 1 or len(points) < 2 or not (np.isfinite(points).all() and (np.diff(points) > 0).all()):
                raise ValueError(f"a curve's {name} must be two or more finite numbers, each above the one before")
            points.setflags(write=False)
            object.__setattr__(self, name, points)
        if len(self.knots) != len(self.values):
            raise ValueError(f"a curve has {len(self.knots)} knots, but {len(self.values)} values")

    @property
    def slopes(self) -> Array:
        return np.diff(self.values) / np.diff(self.knots)

    def forward(self, x: ArrayLike) -> Array:
        """From the user's units to mapped ones, entry by entry."""
        return _interpolated(x, self.knots, self.values)

    def inverse(self, z: ArrayLike) -> Array:
        """From mapped units to the user's, entry by entry."""
        return _interpolated(z, self.values, self.knots)


def _interpolated(points: ArrayLike, knots: Array, values: Array) -> Array:
    x = np.asarray(points, dtype=float)
    k = np.searchsorted(knots[1:-1], x, side="right")
    found: Array = values[k] + (x - knots[k]) * (np.diff(values) / np.diff(knots))[k]
    return found


class Gain(NamedTuple):
    """An input's effect is scaled by h = offset + slope * z[output], which is positive within the limits."""

    output: int
    offset: float
    slope: float

    def at(self, z: ArrayLike) -> Array:
        """h for mapped outputs, which lie along the last axis."""
        return self.offset + self.slope * np.asarray(z, dtype=float)[..., self.output]


class Maps(NamedTuple):
    """A curve for each output and each input, and a gain for each input. None is no map.

    The methods take arrays whose last axis holds the outputs and then any measured signals, or the inputs.
    """

    outputs: tuple[Curve | None, ...]
    inputs: tuple[Curve | None, ...]
    gains: tuple[Gain | None, ...]

    def mapped_signals(self, y: ArrayLike) -> Array:
        """z = g(y)."""
        return _by_column(y, self.outputs, "forward")

    def real_signals(self, z: ArrayLike) -> Array:
        """The y for which z = g(y)."""
        return _by_column(z, self.outputs, "inverse")

    def mapped_inputs(self, u: ArrayLike, z: ArrayLike) -> Array:
        """v = f(u) h(z)."""
        return _by_column(u, self.inputs, "forward") * self._gains_at(z)

    def real_inputs(self, v: ArrayLike, z: ArrayLike) -> Array:
        """The u for which v = f(u) h(z)."""
        return _by_column(np.asarray(v, dtype=float) / self._gains_at(z), self.inputs, "inverse")

    def _gains_at(self, z: ArrayLike) -> Array:
        return np.stack([np.ones(np.shape(z)[:-1]) if gain is None else gain.at(z) for gain in self.gains], axis=-1)

    def to_json(self) -> dict[str, Any]:
        """As a certificate stores them."""
        curves = {
            side: [curve and {"knots": curve.knots.tolist(), "values": curve.values.tolist()} for curve in found]
            for side, found in (("outputs", self.outputs), ("inputs", self.inputs))
        }
        gains = [
            g and {"output": int(g.output), "offset": float(g.offset), "slope": float(g.slope)} for g in self.gains
        ]
        return curves | {"gains": gains}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Maps:
        outputs, inputs = (tuple(curve and Curve(**curve) for curve in stored[side]) for side in ("outputs", "inputs"))
        return cls(outputs, inputs, tuple(gain and Gain(**gain) for gain in stored["gains"]))


def _by_column(points: ArrayLike, curves: tuple[Curve | None, ...], direction: str) -> Array:
    found = np.array(points, dtype=float)
    for k, curve in enumerate(curves):
        if curve is not None:
            found[..., k] = getattr(curve, direction)(found[..., k])
    return found
