"""The fields of a `Problem`, checked and put in one form."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from setarith.internal import Array, half_widths, inputs as _inputs

from ._disturbance import range_fields
from ._model_outputs import output_advice
from ._size import MAX_HORIZON, MAX_STATES, checked_horizon
from ._sources import PlantSources, listed_names
from ._stretches import RowRange, rows_within

MAX_INPUTS = 20
MAX_ROWS = 5_000  # of the terminal set, and of each kind of limit
MAX_ORDER = 20  # stages of memory for one signal
MAX_DELAY = 100  # steps of dead time, and of computing delay
_MAX_COUNT = 10**9  # of rows

_CHOICES = {
    "method": ("set-membership", "data-driven", "correlated", "validated"),
    "tube": ("zonotope", "interval"),
    "precision": ("double", "single"),
}
_NO_STATE = "the state is then the controller's memory, which the design chooses"
# Each field that only one kind of problem has, with what to do about it in the other kind.
_STATES_ONLY = {
    "state_min": "give output_min",
    "state_max": "give output_max",
    "operating_state": "give operating_output",
    "measurement_noise": "the disturbance bound covers the sensors' noise",
    **dict.fromkeys(("state_H", "state_b"), "give output_min and output_max"),
    **dict.fromkeys(("gain", "terminal_H", "terminal_b", "initial_state", "initial_min", "initial_max"), _NO_STATE),
}
_OUTPUTS_ONLY = {
    "order": "states need no memory",
    "delay": "give input_delay, or list the columns as outputs",
}

Fields = dict[str, Any]


def validated(given: Mapping[str, Any], plant: PlantSources) -> Fields:
    """Every field in its one form. Raises ValueError or TypeError, with the field's name, for what does not fit."""
    fields = dict(given)
    n, m = len(plant.state_names + plant.measured_names), len(plant.input_names)
    if not (1 <= n <= MAX_STATES and 1 <= m <= MAX_INPUTS):
        raise ValueError(f"the plant has {n} states and {m} inputs; 1 to {MAX_STATES} and 1 to {MAX_INPUTS} work")
    fields["model"] = plant.model
    fields["outputs"] = plant.state_names if plant.has_outputs else None
    fields["measured"] = plant.measured_names or (None if fields["measured"] is None else ())
    for check in (_kind, _options, _memory, _row_choice, _disturbance, _arrays, _limits, _actuators, _tracking):
        check(fields, plant)
    fields["max_horizon"] = checked_horizon(fields, plant)
    _check_combinations(fields, plant)
    return fields


def _kind(fields: Fields, plant: PlantSources) -> None:
    """Refuse what belongs to a problem of the other kind, unless it says nothing."""
    kind, foreign = ("outputs", _STATES_ONLY) if plant.has_outputs else ("states", output_advice(plant) | _OUTPUTS_ONLY)
    idle = {"state_min": -np.inf, "state_max": np.inf, "output_min": -np.inf, "output_max": np.inf}
    idle["measurement_noise"] = 0.0
    for name, advice in foreign.items():
        if fields[name] is not None and not (name in idle and (_doubles(fields, name) == idle[name]).all()):
            raise ValueError(f"{name} cannot be given with {kind}: {advice}")
        fields[name] = None


def _options(fields: Fields, plant: PlantSources) -> None:
    defaults = {"method": "set-membership", "every": 1}
    for name, default in ({"method": "correlated"} if plant.has_outputs else defaults).items():
        if fields[name] is None:
            fields[name] = default
    for name, choices in _CHOICES.items():
        if not isinstance(fields[name], str) or fields[name] not in choices:
            listed = ", ".join(f'"{choice}"' for choice in choices[:-1])
            raise ValueError(f'{name} must be {listed} or "{choices[-1]}", not {fields[name]!r}')
    for name, most in (("every", _MAX_COUNT), ("max_every", _MAX_COUNT), ("max_horizon", MAX_HORIZON)):
        if fields[name] is not None:
            fields[name] = _whole(fields[name], name, 1, most)
    for name, least in (("gamma", 0), ("margin", 1)):
        if not (_is_real(fields[name]) and least < fields[name] < math.inf):
            raise ValueError(f"{name} must be a finite number above {least}, not {fields[name]!r}")
        fields[name] = float(fields[name])
    for name in ("cross_check", "maps", *["starts_at_rest"] * (fields["starts_at_rest"] is not None)):
        if not isinstance(fields[name], bool | np.bool_):
            raise ValueError(f"{name} must be true or false, not {fields[name]!r}")
        fields[name] = bool(fields[name])


def _memory(fields: Fields, plant: PlantSources) -> None:
    for name, count, most, parts in (
        ("order", 2, MAX_ORDER, "[stages for each output, stages for each input]"),
        ("delay", len(plant.input_names), MAX_DELAY, f"one for each of the {len(plant.input_names)} inputs"),
    ):
        if _is_list(fields[name]):
            fields[name] = tuple(_whole(item, name, 0, most) for item in fields[name])
            if len(fields[name]) != count:
                raise ValueError(f"{name} has {len(fields[name])} entries, but must be one number, or {parts}")
        elif fields[name] is not None:
            fields[name] = _whole(fields[name], name, 0, most)


