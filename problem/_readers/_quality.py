"""The columns that say whether a sample can be trusted, as historians, PLCs and OPC servers write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._files import fold, quoted
from ._numbers import is_fault, is_missing, unpack
from ._table import Table


class _Kind(Enum):
    QUALITY = auto()
    STATUS = auto()  # may just as well be the state of a machine
    IS_GOOD = auto()
    IS_BAD = auto()


_NAMES = {
    _Kind.QUALITY: r"(opc|ua|da|data|tag|value)?(quality|qualität|qualitaet|qualité|calidad|integrity)"
    r"(code|flags?|detail|id|string|text)?|(opc|ua)?statuscode|qual|qc(flag)?",
    _Kind.STATUS: r"(opc|ua|data|tag|value)?status(text|string|name|flags?)?",
    _Kind.IS_GOOD: r"(is)?(good|valid|ok)|validity|gültig(keit)?",
    _Kind.IS_BAD: r"(is)?(questionable|bad|invalid|uncertain|stale)",
}
_GOOD = re.compile(
    r"good.*|ok(ay)?|valid|normal|healthy|success(ful)?|gut|gültig|bon(ne)?|(no|without|kein)(error|fault|fail|fehler).*"
)
_BAD = re.compile(
    r"(bad|uncertain|schlecht|unsicher|ungültig).*|no[tk]?(good|ok|valid)|nok"
    r"|.*(questionable|doubtful|suspect|invalid|fail|error|fault|fehler|stale|timeout|notconnected).*"
)
_TRUTH = {"true": True, "yes": True, "wahr": True, "1": True, "false": False, "no": False, "falsch": False, "0": False}
_DA_GOOD = range(192, 220)  # OPC DA; lower codes are bad or uncertain
_PA_GOOD = range(128, 132)  # PROFIBUS PA, which WinCC follows
_IGNITION_BAD = range(256, 1024)
_UA_NOT_GOOD = 2**30  # OPC UA's top two of 32 bits are 0 for a good value
_RARE = 0.2  # an unknown mark on a smaller share of a signal's samples is an exception, and so is not trusted
_MOST_MARKS = 30  # more distinct numbers than this are a signal, such as the quality of a product
_MARKS_SHOWN = 4
_HEAD = 2000  # characters or values from which a column is judged


class Quality(NamedTuple):
    """A column of marks. ``verdicts`` is True for a good mark, False for a bad one, and None for an unknown one."""

    label: str
    marks: NDArray[Any]
    verdicts: dict[str, bool | None]
    distrusts_unknown: bool = True


def is_quality_name(name: str) -> bool:
    return _kind(name) is not None or _split_name(name) is not None


def read_quality(table: Table, index: int) -> Quality:
    """A column's marks. Unless its name says more, it is read as a status."""
    name, column = table.header[index], table.columns[index]
    cells = unpack(column) if isinstance(column, str) else [str(cell) for cell in column.tolist()]
    plain = {cell: re.sub(r"(?<=\d)[.,]0+$", "", unicodedata.normalize("NFKC", cell).strip()) for cell in set(cells)}
    marks = [plain[cell] for cell in cells]
    counts = Counter(marks)
    parts = _split_name(name)
    kind = _kind(name) or (parts[1] if parts else _Kind.STATUS)
    zero_is_good = _zero_is_good(name, counts)
    verdicts = {mark: _verdict(mark, kind, zero_is_good) for mark in counts}
    return Quality(table.label(index), np.array(marks, dtype=object), verdicts)


def tag_qualities(table: Table, others: Sequence[int]) -> list[Quality]:
    """In a table with a row for each tag, those of the ``others`` columns that give a quality, by name or by marks."""
    found = []
    for index in others:
        name, column = table.header[index], table.columns[index]
        if is_quality_name(name) or re.fullmatch(r"q|flags?", fold(name)):
            found.append(read_quality(table, index))
        elif len(set(unpack(column[:_HEAD]) if isinstance(column, str) else column[:_HEAD])) <= _MOST_MARKS:
            quality = read_quality(table, index)
            marks = Counter(quality.marks.tolist())
            is_mostly_good = 2 * sum(count for mark, count in marks.items() if quality.verdicts[mark]) > marks.total()
            if is_mostly_good and None not in quality.verdicts.values() and _is_telling(quality):
                found.append(quality)
    return found


