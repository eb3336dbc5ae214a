"""Users' files as bytes and text, and the error for one that cannot be read."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

MAX_LOG_BYTES = 10**9  # of a file, and of what it unpacks to, at 8 bytes for a number
MAX_LOG_LINES = 20 * 10**6
MAX_LOG_COLUMNS = 10_000
MAX_LOG_FILES = 10_000  # of one problem
CHUNK = 2**20  # bytes or characters handled at a time

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1251", "cp1250", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "euc_jp", "koi8_r", "iso8859_2", "cp850", "cp866", "mac_roman"),
)
_SAMPLE = 2**16  # bytes from which an encoding is judged


class InputError(ValueError):
    """A file or call that cannot be read. The message is ready to show."""


def require_size(name: object, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name}: its {size / 1e6:,.0f} MB are past the limit of {limit / 1e6:,.0f} MB for such a file. "
            "Keep only the part that is needed."
        )


def require_unpacked_size(name: str, size: int) -> None:
    """Called as the size is counted, so ``size`` may be only a part of it."""
    if size > MAX_LOG_BYTES:
        raise InputError(
            f"{name}: unpacked, it is past the limit of {MAX_LOG_BYTES / 1e6:,.0f} MB for a log. "
            "Keep only the part that is needed."
        )


def require_cells(name: str, cells: int, columns: int = 0) -> None:
    """Refuse a table that is too large once its cells are doubles."""
    if columns > MAX_LOG_COLUMNS:
        raise InputError(
            f"{name}: its {columns:,} columns are past the limit of {MAX_LOG_COLUMNS:,}. "
            "Each sample needs a row and each signal a column: transpose the table, or keep only what is needed."
        )
    require_unpacked_size(name, 8 * cells)


def require_total_cells(name: object, cells: int) -> None:
    """Files that are each within the limit must be so together, or one of them could be listed without end."""
    if 8 * cells > MAX_LOG_BYTES:
        raise InputError(
            f"{name}: together with the files before it, this is past the limit of {MAX_LOG_BYTES / 1e6:,.0f} MB "
            "for the logs of a problem. Keep only the part that is needed."
        )


def read_log_bytes(path: Path) -> bytes:
    return read_bytes(path, MAX_LOG_BYTES)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file that is not empty and has at most ``limit`` bytes."""
    try:
        size = path.stat().st_size
        require_size(path, size, limit)
        with path.open("rb") as file:
            parts = [file.read(size)]
            while size <= limit and (more := file.read(CHUNK)):  # a pipe has no size, and a file may grow
                parts.append(more)
                size += len(more)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.{_similar_file(path)}") from None
    except OSError as error:
        cause = "this is a folder, not a file" if path.is_dir() else f"the file cannot be read: {error.strerror}"
        raise InputError(f"{path}: {cause}.") from None
    if size > limit:
        raise InputError(f"{path}: it runs past the limit of {limit / 1e6:,.0f} MB for such a file.")
    data = b"".join(parts)
    if not data:
        raise InputError(f"{path}: the file is empty.")
    return data


def _similar_file(path: Path) -> str:
    try:
        close = nearest(path.name, sorted(other.name for other in path.parent.iterdir()), cutoff=0.8)
    except OSError:
        return ""
    return f" Did you mean {close}?" if close else ""


def decode(data: bytes, name: str, expected: Sequence[str] = ()) -> str:
    """The text, with ``\\n`` ending each line, and with no byte-order mark or NUL.

    A code page has to be guessed, and one that yields the ``expected`` words wins. Digits are the same in all.
    """
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        page = None if encoding else _code_page_with(data, expected)
        text = data.decode(page, "replace") if page else data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: the {encoding.upper()} text breaks off at byte {error.start}.") from None
        text = _guessed(data.removeprefix(codecs.BOM_UTF8))
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]{0,20}[mK]", "", text)  # a terminal's colours
    if len(re.findall(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]", text[:_SAMPLE])) > len(text[:_SAMPLE]) // 50:
        raise InputError(f"{name}: this is not a text file, nor of another kind that can be read. Export it as text.")
    if "\0" in text:
        # NULs beside a separator are padding. Elsewhere they stand for lost data, which must not close up.
        text = re.sub(r"\0+(?=[,;\t\r\n\"]|$)|\0+", lambda run: "\ufffd" if _inside(run) else "", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")


def lines_of(text: str) -> Iterator[str]:
    """The lines, without a list of them all."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + CHUNK)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _inside(run: re.Match[str]) -> bool:
    return run.string[run.end() : run.end() + 1] not in ',;\t\r\n"'


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd, half = data[:400:2].count(0), data[1:400:2].count(0), len(data[:400]) / 2
    if max(even, odd) > half / 2 and min(even, odd) < half / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _sample(data: bytes) -> bytes:
    return b"\n".join(line for line in data[:_SAMPLE].splitlines() if not line.isascii())


def _code_page_with(data: bytes, expected: Sequence[str]) -> str | None:
    """A code page that yields words which UTF-8 does not. A short name may be valid UTF-8 by accident."""
    if words := [fold(word) for word in expected if not word.isascii()]:
        sample = _sample(data)
        for encoding in ("utf-8", *_CODE_PAGES):
            text = fold(sample.decode(encoding, "replace"))
            if all(word in text for word in words):
                return None if encoding == "utf-8" else encoding
    return None


def _guessed(data: bytes) -> str:
    sample = _sample(data)
    # Western text has a few accents among plain letters, too few for statistics. Other scripts come in runs.
    if re.search(r"[\udc80-\udcff]{3}|(?:[\udc80-\udcff].){3}", sample.decode("utf-8", "surrogateescape")):
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best():
            return data.decode(guess.encoding, "replace")
    return _western(data)


def _western(data: bytes) -> str:
    """UTF-8 where it is valid, and Windows-1252 elsewhere: edits can leave both in one file."""
    return re.sub(
        r"[\udc80-\udcff]+",
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        data.decode("utf-8", "surrogateescape"),
    )


def fold(name: str) -> str:
    """A name without its letter case, its spaces, and the choices that Unicode leaves open."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that the word is most likely a slip for."""
    folded = {fold(choice): choice for choice in choices}
    close = difflib.get_close_matches(fold(word[:200]), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def quoted(text: str, length: int = 60) -> str:
    """Users' text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= length else f"{text[: length - 3]}...")


def require_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out must be a folder, but this is a file.")