def _row_choice(fields: Fields, plant: PlantSources) -> None:
    fields["input_shift"] = _whole(fields["input_shift"], "input_shift", -_MAX_COUNT, _MAX_COUNT)
    if fields["rows"] is not None:
        fields["rows"] = _row_range(fields["rows"], "rows")
    skipped = fields["skip_rows"]
    fields["skip_rows"] = tuple(
        _row_range(item, "skip_rows") if _is_list(item) else _whole(item, "skip_rows", 0, _MAX_COUNT)
        for item in (skipped if _is_list(skipped) else () if skipped is None else [skipped])
    )
    chosen = [name for name in ("rows", "skip_rows", "input_shift") if fields[name]]
    if not chosen:
        return
    if not plant.logs:
        raise ValueError(f"{chosen[0]} is about a log, but there is no data")
    low, high = min(log.rows.min() for log in plant.logs), max(log.rows.max() for log in plant.logs)
    if fields["rows"] and all(rows_within(log.rows, [fields["rows"]]).sum() < 2 for log in plant.logs):
        raise ValueError(f"rows is {list(fields['rows'])}, which leaves no step: the log has rows {low} to {high}")
    for item in fields["skip_rows"]:
        first, last = (item, item) if isinstance(item, int) else item
        if last < low or first > high:
            raise ValueError(f"skip_rows names row {first}, but the log has rows {low} to {high}")


def _disturbance(fields: Fields, plant: PlantSources) -> None:
    fields |= range_fields(fields, len(plant.state_names))
    n, bound = len(plant.state_names), fields["disturbance"]
    noise = 0.0 if fields["measurement_noise"] is None else _doubles(fields, "measurement_noise")
    fields["measurement_noise"] = half_widths(noise, "measurement_noise", n)
    if bound is None and plant.model is not None:
        fields["disturbance"] = plant.model.disturbance
    elif bound is None and plant.equations is not None:
        fields["disturbance"] = half_widths(0.0, "disturbance", n)
    elif bound is None:
        each = "output" if plant.has_outputs else "state"
        raise ValueError(f'disturbance is missing: give a bound for each {each}, or "estimate"')
    elif not isinstance(bound, str):
        fields["disturbance"] = half_widths(_doubles(fields, "disturbance"), "disturbance", n)
    elif bound != "estimate":
        raise ValueError(f'disturbance must be a bound for each state or "estimate", not {bound!r}')
    elif not plant.logs:
        raise ValueError('disturbance is "estimate", but there is no log to estimate it from: give a bound')


def _arrays(fields: Fields, plant: PlantSources) -> None:
    n, m = len(plant.state_names), len(plant.input_names)
    points = ("operating_state", "operating_output", "initial_state", "initial_min", "initial_max")
    shapes = {"operating_input": (m,), "gain": (m, n), "weight": (m, m)} | dict.fromkeys(points, (n,))
    for name, shape in shapes.items():
        if fields[name] is not None:
            fields[name] = _inputs.doubles(fields[name], name, shape)


def _limits(fields: Fields, plant: PlantSources) -> None:
    n, m = len(plant.state_names), len(plant.input_names)
    for kind, size in (("state", n), ("input", m), ("terminal", n)):
        _half_spaces(fields, kind, size)
    _box(fields, "output" if plant.has_outputs else "state", plant.state_names)
    _box(fields, "input", plant.input_names)
    for end in ("measured_min", "measured_max", "measured_rate_max"):
        if fields[end] is not None and not np.size(fields[end]):
            fields[end] = None
        if fields[end] is not None and not plant.measured_names:
            raise ValueError(f"{end} is given, but no signal is listed as measured")
    _box(fields, "measured", plant.measured_names)
    for end in ("measured_min", "measured_max"):
        if np.isinf(fields[end]).any():
            name = plant.measured_names[np.isinf(fields[end]).argmax()]
            raise ValueError(f"{end} needs a finite value for {name}: the guarantee holds while it stays in its range")
    if fields["measured_rate_max"] is not None:
        _rate(fields, "measured_rate_max", len(plant.measured_names))


def _rate(fields: Fields, name: str, count: int) -> None:
    rate = np.array(np.inf) if fields[name] is None else _doubles(fields, name)
    rate = np.full(count, rate) if rate.ndim == 0 else rate
    _inputs.require_shape(rate, name, (count,))
    if not (rate > 0).all():
        raise ValueError(f"{name} must be above 0, with inf for no limit, but holds {rate.min()}")
    fields[name] = _inputs.frozen(rate)


def _half_spaces(fields: Fields, kind: str, size: int) -> None:
    H, b = fields[f"{kind}_H"], fields[f"{kind}_b"]
    if (H is None) != (b is None):
        raise ValueError(f"{kind}_H and {kind}_b go together, but only one is given")
    if H is None:
        return
    H = fields[f"{kind}_H"] = _inputs.doubles(H, f"{kind}_H", (None, size))
    b = fields[f"{kind}_b"] = _inputs.doubles(b, f"{kind}_b", (len(H),))
    if len(H) > MAX_ROWS:
        raise ValueError(f"{kind}_H has {len(H)} rows, past the limit of {MAX_ROWS}: remove redundant ones")
    if (void := ~H.any(axis=1) & (b <= 0)).any():
        raise ValueError(f"row {void.argmax() + 1} of {kind}_H is all zero, and its bound is not positive")