def flagged(
    qualities: Sequence[Quality], at: NDArray[np.intp], signal: str, rows: NDArray[np.intp]
) -> tuple[NDArray[np.bool_], list[str]]:
    """Which of a signal's samples, in the lines ``at``, are missing by their quality, and sentences on them."""
    bad, notes = np.zeros(len(at), dtype=bool), []
    for quality in qualities:
        marks = quality.marks[at[at < len(quality.marks)]].tolist()
        counts = Counter(marks)
        unknown = [mark for mark in counts if quality.verdicts[mark] is None]
        rare = [mark for mark in unknown if quality.distrusts_unknown and counts[mark] < _RARE * len(marks)]
        for listed, is_bad, meaning in (
            ([mark for mark in counts if quality.verdicts[mark] is False], True, "which is bad"),
            (rare, True, "which is not understood"),
            ([mark for mark in unknown if mark not in set(rare)], False, "which is not understood"),
        ):
            if not listed:
                continue
            wanted = set(listed)
            found = np.flatnonzero([mark in wanted for mark in marks])
            bad[found] |= is_bad
            shown = " or ".join(map(quoted, listed[:_MARKS_SHOWN])) + (" or others" * (len(listed) > _MARKS_SHOWN))
            outcome = "Such a sample is missing" if is_bad else "Such a sample is read: if it is bad, empty its cell"
            notes.append(
                f"{quality.label} is {shown}, {meaning}, for {len(found)} of the {len(at)} samples of {signal}, "
                f"first in row {rows[at[found[0]]]}. {outcome}."
            )
    return bad, notes


def with_qualities(table: Table, expected: Sequence[str]) -> Table:
    """A table with a column for each signal, with its columns of quality applied to the signals that they describe."""
    asked = set(map(fold, expected))
    named = [i for i, name in enumerate(table.header) if is_quality_name(name) and fold(name) not in asked]
    if not named:
        return table
    signals = [i for i in range(len(table.columns)) if i not in named]
    stems = {i: _stem(table.header[i]) for i in signals}
    bare = [_kind(table.header[i]) for i in named]
    found: dict[int, list[Quality]] = {}
    judges = []
    for index in named:
        if parts := _split_name(table.header[index]):
            kind, described = parts[1], [i for i in signals if stems[i] == parts[0]]
        else:  # one such column describes the whole row, and each of several the signal before it
            kind = _kind(table.header[index]) or _Kind.STATUS
            described = signals if bare.count(kind) == 1 else [i for i in signals if i < index][-1:]
        if described and (quality := _wide_quality(table, index, kind)):
            judges += [index] * (kind is not _Kind.STATUS or _is_telling(quality))
            for signal in described:
                found.setdefault(signal, []).append(quality)
    lines = np.arange(len(table.rows))
    results = {i: flagged(qualities, lines, table.label(i), table.rows) for i, qualities in found.items()}
    return replace(
        table,
        lost={i: bad for i, (bad, _) in results.items() if bad.any()},
        notes={i: notes for i, (_, notes) in results.items()},
        qualities=tuple(judges),
    )


def _wide_quality(table: Table, index: int, kind: _Kind) -> Quality | None:
    """None if the cells show that the column is something else: a measurement, or the state of a machine."""
    quality = read_quality(table, index)
    if table.is_numeric(index):
        marks = [mark for mark in quality.verdicts if not is_missing(mark)]
        if len(marks) > _MOST_MARKS or any(re.search(r"\d[.,]\d", mark) for mark in marks):
            return None
    if kind is not _Kind.STATUS:
        return quality
    has_own_codes = _split_name(table.header[index]) and sum(_code(m) is not None for m in quality.verdicts) > 1
    return quality._replace(distrusts_unknown=False) if has_own_codes or _is_telling(quality) else None


