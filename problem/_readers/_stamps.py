"""Clock and date stamps as seconds. Only their differences matter, so no time zone is ever assumed."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._numbers import CellError, is_missing

_DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0}
_DURATION = re.compile(rf"(-?\d+(?:\.\d*)?(?:e[+-]?\d+)?) ?({'|'.join(_SECONDS)})")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,6}):([0-5]?\d)(?::([0-5]?\d|60))?(?:[.,](\d+)|:(\d{3}))?(?![\d:])"
    r"(?:\s?([ap])\.?m\b\.?)?(?:\s?(?:z|utc|gmt)\b)?(?:\s?([+-])(\d\d):?(\d\d)?)?"
)
# Named zones, as in Java's "Wed Mar 04 10:00:00 CET 2026" and JavaScript's "GMT+0100 (Central European Time)".
_ZONE = re.compile(r"^ +(?!sat|oct|sept)(?:[a-z]{1,4}t|msk)\b| *\([a-z ]+\)$")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})(?: +[a-z]{2,4}t)?")
_ORDERS = ("ymd", "dmy", "mdy")
# The forms of a clock: none, 13:45 (taken as hours and minutes until the column shows otherwise), 45:00.5, 13:45:00.
_ELAPSED, _TWO_FIELDS, _MINUTES, _HOURS = range(4)


class _Stamp(NamedTuple):
    date: str  # empty if there is only a clock
    seconds: float  # since that date's midnight
    form: int


def _parse(cell: str) -> _Stamp | None:
    text = " ".join(cell.lower().split())  # Java and JavaScript put in spaces that do not break
    clock = _CLOCK.search(text)
    if clock is None:
        if duration := _DURATION.fullmatch(text):
            return _Stamp("", float(duration[1]) * _SECONDS[duration[2]], _ELAPSED)
        return _Stamp(text, 0.0, _ELAPSED) if _days(text) else None
    date = (text[: clock.start()].removesuffix("t") + _ZONE.sub("", text[clock.end() :])).strip(" ,_[]")
    if date and not _days(date):
        return None
    first, second, third, decimals, millis, half, sign, zone_hours, zone_minutes = clock.groups()
    digits = decimals or millis
    if third is None and digits:
        first, second, third, form = "0", first, second, _MINUTES
    else:
        form = _TWO_FIELDS if third is None else _HOURS
    hours = int(first) if half is None else int(first) % 12 + 12 * (half == "p")
    seconds = 3600 * hours + 60 * int(second) + int(third or 0)
    if sign:
        seconds -= int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return _Stamp(date, seconds + (float("." + digits) if digits else 0.0), form)


@functools.lru_cache(maxsize=1024)
def _days(date: str) -> dict[str, int]:
    """The day's number under each order of year, month and day that makes it a date."""
    if elapsed := re.fullmatch(r"(\d{1,6}) days?", date):
        return dict.fromkeys(_ORDERS, int(elapsed[1]))
    match = _DATE.fullmatch(_WEEKDAY.sub("", date).strip(" ,."))
    if match is None:
        return {}
    days = {}
    for order in _ORDERS:
        year, month, day = (match[order.index(letter) + 1] for letter in "ymd")
        try:
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            if len(year) in (2, 4) and len(day) <= 2 and (month.isalpha() or len(month) <= 2):
                days[order] = datetime.date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
        except ValueError:
            continue
    return days


def is_stamp(cell: str) -> bool:
    return len(cell) < 80 and _parse(cell) is not None


def parse_stamps(cells: list[str]) -> Array:
    """Seconds since the first stamp, NaN where missing.

    Of the readings of a date such as 01/02/2024, the one that keeps the log shortest is taken.

    >>> parse_stamps(["01/02/2024 23:59:59", "02/02/2024 00:00:01"]).tolist()
    [0.0, 2.0]
    """
    seconds, which = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.intp)
    dates: dict[str, int] = {}
    orders, forms = list(_ORDERS), which.copy()
    for index, cell in enumerate(cells):
        if (stamp := _parse(cell)) is None:
            if is_missing(cell):
                continue
            raise CellError(index, "is not a time like the others. Write it as 2024-01-31 13:45:00 or 13:45:00.")
        if stamp.date not in dates:
            if dates and bool(stamp.date) == ("" in dates):
                raise CellError(index, "differs from the rows above in having a date or not. Write all times alike.")
            orders = [order for order in orders if not stamp.date or order in _days(stamp.date)]
            if not orders:
                raise CellError(index, "has its day and month in another order than the rows above.")
            dates[stamp.date] = len(dates)
        seconds[index], which[index], forms[index] = stamp.seconds, dates[stamp.date], stamp.form
    present = ~np.isnan(seconds)
    if not present.any():
        return seconds
    if "" in dates:
        seconds[present] = _unwrapped(seconds[present], forms[present])
        return seconds
    readings = [[_days(date)[order] for date in dates] for order in orders]
    days = np.array(min(readings, key=lambda reading: max(reading) - min(reading)))
    result: Array = (days - days[0])[which] * _DAY + (seconds - seconds[present][0])
    return result


def _unwrapped(seconds: Array, forms: NDArray[np.intp]) -> Array:
    """Seconds since the first, on a clock that runs on past midnight, or past the hour if it shows no hours."""
    if not (forms == _ELAPSED).all():
        short = forms == _TWO_FIELDS
        minutes = (forms == _MINUTES).any() or (short.all() and seconds.max() > _DAY)  # no clock shows 25:00
        if minutes:
            seconds = np.where(short, seconds / 60, seconds)
        period = 3600 if minutes and not (forms == _HOURS).any() else _DAY
        seconds = seconds + period * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -period / 2)
    return seconds - float(seconds[0])
