"""Units as people write them: in a row below the names, or after the number in every cell."""

import re
from dataclasses import replace

import numpy as np

from ._numbers import BREAK, QUANTITY, is_missing, looks_numeric, pack, unpack
from ._stamps import is_stamp, parse_stamps
from ._table import Table

_SYMBOL = (
    r"([kMGmµμunhcd]?(m|s|g|A|V|W|N|Nm|J|K|Pa|Hz|l|L|mol|bar|rad|Wh|Ah|Ω|[Oo]hm|S|T|VA|lx|lm)|[°º]?[CF]|°K?|℃|℉|[%‰]"
    r"|deg ?[CFK]?|min|h|hr|d|ft|in|lbf?|pp[mb]|pH|pu|-|1|dB[Am]?|NTU|mm ?(Hg|H2O|WC)|in ?(Hg|H2O|WC)|[mV]V?[AD]C|RH"
    r"|(?i:rp[ms]|lux|m?bar ?\(?[ag]\)?|psi[adg]?|kPa[ag]|atm|torr|[gl]p[mh]|s?cfm|sccm|slm|[mk]ph|gal|pct|a\.u\."
    r"|(milli|micro|kilo|centi)?(sec|second|minute|hour|met(er|re)|lit(er|re)|gram|volt|amp|ampere|watt|newton|pascal"
    r"|radian|degree|kelvin|celsius|fahrenheit|percent|count|tick|step|pulse|bit|unit)s?|per))(\^?-?\d|[²³])?"
)
_PRODUCT = rf"{_SYMBOL}([/*·. ]{_SYMBOL})*"
_RANGE = rf"[-+±]?[\d.]+ ?(-|–|\.\.+|…|/|to) ?[-+]?[\d.]+ ?({_PRODUCT})?"
_UNIT = re.compile(
    rf"[(\[].*[)\]]|{_PRODUCT}|{_RANGE}|(%|°[CF]) ?[^\W\d]+"
    r"|(?i:bool|on/off|off/on|[ymd/.-]{6,10}( h+:mm(:ss)?)?|h+:mm(:ss)?)"
)
_LONGEST_UNIT = 40


def is_unit(cell: str) -> bool:
    return cell[:1] + cell[-1:] in ("()", "[]") or (len(cell) <= _LONGEST_UNIT and _UNIT.fullmatch(cell) is not None)


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number with a well-known unit or with one word, such as ``21.5°C`` or ``12 Brix``."""
    match = QUANTITY.fullmatch(cell)
    return match is not None and (is_unit(match[2]) or (match[2].isalpha() and match.end(1) < match.start(2)))


def with_cell_units(table: Table) -> Table:
    """The table in which a unit that all cells of a column share is the column's. Any other stays, to be refused."""
    columns, units = list(table.columns), list(table.units)
    for index, column in enumerate(table.columns):
        if isinstance(column, str) and (unit := _first_unit(column)):
            cells = unpack(column)
            for line in np.flatnonzero(table.lost.get(index, ())).tolist():  # a bad sample need not have the unit
                cells[line] = cells[line] if is_missing(cells[line]) else ""
            matches = [QUANTITY.fullmatch(cell) for cell in cells]
            pairs = list(zip(cells, matches, strict=True))
            if not any(looks_numeric(cell) for cell, match in pairs if not match) and not _is_clock(cells):
                columns[index] = pack([match[1] if match and match[2] == unit else cell for cell, match in pairs])
                units[index] = unit
    return replace(table, columns=columns, units=units)


def _first_unit(column: str) -> str:
    cells = (match[0] for match in re.finditer(f"[^{BREAK}]+", column))
    match = QUANTITY.fullmatch(next((cell for cell in cells if not is_missing(cell)), ""))
    return match[2] if match and not re.search(r"\d\d", match[2]) else ""


def _is_clock(cells: list[str]) -> bool:
    """Durations that advance, such as ``500 ms``, are left to be read as seconds."""
    stamps = [cell for cell in cells[:200] if is_stamp(cell)]
    return len(stamps) > 1 and bool(np.mean(np.diff(parse_stamps(stamps)) >= 0) > 0.9)
