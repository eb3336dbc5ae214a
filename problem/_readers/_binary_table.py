"""Tables in Excel workbooks, and in MATLAB's and NumPy's files of arrays."""

import contextlib
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._files import InputError, fold, quoted, require_size
from ._layout import HEAD_ROWS, Row, build_table, find_layout
from ._numbers import BREAK, pack
from ._table import MAX_LOG_BYTES, Table


@contextlib.contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """These libraries document no errors for a damaged file, and raise nearly every kind."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not touch the values
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{name}: it cannot be read as {kind} ({cause}). Save it again, or as CSV.") from None


def read_archive(data: bytes, name: str, expected: Sequence[str]) -> Table:
    """A workbook or an .npz file, both of which are zip archives."""
    with _reading(name, "a workbook or an .npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(f"{name}, unpacked", sum(member.file_size for member in archive.infolist()), MAX_LOG_BYTES)
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return _read_workbook(data, name, expected)
    if not any(member.endswith(".npy") for member in members):
        raise InputError(f"{name}: this archive is neither .xlsx nor .npz. Unpack it, or save it as .xlsx or CSV.")
    variables = {}
    with _reading(name, "an .npz file"), np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        for key in arrays.files:
            try:
                variables[key] = arrays[key]
            except ValueError:  # pickled objects could run code, and are usually just settings saved beside the log
                if fold(key) in map(fold, expected):
                    raise
    return _from_variables(name, variables)


def read_npy(data: bytes, name: str) -> Table:
    with _reading(name, "an .npy file"):
        return _from_variables(name, {"": np.load(io.BytesIO(data), allow_pickle=False)})


def read_mat(data: bytes, name: str) -> Table:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{name}: MATLAB's format 7.3 cannot be read. Save it with `save(file, '-v7')`.")
    from scipy.io import loadmat

    stream: Any = io.BytesIO(data)
    with _reading(name, "a MATLAB file"):
        variables = loadmat(stream, simplify_cells=True)
    advice = " A table, timetable or timeseries must be saved as plain arrays, or with writetable."
    # SciPy files MATLAB's opaque objects under "None".
    return _from_variables(name, {k: v for k, v in variables.items() if k[:2] != "__" and k != "None"}, advice)


def _arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """Each vector and matrix, with the fields of a structure named ``structure.field``."""
    for key, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _arrays(value, f"{prefix}{key}." if key else "")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiubcMmU" and value.size > 1:
            array = np.squeeze(value)
            if array.ndim <= 2:
                yield prefix + key, array


def _from_variables(name: str, variables: Mapping[str, Any], advice: str = "") -> Table:
    columns: list[str | NDArray[Any]] = []
    header, groups, length = [], {}, 0
    for key, array in _arrays(variables):
        if array.ndim == 1:
            vectors = [array]
            header.append(key)
        else:
            vectors = list(array if array.shape[1] > 2 * array.shape[0] else array.T)
            header += [f"{key}({i + 1})" if key else "" for i in range(len(vectors))]
            groups[key] = list(range(len(columns), len(columns) + len(vectors)))
        columns += [pack([c.replace(BREAK, "") for c in v.tolist()]) if v.dtype.kind == "U" else v for v in vectors]
        length = max(length, len(vectors[0]))
    if not columns:
        raise InputError(f"{name}: it holds no vector or matrix of numbers.{advice}")
    groups.pop("", None)
    return Table(name, columns, header, [""] * len(columns), np.arange(1, length + 1), groups)


def _text(value: Any) -> str:
    """A cell's value as text that reads back to the same number."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    return "" if value is None else str(value).replace(BREAK, "")


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs write a wrong size, at which the reader would stop
    return (list(map(_text, row)) for row in sheet.iter_rows(values_only=True))


def _read_workbook(data: bytes, name: str, expected: Sequence[str]) -> Table:
    from openpyxl import load_workbook

    with _reading(name, "a workbook"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        heads = ((sheet, list(itertools.islice(_rows(sheet), HEAD_ROWS))) for sheet in book.worksheets)
        tables = [(sheet, layout) for sheet, head in heads if (layout := find_layout(head, expected, aligned=True))]
        if not tables:
            raise InputError(
                f"{name}: no sheet holds rows of data. If the cells are formulas, open and save the workbook in a "
                "spreadsheet, which stores their values."
            )
        found = [len(set(map(fold, expected)) & set(map(fold, layout.header))) for _, layout in tables]
        best = [table for table, count in zip(tables, found, strict=True) if count == max(found)]
        if len(best) > 1 and (max(found) or not expected):
            sheets = " and ".join(quoted(sheet.title) for sheet, _ in best)
            raise InputError(f"{name}: the sheets {sheets} could each be the log. Save each as a file of its own.")
        sheet, layout = best[0]
        return build_table(name, _rows(sheet), layout, aligned=True)
