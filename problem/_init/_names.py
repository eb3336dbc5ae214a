"""What a column's name suggests. The values have the last word wherever they show anything."""

import re

_TIME = {
    *("time", "timestamp", "stamp", "datetime", "date", "clock", "elapsed", "seconds", "millis", "micros", "uptime"),
    *("received", "tout", "zeit", "temps", "tiempo"),
}
_COUNTER = {"index", "idx", "seq", "sequence", "record", "counter", "sample", "row", "frame", "id", "unnamed"}
_INPUT = {
    *("u", "q", "mv", "op", "in", "input", "cmd", "command", "control", "actuator", "pwm", "duty", "valve", "heater"),
    *("pump", "fan", "force", "torque", "effort", "thrust", "throttle", "steering", "voltage", "power"),
}
_OUTPUT = {
    *("x", "y", "pv", "state", "temp", "temperature", "level", "position", "velocity", "speed", "angle", "meas"),
    *("measured", "sensor"),
}
_SET_POINT = {"ref", "reference", "sp", "set", "setpoint", "target", "desired", "soll", "sollwert"}
_FLAG = {"flag", "mode", "status", "enable", "enabled", "alarm", "fault", "valid", "ok", "quality", "saturation"}
_LOAD = {
    *("weather", "outdoor", "outdoors", "outside", "exterior", "ambient", "amb", "tamb", "oat", "aussen"),
    *("sun", "sunshine", "solar", "irradiance", "irradiation", "ghi", "dni", "dhi", "cloud", "clouds", "wind", "rain"),
    *("precipitation", "occupancy", "occupants", "price", "prices", "tariff", "preis", "forecast", "disturbance"),
}
_DERIVED = {"error", "err", "diff", "delta", "sum", "total", "mean", "avg", "average"}


def _words(name: str) -> set[str]:
    """The words before any unit in brackets, and after any path such as ``field.``."""
    bare = re.split(r"(?<=.)[(\[]", re.sub(r"\(\d+\)", "", name))[0]
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


def is_time(name: str) -> bool:
    return bool(_words(name) & _TIME) or re.fullmatch(r"t(\W.*|_[mun]?s)?|(.* )?X_Value( .*)?", name) is not None


def is_counter(name: str) -> bool:
    return bool(_words(name) & _COUNTER)


def is_set_point(name: str) -> bool:
    return bool(_words(name) & _SET_POINT)


def is_flag(name: str) -> bool:
    return bool(_words(name) & _FLAG)


def is_load(name: str) -> bool:
    """The weather, a price and the like. A solar pump is no load."""
    words = _words(name)
    return bool(words & _LOAD) and not words & (_INPUT - {"power", "in", "q"})


def is_derived(name: str) -> bool:
    return bool(_words(name) & _DERIVED)


def input_hint(name: str) -> int:
    """1 for an input's name, -1 for an output's, and 0 for neither. A heater's temperature is an output."""
    words = _words(name)
    return -1 if words & _OUTPUT and not words & {"cmd", "command"} else int(bool(words & _INPUT))
