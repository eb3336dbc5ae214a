"""Names the key of a damaged certificate. No claim rests on this: the checker tests all that it reads."""

from typing import Any

from .checker import FORMAT, WAY_OUT, Unproved, Unreadable

# What the keys at each place hold.
LAYOUT = {
    "": {"a table": "design source evidence initial? maps?", "a list": "claims"},
    "design": {
        "a list": "center radius process_disturbance measurement_noise disturbance gain terminal_H terminal_b "
        "operating_state operating_input state_limits_H state_limits_b input_limits_H input_limits_b state_H state_b "
        "input_H input_b planning_disturbance state_range input_range state_allowance input_allowance weight "
        "state_names input_names axes? axis_radius? joint_limits_H joint_limits_b joint_H joint_b measured_min "
        "measured_max measured_change_max memory input_resolution input_overrun",
        "a number": "gamma max_horizon warm_up every sample_time? input_delay measured_change_margin?",
        "text": "tube precision",
        "true or false": "outputs",
    },
    "maps": {"a list": "outputs inputs"},
    "initial": {"a list": "lower upper", "a number": "settling_steps"},
    "source": {
        "a table": "log? prior? offset? equations? range? within?",
        "a list": "bound columns samples inverse_axes?",
        "a number": "miss_rate?",
    },
    "source.log": {
        "a list": "plant",
        "a number": "every margin?",
        "true or false": "held_only cross_check? validated from_rest",
    },
    "source.within": {"a list": "min max"},
    "source.prior": {"a list": "center radius"},
    "source.offset": {"a list": "center radius"},
    "source.range": {"a list": "min max origin?"},
    "source.equations": {"a list": "bound", "a number": "sample_time? margin?"},
    "evidence": {"a table": "terminal", "a list": "model"},
    "evidence.terminal": {"a list": "extent extent_leaves invariance limits"},
}
TYPES = {dict: "a table", list: "a list", int: "a number", float: "a number", str: "text", bool: "true or false"}


def require_layout(document: Any) -> None:
    """Raise `CertificateError` for a value of the wrong type. An unknown format is left to the checker to refuse."""
    if isinstance(document, dict) and type(document.get("format")) is int and 1 <= document["format"] <= FORMAT:
        _require_types(document, "")


def _require_types(table: dict[str, Any], place: str) -> None:
    """Name the first key whose value has the wrong type. One that is listed with a ? may be null."""
    for kind, keys in LAYOUT.get(place, {}).items():
        for key, optional, _ in (word.partition("?") for word in keys.split()):
            if key not in table or (optional and table[key] is None):
                continue
            name = f"{place}.{key}".lstrip(".")
            if not any(isinstance(table[key], cls) and words == kind for cls, words in TYPES.items()):
                error = Unreadable if name.startswith(("design", "source.offset")) else Unproved
                found = TYPES.get(type(table[key]), "null" if table[key] is None else "another kind of value")
                raise error(f"{name} must be {kind}, not {found}. {WAY_OUT}")
            if kind == "a table":
                _require_types(table[key], name)
