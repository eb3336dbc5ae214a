"""Pieces of HTML. A plain string is always escaped, so only `Markup` can carry tags."""

import html
import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from setarith.verify.internal import printable, span as plain_span

_COLUMNS = 8  # of a matrix, that fit the width of a printed page


class Markup(str):
    """Text that is HTML already."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(printable(part)) for part in parts))


def tag(name: str, *parts: str, kind: str = "") -> Markup:
    opening = f'{name} class="{kind}"' if kind else name
    return Markup(f"<{opening}>{join(parts)}</{name}>")


def bullets(items: Iterable[str]) -> Markup:
    entries = [tag("li", item) for item in items]
    return tag("ul", *entries) if entries else Markup()


def guarded(what: str, parts: Iterable[str]) -> Iterator[str]:
    """A lazy section as far as it can be made, since no fault in showing a result may cost the result."""
    try:
        yield from parts
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"
        yield tag("p", f"The part on {what} could not be completed ({fault}). No verdict rests on it.", kind="gap")


def figure(svg: str, *caption: str) -> Markup:
    return tag("figure", Markup(svg), tag("figcaption", *caption))


def table(head: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "numbers") -> Markup:
    """The first cell of each row is its heading."""
    top = tag("thead", tag("tr", *(tag("th", cell) for cell in head)))
    body = (tag("tr", tag("th", row[0]), *(tag("td", cell) for cell in row[1:])) for row in rows)
    return tag("div", tag("table", top, tag("tbody", *body), kind=kind), kind="scroll")


def matrix(corner: str, rows: Sequence[str], columns: Sequence[str], cells: Sequence[Sequence[str]]) -> Markup:
    """A wide matrix becomes several tables of about equal width."""
    parts = np.array_split(np.arange(len(columns)), math.ceil(len(columns) / _COLUMNS))
    return join(
        table(
            [corner, *(columns[k] for k in part)],
            ([name, *(row[k] for k in part)] for name, row in zip(rows, cells, strict=True)),
        )
        for part in parts
    )


def number(value: Any, digits: int = 5) -> str:
    return f"{float(value) + 0.0:.{digits}g}".replace("inf", "∞").replace("-", "−")


def numbers(values: Any, digits: int = 5) -> list[list[str]]:
    return [[number(value, digits) for value in row] for row in values]


def interval(center: float, radius: float) -> Markup:
    """The centre to the digits that matter, and a radius that covers its rounding. Faint if it may be zero."""
    if not radius:
        return join([repr(float(center) + 0.0).removesuffix(".0").replace("-", "−"), tag("small", "exact")])
    size = max(abs(center), radius)
    places = min(2 - math.floor(math.log10(radius)), 9 - math.floor(math.log10(size)))
    shown = round(Decimal(center), places)
    needed = Fraction(radius) + abs(Fraction(shown) - Fraction(center))
    covering = Context(3, ROUND_CEILING).divide(needed.numerator, needed.denominator)
    if radius == float(f"{radius:.3g}") and center == float(shown):  # typed by the user, and shown as typed
        covering = Decimal(repr(float(radius)))
    cell = join([number(shown, 10), tag("small", f"± {number(covering, 3)}")])
    return tag("span", cell, kind="faint") if abs(center) <= radius else cell


def span(low: float, high: float) -> str:
    """A range, with enough digits to tell its ends apart."""
    return plain_span(low, high).replace("inf", "∞").replace("-", "−")


def sentence(text: str) -> str:
    """It keeps the case of the first word, which may be the user's name for a file or a column."""
    return text if text.endswith(".") else f"{text}."


def badge(status: str) -> Markup:
    return tag("span", status, kind=f"badge {status}")


X_F, X_INF = (join(["X", tag("sub", index)]) for index in "f∞")
