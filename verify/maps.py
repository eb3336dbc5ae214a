"""Static maps: the plant is linear in z = g(y) and v = f(u) h(z), where y and u are what the user sees.

These are plain floats, for the search and for display. The checker, the tie and the guard have their own arithmetic.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from setarith.internal import Array

    from ._design import Design

MAPPED_UNIT = "in mapped units"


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
        return np.asarray(self.offset + self.slope * np.asarray(z, dtype=float)[..., self.output])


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


def _by_column(points: ArrayLike, curves: tuple[Curve | None, ...], direction: str) -> Array:
    found = np.array(points, dtype=float)
    for k, curve in enumerate(curves):
        if curve is not None:
            found[..., k] = getattr(curve, direction)(found[..., k])
    return found


@dataclass(frozen=True, eq=False)
class Wrap:
    """What a checked certificate puts around a ``design`` in mapped units. docs/certificate.md describes ``stored``."""

    design: Design
    stored: dict[str, Any]

    @cached_property
    def maps(self) -> Maps:
        outputs, inputs = (
            tuple(each and Curve(each["knots"], each["values"]) for each in self.stored[side])
            for side in ("outputs", "inputs")
        )
        gains = [each and each["gain"] for each in self.stored["inputs"]]
        return Maps(outputs, inputs, tuple(g and Gain(g["output"], g["offset"], g["slope"]) for g in gains))

    @cached_property
    def places(self) -> dict[int, dict[str, Any]]:
        """What is stored for each mapped signal and input, by its place in (x, u)."""
        found = [*enumerate(self.stored["outputs"]), *enumerate(self.stored["inputs"], len(self.design.center))]
        return {k: each for k, each in found if each}

    def real(self, pairs: Array) -> Array:
        """Each (x, u) along the last axis, with its signals and inputs in the user's units."""
        x, v = np.split(pairs, [len(self.design.center)], axis=-1)
        return np.concatenate([self.maps.real_signals(x), self.maps.real_inputs(v, x)], axis=-1)

    @cached_property
    def outside(self) -> Design:
        """The design as the plant sees it: its limits, ranges, actuator, operating point and units are the user's.

        Its other numbers are still in mapped units, so it serves only to show and to test those.
        """
        design, places, (n, p) = self.design, self.places, self.design.center.shape
        axes, fields = np.eye(p), dict[str, Any]()
        for kind, part in (("state", slice(0, n)), ("input", slice(n, p)), ("joint", slice(0, p))):
            H, b = getattr(design, f"{kind}_limits_H"), getattr(design, f"{kind}_limits_b")
            rows = [(h, end) for h, end in zip(H @ axes[part], b, strict=True) if not h[list(places)].any()]
            for k, each in places.items():
                if kind != "joint" and part.start <= k < part.stop:
                    rows += [(axes[k], each["range"][1]), (0.0 - axes[k], -each["range"][0])]
                elif kind == "joint" and k >= n and each["change_max"] is not None:
                    change = axes[k] - axes[design.signals + [*design.memory].index((k, 0.0))]  # type: ignore[arg-type]
                    rows += [(change, each["change_max"]), (0.0 - change, each["change_max"])]
            fields[f"{kind}_limits_H"] = np.reshape([h for h, _ in rows], (-1, p))[:, part]
            fields[f"{kind}_limits_b"] = np.array([end for _, end in rows], dtype=float)
        names, grids = design.state_names + design.input_names, enumerate(design.input_resolution, n)
        origin = self.real(np.append(design.operating_state, design.operating_input))
        extent = np.append(design.state_range, design.input_range)
        for k, each in places.items():
            extent[k] = np.ptp(each["range"])
        return replace(
            design,
            **fields,
            operating_state=origin[:n],
            operating_input=origin[n:],
            state_range=extent[:n],
            input_range=extent[n:],
            input_resolution=np.array([places[k]["resolution"] if k in places else step for k, step in grids], float),
            units=design.units | {names[k]: str(each.get("unit") or "") for k, each in places.items()},
        )

    @cached_property
    def asked(self) -> tuple[Array, Array]:
        """The limits that were asked for, as ``H (x, u) <= b`` in mapped units. Each curve goes on beyond its ends."""
        design, (n, p) = self.design, self.design.center.shape
        H = np.vstack([design.state_limits_H @ np.eye(n, p), design.input_limits_H @ np.eye(p - n, p, n)])
        b, axes = np.append(design.state_limits_b, design.input_limits_b), np.eye(p)
        rows = [(h, end) for h, end in zip(H, b, strict=True) if not h[list(self.places)].any()]
        for k, each in self.places.items():
            curve, gain = Curve(each["knots"], each["values"]), each.get("gain") if k >= n else None
            output, offset, slope = (k, 1.0, 0.0) if gain is None else (gain[name] for name in Gain._fields)
            for sign, limit, end in zip((-1, 1), each["limits"], each["range"], strict=True):
                most = sign * curve.forward(end if limit is None else limit)
                rows.append((sign * axes[k] - most * slope * axes[output], most * offset))
        return np.array([h for h, _ in rows]), np.array([end for _, end in rows])

    @cached_property
    def typical(self) -> Design:
        """For tuning: the design with the rate that each mapped input has on average, where plans have the least."""
        bounds = self.design.joint_b.copy()
        for k, (curve, each) in enumerate(zip(self.maps.inputs, self.stored["inputs"], strict=True)):
            if curve is not None and each["change_max"] is not None:
                slope = np.ptp(curve.forward(each["range"])) / np.ptp(each["range"])
                bounds[self.design.joint_H[:, len(self.design.center) + k] != 0] = slope * each["change_max"]
        return replace(self.design, joint_b=bounds)
