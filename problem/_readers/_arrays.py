"""Tables from named arrays, and NumPy's files of them."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith.problem._readers._files import InputError, fold, require_cells
from setarith.problem._readers._numbers import BREAK, pack
from setarith.problem._readers._table import Table

from ._packed import reading

# A structure with one field of each kind is a labelled signal, as Simulink and dSPACE save them.
_LABEL_FIELDS = ("label", "Name", "name")
_DATA_FIELDS = ("values", "Data", "data")


class UnusableVariable(NamedTuple):
    """Stands for a variable that cannot give columns."""

    what: str  # completes "it is"


class _Variable(NamedTuple):
    path: str  # such as run.signals(2).values
    value: NDArray[Any] | UnusableVariable
    label: str = ""


def read_npz(data: bytes, name: str, expected: Sequence[str]) -> Table:
    variables: dict[str, Any] = {}
    with reading(name, "an .npz file"), np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        for key in arrays.files:
            try:
                variables[key] = arrays[key]
            except ValueError:  # pickled objects could run code, and are usually just settings saved beside the log
                if fold(key) in map(fold, expected):
                    raise
                variables[key] = UnusableVariable("a pickled object")
    return table_of_variables(name, variables)


def read_npy(data: bytes, name: str) -> Table:
    with reading(name, "an .npy file"):
        return table_of_variables(name, {"": np.load(io.BytesIO(data), allow_pickle=False)})


def table_of_variables(name: str, variables: Mapping[str, Any], advice: str = "") -> Table:
    """A column for each vector, and for each column of a matrix, however deep in structures and lists they lie."""
    found = list(_walk(variables, ""))
    unread = {one.path: one.value.what for one in found if isinstance(one.value, UnusableVariable)}
    arrays = [(one, _by_columns(one.value)) for one in found if not isinstance(one.value, UnusableVariable)]
    if not arrays:
        reasons = "".join(f" {path} is {what}." for path, what in list(unread.items())[:3])
        raise InputError(f"{name}: it holds no vector or matrix of numbers.{reasons}{advice}")
    require_cells(name, sum(array.size for _, array in arrays), sum(len(array) for _, array in arrays))

    taken = Counter(word for one in found for word in (one.path, one.label))
    columns: list[str | NDArray[Any]] = []
    header: list[str] = []
    groups: dict[str, list[int]] = {}
    for one, vectors in arrays:
        key = one.label if one.label and taken[one.label] == 1 else one.path
        indices = list(range(len(columns), len(columns) + len(vectors)))
        header += [key] if len(vectors) == 1 else [f"{key}({i + 1})" if key else "" for i in range(len(vectors))]
        groups |= {word: indices for word in (key, one.path) if word and word != header[-1]}
        columns += [text_column(vector.tolist()) if vector.dtype.kind == "U" else vector for vector in vectors]
    rows = np.arange(1, max(array.shape[1] for _, array in arrays) + 1)
    return Table(name, columns, header, [""] * len(columns), rows, groups, unread=unread)


def text_column(cells: Sequence[str]) -> str:
    return pack([cell.replace(BREAK, "") for cell in cells])


def _by_columns(array: NDArray[Any]) -> NDArray[Any]:
    """A row for each signal. A matrix has a row for each sample, unless it is much wider than tall."""
    return array[None] if array.ndim == 1 else array if array.shape[1] > 2 * array.shape[0] else array.T


def _walk(value: Any, path: str, label: str = "") -> Iterator[_Variable]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = list(value.flat)
    if isinstance(value, UnusableVariable):
        yield _Variable(path, value)
    elif isinstance(value, Mapping):
        own = next((value[field] for field in _LABEL_FIELDS if isinstance(value.get(field), str)), "")
        for field, item in value.items():
            yield from _walk(item, f"{path}.{field}" if path else field, own.strip(" <>") * (field in _DATA_FIELDS))
    elif isinstance(value, list):
        if (stacked := _stacked(value)) is not None:
            yield from _walk(stacked, path)
        else:
            for number, item in enumerate(value, 1):
                yield from _walk(item, f"{path}({number})")
    elif isinstance(value, np.ndarray) and value.size > 1:
        array = np.squeeze(value)
        if array.dtype.kind not in "fiubcMmU":
            yield _Variable(path, UnusableVariable(f"of type {array.dtype}"))
        else:
            yield _Variable(
                path, array if array.ndim <= 2 else UnusableVariable(f"an array of shape {array.shape}"), label
            )


def _stacked(items: list[Any]) -> Any:
    """A list with an item for each sample as an array, or as a structure of lists. None for a list of signals."""
    if not items:
        return None
    if all(isinstance(item, Mapping) and item.keys() == items[0].keys() for item in items):
        longest = max((np.size(value) for value in items[0].values() if isinstance(value, np.ndarray)), default=1)
        return {field: [item[field] for item in items] for field in items[0]} if longest < len(items) else None
    if all(isinstance(item, int | float | np.number) for item in items):
        return np.array(items)
    if all(isinstance(item, str) and len(item) < 100 for item in items):
        return np.array(items)
    vectors = all(isinstance(item, np.ndarray) and item.dtype.kind in "fiub" for item in items)
    if vectors and all(item.shape == (items[0].size,) for item in items) and items[0].size < len(items):
        return np.array(items)
    return None
