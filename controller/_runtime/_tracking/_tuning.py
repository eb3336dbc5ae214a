"""All that a tracker needs beside the design, as fixed tables, with the tuning that the user left open."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from setarith.controller._runtime._horizon_search import Horizon, HorizonSearch
from setarith.controller._runtime._steady import cost_sizes, half_ranges, steady_map, steerable, tracked_signals
from setarith.internal import Array
from setarith.verify import Design

from ._law import Law, Tuning, closed_loop, linear_law, steady_load_map
from ._lead import leads
from ._nearest import HoldableSetPoints
from ._stability import growth_estimate, responses

_INPUT_WEIGHT, _LOAD_STEPS = 0.1, 1 / 0.3  # the briskest defaults, beside an output weight of 1
# Factors on those two, from brisk to gentle.
_GENTLER = (1, 1), (1, 2), (1, 4), (3, 4), (3, 8), (10, 8), (10, 16), (30, 16), (100, 32), (1000, 64)
_MOST_GROWTH = 0.95
_MOST_NOISE = 0.05  # the input's standard deviation due to noise, as a share of its half range


@dataclass(frozen=True, eq=False)
class TrackingTables(Law):
    """The linear law, and the numbers of the nearest set point that can be held. All are deviations."""

    tracked: tuple[int, ...]  # places among the signals
    tuning: Tuning
    steady_set_point: Array  # (n + m, tracked): the steady (x, u) for each unit set point
    steady_load: Array  # (n + m, signals): and for each unit load, or unit value of a measured signal
    set_point_unit: Array  # the distance between set points is Euclidean in these units
    horizon: int  # of the plans that show that a set point can be held
    lowest: Array  # each set point's range with no load, while the others stay put
    highest: Array
    lead: Array | float = math.inf  # the error of each tracked signal beyond which the law sees less of it


class _TriedTuning(NamedTuple):
    tuning: Tuning
    law: Law
    growth: float
    excess: float  # the larger of the growth and the noise, each over the most that is wanted


def tracking_tables(
    design: Design,
    tracked: Sequence[str] | str | None = None,
    output_weight: Any = None,
    input_weight: Any = None,
    load_steps: float | None = None,
    horizons: Sequence[Horizon] | None = None,
) -> TrackingTables:
    """The tables for `Tracker`'s arguments. ``horizons`` saves building them again. Raises `ValueError`."""
    sizes, stored = half_ranges(design), design.tracking
    places = tracked_signals(design, tracked)
    steady = _steady_maps(design, sizes, places)
    names = [design.state_names[k] for k in places]
    if output_weight is None:
        output_weight = _stored_output_weight(design, names)
    input_weight = stored.get("input_weight") if input_weight is None else input_weight
    load_steps = stored.get("load_steps") if load_steps is None else load_steps

    outputs = _weights(1.0 if output_weight is None else output_weight, "output_weight", names)
    inputs = _weights(_INPUT_WEIGHT if input_weight is None else input_weight, "input_weight", design.input_names)
    steps: Any = _LOAD_STEPS if load_steps is None else load_steps
    if isinstance(steps, bool) or not isinstance(steps, numbers.Real) or not 1 <= float(steps) < math.inf:
        raise ValueError(f"load_steps must be a finite number of at least 1, not {steps!r}")
    # What the user gave stays. An output weight alone is a wish for its ratio to the default input weight.
    weighted, timed = input_weight is not None or output_weight is not None, load_steps is not None
    factors = dict.fromkeys((1 if weighted else a, 1 if timed else b) for a, b in _GENTLER)
    tunings = [Tuning(outputs, a * inputs, b * float(steps)) for a, b in factors]
    tuning, law = _tuned(design, cost_sizes(design), places, steady, tunings)

    unit = sizes[places] * np.sqrt(outputs.min() / outputs)
    length, lowest, highest = _widest(design, horizons or HorizonSearch(design).horizons, steady, unit)
    return TrackingTables(
        **vars(law),
        tracked=tuple(places),
        tuning=tuning,
        steady_set_point=steady[0],
        steady_load=steady[1],
        set_point_unit=unit,
        horizon=length,
        lowest=lowest,
        highest=highest,
        lead=leads(design, law, places, np.maximum(-lowest, highest)),
    )


