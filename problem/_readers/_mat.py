"""MATLAB's files, up to format 7."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from setarith.problem._readers._files import CHUNK, InputError, require_cells, require_unpacked_size
from setarith.problem._readers._table import Table

from ._arrays import UnusableVariable, table_of_variables
from ._packed import reading

# A file is a header and then elements, each a type, a length and its bytes. An array's bytes are elements too.
_HEADER = 128
_ARRAY, _PACKED = 14, 15
_CONTAINERS, _SPARSE, _OBJECT = (1, 2, 3, 16), 5, 17  # classes of array
_ARRAY_COST = 100  # an array that is part of another takes as much memory as this many numbers
_ADVICE = " A table, timetable or timeseries must be saved as plain arrays, or with writetable."


def read_mat(data: bytes, name: str) -> Table:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{name}: MATLAB's format 7.3 cannot be read. Save it with `save(file, '-v7')`.")
    from scipy.io import loadmat

    with reading(name, "a MATLAB file"):
        stream: Any = io.BytesIO(_measured(data, name) if data.startswith(b"MATLAB") else data)
        variables = loadmat(stream, simplify_cells=True)
        marked = dict(_marked(key, value) for key, value in variables.items() if not key.startswith("__"))
        return table_of_variables(name, marked, _ADVICE)


def _marked(key: str, value: Any) -> tuple[str, Any]:
    """A variable, with what SciPy cannot turn into plain arrays marked as unreadable."""
    kind = type(value).__name__
    if kind == "MatlabOpaque":
        # Older versions of SciPy file such an object under "None", with its name as its first field.
        own = value.item()[0] if key == "None" else key
        return own.decode(errors="replace") if isinstance(own, bytes) else key, UnusableVariable("a MATLAB object")
    if hasattr(value, "tocsc"):
        return key, UnusableVariable("a sparse matrix")
    if isinstance(value, dict):
        return key, {field: _marked(field, item)[1] for field, item in value.items()}
    return key, value


def _measured(data: bytes, name: str) -> bytes:
    """The file with its variables unpacked, once it is known that they fit. SciPy would allocate what they claim."""
    order = "<" if data[126:128] == b"IM" else ">"
    elements = list(_elements(memoryview(data)[_HEADER:], order))
    stated = size = 0
    for kind, content in elements:
        packed = kind == _PACKED
        stated += struct.unpack_from(f"{order}I", next(_inflated(content)), 4)[0] if packed else len(content)
        require_unpacked_size(name, stated)
    for kind, content in elements:
        for chunk in _inflated(content) if kind == _PACKED else [content]:
            size += len(chunk)
            require_unpacked_size(name, size)

    plain = io.BytesIO()
    plain.write(data[:_HEADER])
    for kind, content in elements:
        plain.writelines(
            _inflated(content) if kind == _PACKED else [struct.pack(f"{order}II", kind, len(content)), content]
        )
    result, cells = plain.getvalue(), 0
    for count in _array_sizes(memoryview(result)[_HEADER:], order):
        cells += count
        require_cells(name, cells)
    return result


def _inflated(content: memoryview) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    for start in range(0, len(content), CHUNK):
        waiting = bytes(content[start : start + CHUNK])
        while chunk := stream.decompress(waiting, CHUNK):
            waiting = stream.unconsumed_tail
            yield chunk


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # up to four bytes share the first word with their length
            yield kind & 0xFFFF, content[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if not kind and not length:  # padding
            return
        if at + 8 + length > len(content):
            raise ValueError("the file breaks off")
        yield kind, content[at + 8 : at + 8 + length]
        at += 8 + length + (0 if kind == _PACKED else -length % 8)


def _array_sizes(content: memoryview, order: str) -> Iterator[int]:
    """What each array will take once it is loaded, in numbers."""
    for kind, array in _elements(content, order):
        if kind != _ARRAY:
            continue
        yield _ARRAY_COST
        parts = _elements(array, order)
        if (flags := next(parts, None)) is None:
            continue
        array_class = struct.unpack_from(f"{order}I", flags[1])[0] & 0xFF
        if array_class not in (_SPARSE, _OBJECT):
            dimensions = next(parts)[1][:256]
            entries = math.prod(struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions))
            yield entries * (_ARRAY_COST if array_class in _CONTAINERS else 1)
        if array_class in (*_CONTAINERS, _OBJECT):
            yield from _array_sizes(array, order)