def _box(fields: Fields, kind: str, names: tuple[str, ...]) -> None:
    for name, absent in ((f"{kind}_min", -np.inf), (f"{kind}_max", np.inf)):
        end = np.full(len(names), absent) if fields[name] is None else _doubles(fields, name)
        _inputs.require_shape(end, name, (len(names),))
        fields[name] = _inputs.frozen(end)
    for name, low, high in zip(names, fields[f"{kind}_min"], fields[f"{kind}_max"], strict=True):
        if not low < high:
            raise ValueError(f"{kind}_min is {low} and {kind}_max is {high} for {name}, which leaves no room")


def _actuators(fields: Fields, plant: PlantSources) -> None:
    m = len(plant.input_names)
    fields["input_delay"] = _whole(fields["input_delay"], "input_delay", 0, MAX_DELAY)
    _rate(fields, "input_rate_max", m)

    resolution = 0.0 if fields["input_resolution"] is None else _doubles(fields, "input_resolution")
    fields["input_resolution"] = half_widths(resolution, "input_resolution", m)
    if (coarse := fields["input_resolution"] / 2 > fields["input_max"] / 2 - fields["input_min"] / 2).any():
        raise ValueError(f"input_resolution of {plant.input_names[coarse.argmax()]} is wider than that input's range")


def _tracking(fields: Fields, plant: PlantSources) -> None:
    tracked = fields["tracked"] = listed_names(fields["tracked"], "tracked")
    if tracked is not None and (not tracked or set(tracked) - set(plant.state_names)):
        kind = "outputs" if plant.has_outputs else "states"
        raise ValueError(f"tracked is {list(tracked)}, but must name some of the {kind} {list(plant.state_names)}")
    for name, signals in (("output_weight", tracked or plant.state_names), ("input_weight", plant.input_names)):
        if fields[name] is None:
            continue
        weight = _inputs.doubles(fields[name], name)
        if weight.shape not in ((), (len(signals),)) or not (weight > 0).all():
            raise ValueError(f"{name} must be one number above 0, or one for each of {', '.join(signals)}")
        fields[name] = weight if weight.ndim else float(weight)
    if (steps := fields["load_steps"]) is not None:
        if not (_is_real(steps) and 1 <= steps < math.inf):
            raise ValueError(f"load_steps must be a finite number of at least 1, not {steps!r}")
        fields["load_steps"] = float(steps)


def _check_combinations(fields: Fields, plant: PlantSources) -> None:
    if fields["method"] in ("correlated", "validated") and (plant.model is not None or plant.equations is not None):
        raise ValueError(f'method "{fields["method"]}" starts from a log alone: remove it, or the model or equations')
    if fields["method"] == "validated" and not isinstance(fields["disturbance"], str):
        raise ValueError('method "validated" takes its bound from the log: set the bound to "estimate", or remove it')
    if fields["terminal_H"] is not None:
        if fields["gain"] is None:
            raise ValueError("terminal_H is given without gain: a terminal set is invariant only under its own gain")
        adds_states = {
            "input_rate_max": np.isfinite(fields["input_rate_max"]).any(),
            "input_delay": fields["input_delay"],
            "measured": plant.measured_names,
        }
        if causes := [name for name, present in adds_states.items() if present]:
            raise ValueError(f"terminal_H cannot be given with {causes[0]}, which adds states of the controller's own")
    weight = fields["weight"]
    if weight is not None and not (np.array_equal(weight, weight.T) and _is_definite(weight)):
        raise ValueError("weight must be symmetric and positive definite")
    low, high = fields["initial_min"], fields["initial_max"]
    if (low is None) != (high is None) or (low is not None and fields["initial_state"] is not None):
        raise ValueError("give either initial_state, or both initial_min and initial_max")
    if low is not None and (low > high).any():
        raise ValueError(f"initial_min is above initial_max for {plant.state_names[int(np.argmax(low > high))]}")


def _doubles(fields: Fields, name: str) -> Array:
    """Rounding either way would let a verdict be about another problem than the user's."""
    values, _, exact = _inputs.enclose(fields[name], name)
    if exact is not None:
        raise ValueError(f"{name} holds a number that is not a double: round it yourself, to the safe side")
    return values


def _whole(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def _row_range(value: Any, name: str) -> RowRange:
    ends = [_whole(end, name, 0, _MAX_COUNT) for end in value] if _is_list(value) else []
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"{name} has {value!r}, but a range is [first, last], with the first not above the last")
    return ends[0], ends[1]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_definite(weight: Array) -> bool:
    """With room to spare, in any units."""
    sizes = np.diag(weight)
    return bool(sizes.min() > 0 and np.linalg.eigvalsh(weight / np.outer(sizes**0.5, sizes**0.5)).min() > 1e-12)
