"""Packed files. Each is measured before it is unpacked, since what it says of its own size may be false."""

import bz2
import contextlib
import copy
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from setarith.problem._readers._files import CHUNK, InputError, quoted, require_unpacked_size

_PACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


@contextlib.contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """The libraries for these formats document no errors for a damaged file, and raise nearly every kind."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not touch the values
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{name}: it cannot be read as {kind} ({cause}). Save it again, or as CSV.") from None


def unpacked(data: bytes, name: str) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip archive of one log. Anything else is returned as it is."""
    for signature, unpack in _PACKERS.items():
        if re.match(signature, data):
            with reading(name, "a packed file"):
                size, stream = 0, unpack(io.BytesIO(data))
                while chunk := stream.read(CHUNK):
                    size += len(chunk)
                    require_unpacked_size(name, size)
                return bytes(unpack(io.BytesIO(data)).read())
    if not is_archive(data):
        return data
    with reading(name, "a workbook or an archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.namelist() if not re.search(r"^__MACOSX/|(^|/)\.|/$", member)]
        if "xl/workbook.xml" in members or any(member.endswith(".npy") for member in members):
            return data
        if "mimetype" in members or "[Content_Types].xml" in members:
            raise InputError(f"{name}: this is an office document, but not .xlsx. Save it as .xlsx or as CSV.")
        if len(members) != 1:
            listed = ", ".join(map(quoted, members[:5])) or "no file"
            raise InputError(f"{name}: this archive holds {listed}, and not one log. Unpack it.")
        measure_archive(archive, name)
        return archive.read(members[0])


def is_archive(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def measure_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse an archive that unpacks to more than a log may hold."""
    require_unpacked_size(name, sum(member.file_size for member in archive.infolist()))
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others cannot be read in parts
            raise InputError(f"{name}: this archive is packed by an unusual method. Unpack it first.")
        longer = copy.copy(member)
        longer.file_size += 1  # so that reading does not stop at the stated size
        with archive.open(longer) as stream:
            size = sum(map(len, iter(lambda: stream.read(CHUNK), b"")))
        if size > member.file_size:
            raise InputError(f"{name}: {quoted(member.filename)} is larger than the archive states. Save it again.")