def _steady_maps(design: Design, sizes: Array, places: list[int]) -> tuple[Array, Array]:
    """The steady (x, u) for each unit set point and each unit load, or an error that names what cannot be held."""
    names, inputs = design.state_names, ", ".join(design.input_names)
    if not places:
        raise ValueError(f"no signal can be tracked: {inputs} cannot hold any away from the operating point")
    if (for_set_point := steady_map(design.center, sizes, places)) is not None:
        return for_set_point, steady_load_map(design, sizes, places)
    stuck = [k for k in places if steady_map(design.center, sizes, [k]) is None]
    listed = ", ".join(names[k] for k in stuck or places)
    cause = "away from the operating point" if stuck else "at independent set points"
    possible = [names[k] for k in steerable(design.center, sizes, design.modelled)]
    advice = f" Try tracked={possible}." if possible else ""
    raise ValueError(f"{listed} cannot be held {cause} by {inputs}.{advice}")


def _stored_output_weight(design: Design, names: list[str]) -> Any:
    """A stored list belongs to the stored names, or without those to all modelled signals."""
    weight = design.tracking.get("output_weight")
    owners = [design.state_names[k] for k in tracked_signals(design)] if isinstance(weight, list) else []
    owners = owners if design.tracking.get("tracked") else list(design.state_names[: design.modelled])
    if not isinstance(weight, list) or len(weight) != len(owners):
        return weight
    return [dict(zip(owners, weight, strict=True)).get(name, 1.0) for name in names]


def _weights(value: Any, subject: str, names: Sequence[str]) -> Array:
    with suppress(TypeError, ValueError, OverflowError):
        weights = np.broadcast_to(np.asarray(value, dtype=np.float64), len(names))
        if ((weights > 0) & (weights < math.inf)).all():
            return weights.copy()
    raise ValueError(f"{subject} must be one number above 0, or one for each of {', '.join(names)}, not {value!r}")


def _tuned(
    design: Design, sizes: Array, places: list[int], steady: tuple[Array, Array], tunings: list[Tuning]
) -> tuple[Tuning, Law]:
    """The first tuning that is robustly stable and quiet; failing that, the first that comes near the best."""
    tried = []
    for tuning in tunings:
        with suppress(np.linalg.LinAlgError, ValueError):
            law = linear_law(design, sizes, places, steady, tuning)
            growth = growth_estimate(closed_loop(design, law), design.uncertainty[0])
            excess = max(growth / _MOST_GROWTH, input_noise(design, sizes, law) / _MOST_NOISE)
            tried.append(_TriedTuning(tuning, law, growth, excess))
            if excess <= 1:
                return tuning, law
    if not tried:
        raise ValueError("no LQR gain was found for these weights: bring output_weight and input_weight closer")
    tried = [trial for trial in tried if trial.growth < 1] or tried
    least = min(trial.excess for trial in tried)
    return next((trial.tuning, trial.law) for trial in tried if trial.excess <= 1.25 * least)


def input_noise(design: Design, sizes: Array, law: Law) -> float:
    """The largest standard deviation of an input due to noise, as a share of its half range.

    Declared sensor noise is taken as white and uniform. The one-step error is taken as white too, with a bound of three
    standard deviations. For outputs it is mostly noise. For states half of it counts as a true disturbance.
    """
    loop, n, modelled = closed_loop(design, law), len(design.center), design.modelled
    errors = loop.entry[:, :modelled] * design.process_disturbance[:modelled] / (3 if design.outputs else 6)
    # A sensor's error v is first a one-step error of v, and then one of -A v.
    noise = np.diag(design.measurement_noise / math.sqrt(3))[:, :modelled]
    seen = loop.entry @ noise
    found = responses(loop, np.hstack([errors, loop.closed.center @ seen - loop.entry @ design.center[:, :n] @ noise]))
    if found is None:
        return math.inf
    return float((np.linalg.norm(loop.inputs @ np.hstack([seen, found]), axis=1) / sizes[n:]).max())


def _widest(
    design: Design, horizons: Sequence[Horizon], steady: tuple[Array, Array], unit: Array
) -> tuple[int, Array, Array]:
    """The horizon that holds the most, of a few, with each set point's lowest and highest value."""
    found, no_load = [], np.zeros(design.signals)
    for length in sorted({1, *(math.ceil(len(horizons) * share) for share in (0.25, 0.5, 0.75, 1))}):
        ends = np.zeros((2, len(unit)))
        for k in range(len(unit)):
            alone = HoldableSetPoints(design, horizons[length - 1], (steady[0][:, [k]], steady[1]), unit[[k]])
            for side, far in enumerate((-math.inf, math.inf)):
                end = alone.nearest(np.array([far]), no_load)
                ends[side, k] = 0.0 if end is None else end[0]
        found.append((float((np.abs(ends) / unit).sum()), length, ends))
    best = max(width for width, _, _ in found)
    length, ends = next((length, ends) for width, length, ends in found if width >= 0.9995 * best)
    return length, ends[0], ends[1]
