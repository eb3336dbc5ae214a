"""Parquet files, through the optional pyarrow."""

from typing import Any

import numpy as np

from setarith.problem._readers._files import MAX_LOG_BYTES, InputError, require_cells, require_unpacked_size
from setarith.problem._readers._table import Table

from ._arrays import UnusableVariable, table_of_variables
from ._packed import reading

_LONGEST_TEXT = 80  # characters kept of a cell; no number, time or tag is longer


def read_parquet(data: bytes, name: str) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{name}: a Parquet file needs pyarrow. Run `pip install pyarrow`, or export CSV.") from None

    with reading(name, "a Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        details, leaves = file.metadata, list(file.schema)
        groups = [details.row_group(number) for number in range(details.num_row_groups)]
        chunks = [(leaf, group.column(number)) for group in groups for number, leaf in enumerate(leaves)]
        require_unpacked_size(name, sum(chunk.total_uncompressed_size for _, chunk in chunks))
        require_cells(name, sum(chunk.num_values * max(leaf.length // 8, 1) for leaf, chunk in chunks), len(leaves))
        texts = [chunk for leaf, chunk in chunks if leaf.physical_type == "BYTE_ARRAY"]
        if any(encoding.startswith("DELTA") for chunk in texts for encoding in chunk.encodings):
            table = _in_batches(file, sum(chunk.total_uncompressed_size for chunk in texts), name, pyarrow)
        else:  # text stays in its dictionary, since one long cell may be repeated in every row
            paths = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
            file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=paths)
            table = file.read(use_threads=False)
        while any(pyarrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        if len(set(table.column_names)) < table.num_columns:
            raise InputError(f"{name}: two columns have the same name. Rename one.")
        columns, text_size = {}, 0
        for label, column in zip(table.column_names, table.columns, strict=True):
            if str(column.type).removeprefix("large_") in ("string", "binary"):
                column = column.dictionary_encode()
            if pyarrow.types.is_dictionary(column.type):
                text_size += len(column) * 4 * _text_width(column)  # NumPy takes four bytes for a character
                require_unpacked_size(name, text_size)
            columns[label] = _values(column, pyarrow)
        return table_of_variables(name, columns)


def _in_batches(file: Any, text_size: int, name: str, pyarrow: Any) -> Any:
    """pyarrow cannot put text in a delta encoding into a dictionary. Each row could repeat all of the stored text."""
    batches, size = [], 0
    for batch in file.iter_batches(max(MAX_LOG_BYTES // (4 * max(text_size, 1)), 1), use_threads=False):
        require_unpacked_size(name, size := size + 4 * batch.nbytes)
        batches.append(batch)
    return pyarrow.Table.from_batches(batches, file.schema_arrow).combine_chunks()


def _words(chunk: Any) -> list[str]:
    return [str(word)[:_LONGEST_TEXT] for word in chunk.dictionary.to_pylist()]


def _text_width(column: Any) -> int:
    return max((len(word) for chunk in column.chunks for word in _words(chunk)), default=1)


def _values(column: Any, pyarrow: Any) -> Any:
    """A column as an array, with NaN, NaT or an empty text where a value is missing."""
    kind, types = column.type, pyarrow.types
    if types.is_dictionary(kind):
        parts = [np.array([*_words(chunk), ""])[chunk.indices.fill_null(-1).to_numpy()] for chunk in column.chunks]
        return np.concatenate(parts) if parts else None
    if types.is_time(kind):
        clocks = column.cast(pyarrow.time64("us"), safe=False).to_pylist()  # Python's clock has no nanoseconds
        return np.array(["" if clock is None else clock.isoformat() for clock in clocks])
    if types.is_temporal(kind):
        return column.to_numpy()
    if types.is_decimal(kind):  # through the digits, to give the double that a text file would
        return np.array([np.nan if value is None else float(value) for value in column.to_pylist()])
    if _is_number(kind, types):
        return column.cast(pyarrow.float64(), safe=False).to_numpy()
    if hasattr(kind, "value_type") and _is_number(kind.value_type, types) and not column.null_count:
        lists = column.combine_chunks()
        if len(np.unique(lists.value_lengths().to_numpy())) == 1:
            return _values(pyarrow.chunked_array([lists.flatten()]), pyarrow).reshape(len(lists), -1)
    return UnusableVariable(f"of type {kind}")


def _is_number(kind: Any, types: Any) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind))