def _is_telling(quality: Quality) -> bool:
    """Whether some mark is one that only a quality has."""
    known = (mark for mark, good in quality.verdicts.items() if good is not None and mark != "0")
    return any(not is_missing(mark) or is_fault(mark) for mark in known)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", fold(text))


def _kind(name: str) -> _Kind | None:
    """The kind of a name that is a word for quality and no more. pandas numbers a repeated name, as in Quality.1."""
    letters = _letters(re.sub(r"\.\d+$", "", name))
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, letters)), None)


def _split_name(name: str) -> tuple[str, _Kind] | None:
    """The signal and the kind in a name such as ``temp Quality``, ``tempQuality`` or ``status_temp``."""
    if _kind(name):
        return None
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name[:200]))
    for count in (3, 2, 1):
        for signal, word in ((words[:-count], words[-count:]), (words[count:], words[:count])):
            if signal and (kind := _kind("".join(word))):
                return _stem("".join(signal)), kind
    return (_stem("".join(words[:-1])), _Kind.QUALITY) if len(words) > 1 and words[-1] in "Qq" else None


def _stem(name: str) -> str:
    """A signal's name without a unit in brackets, and without the ``Value`` that pairs with ``Quality``."""
    return re.sub(r"(?<=.)(value|wert)$|^value(?=.)", "", _letters(re.sub(r"(?<=.)[(\[][^\d(\[][^(\[]*$", "", name)))


def _code(mark: str) -> int | None:
    if re.fullmatch(r"-?\d{1,10}", mark):
        return int(mark) % 2**32
    hexadecimal = re.fullmatch(r"(?:0x|16#)([\da-f]{1,8})", mark, re.IGNORECASE)
    return int(hexadecimal[1], 16) if hexadecimal else None


def _zero_is_good(name: str, counts: Counter[str]) -> bool | None:
    """0 is bad in OPC DA, and good in OPC UA and PI. The other codes or the name may show which this is."""
    codes = [code for mark in counts if (code := _code(mark)) is not None]
    if any(code in _DA_GOOD or code in _PA_GOOD for code in codes):
        return False
    is_usual = _code(max(counts, key=counts.__getitem__, default="")) == 0
    is_ua = any(code >= _UA_NOT_GOOD for code in codes) or any(re.fullmatch(r"0x\w{8}", mark) for mark in counts)
    return True if is_ua or (is_usual and "status" in fold(name)) else None


def _verdict(mark: str, kind: _Kind, zero_is_good: bool | None) -> bool | None:
    if is_missing(mark):
        return not is_fault(mark)
    if kind in (_Kind.IS_GOOD, _Kind.IS_BAD) and mark.lower() in _TRUTH:
        return _TRUTH[mark.lower()] == (kind is _Kind.IS_GOOD)
    if (code := _code(mark)) is not None:
        return _code_verdict(code, zero_is_good)
    words = re.sub(r"^(0x[\da-f]+|\d+)", "", _letters(mark[:200]))
    if kind is _Kind.QUALITY and words in _TRUTH:
        return _TRUTH[words]
    return True if _GOOD.fullmatch(words) else False if _BAD.fullmatch(words) else None


def _code_verdict(code: int, zero_is_good: bool | None) -> bool | None:
    if code >= _UA_NOT_GOOD:
        return False
    if code == 0:
        return zero_is_good
    if zero_is_good is False:
        is_good = code in _DA_GOOD or code in _PA_GOOD
        return is_good if is_good or code < _PA_GOOD.start or code in _IGNITION_BAD else None
    return True if zero_is_good and code >= 2**16 and code % 2**16 == 0 else None  # OPC UA's kinds of Good
