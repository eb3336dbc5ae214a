"""C text for numbers, tables and users' words. Names start with ``ctl_`` or ``CTL_`` until the files are joined."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from setarith.internal import Array

from ._target import Target

WIDTH = 120
_ROW_WRAPPER = textwrap.TextWrapper(WIDTH, " " * 4, " " * 5, break_on_hyphens=False)


@dataclass(frozen=True, eq=False)
class Table:
    """A constant array. Integers become ``int32_t``, and all else is stored as the nearest ``ctl_real``."""

    name: str
    values: Array
    meaning: str

    @property
    def is_real(self) -> bool:
        return self.values.dtype.kind not in "iu"


@dataclass(frozen=True)
class Constant:
    """A macro: an integer, or a ``ctl_real``."""

    name: str
    value: int | float
    meaning: str


@dataclass(frozen=True)
class Section:
    """The tables and constants of one part of the C code."""

    title: str
    entries: list[Table | Constant] = field(default_factory=list)


def literal(value: float, target: Target) -> str:
    """The shortest decimal that reads back as this stored number."""
    return f"{np.float32(value)!s}f" if target.single else repr(float(value))


def define(constant: Constant, target: Target) -> str:
    value = constant.value
    text = str(int(value)) if isinstance(value, int) else literal(float(target.nearest(value)), target)
    return f"#define CTL_{constant.name} {text} /* {constant.meaning} */"


def declare(table: Table, target: Target, kind: str = "ctl_real") -> str:
    """A vector or a matrix, each row on its own lines."""
    values = target.nearest(table.values) if table.is_real else table.values

    def row(numbers: Array) -> str:
        return ", ".join(literal(x, target) if table.is_real else str(x) for x in numbers.tolist())

    rows = [row(values)] if values.ndim == 1 else ["{" + row(each) + "}," for each in values]
    body = map(_ROW_WRAPPER.fill, rows)
    shape = "".join(f"[{length}]" for length in values.shape)
    opening = f"static const {kind if table.is_real else 'int32_t'} ctl_{table.name}{shape} = {{"
    return "\n".join([f"/* {table.meaning} */", opening, *body, "};"])


def tables_hash(tables: Iterable[Table], target: Target) -> int:
    """What ``ctl_hash_reals`` gives for these tables in turn."""
    value = 2166136261
    for table in tables:
        stored = target.nearest(table.values).astype("<f4" if target.single else "<f8")
        for word in np.ascontiguousarray(stored).ravel().view("<u4").tolist():
            value = (value ^ word) * 16777619 % 2**32
            value ^= value >> 16
    return value


def harmless(text: str) -> str:
    """Text that cannot end, nest or continue a comment: printable ASCII with no backslash, trigraph, ``*/`` or ``/*``.

    >>> harmless("a*/b??/ °C")
    'a* /b? ?/ <U+00B0>C'
    """
    plain = re.sub(r"[^ -\[\]-~]", lambda match: f"<U+{ord(match[0]):04X}>", text)
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", lambda match: match[0] + " ", plain)


def comment(paragraphs: Sequence[str]) -> str:
    """A block comment of any text. A paragraph that starts with "- " is an item of a list."""
    lines: list[str] = []
    for paragraph in paragraphs:
        hanging = "  " if paragraph.startswith("- ") else ""
        lines += textwrap.wrap(harmless(paragraph), WIDTH - 3, subsequent_indent=hanging, break_on_hyphens=False) or [
            ""
        ]
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def identifiers(names: Sequence[str]) -> list[str]:
    """A distinct word of capitals, digits and single underscores for each name.

    >>> identifiers(["level [m]", "Level (m)", "θ"])
    ['LEVEL_M', 'LEVEL_M_1', '2']
    """
    words: list[str] = []
    for place, name in enumerate(names):
        word = "_".join(re.findall(r"[A-Za-z0-9]+", name)).upper()[:24].rstrip("_") or str(place)
        while word in words:
            word += f"_{place}"
        words.append(word)
    return words
