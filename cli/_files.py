"""Users' files as bytes and text, and the error for one that cannot be read."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from .._atomic import write_atomically

__all__ = ["InputError", "decode", "nearest", "read_bytes", "write_atomically"]


class InputError(ValueError):
    """A file or call that cannot be read. The message is ready to show."""


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(data: bytes, name: str) -> str:
    return data.decode("utf-16" if data.startswith(codecs.BOM_UTF16) else "utf-8-sig")


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word is most likely a slip for."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    return folded[close[0]] if close else None
