"""Columns that carry their own types: those of Parquet, .npy and data frames."""

import io
import re
from tokenize import TokenError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.cells import as_text
from mmpad_plugin._reading.limits import check_room, check_size, check_table
from mmpad_plugin._reading.table import Table, named_columns

_ROWS_MEASURED = 256


def frame_table(frame: pd.DataFrame) -> Table:
    """Take the columns of a frame of records."""
    cells = (pa.chunked_array([_typed(column)]) for _, column in frame.items())
    columns = named_columns(list(map(str, frame.columns)), cells)
    return Table(columns, np.arange(1, len(frame) + 1), "record")


def _typed(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):  # numbers among words, say
        return pa.array([as_text(cell).encode(errors="replace") for cell in column], pa.string())


def parquet_table(data: bytes) -> Table:
    """Read Parquet. An index that pandas saved comes first, as it would in a CSV file."""
    try:
        content = _read_within_limit(data)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error}).") from error
    index = (content.schema.pandas_metadata or {}).get("index_columns", [])
    order = np.argsort([name not in index for name in content.column_names], kind="stable")
    content = content.select(order.tolist())
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in content.column_names]
    columns = named_columns(names, map(_decoded, content.columns))
    return Table(columns, np.arange(1, content.num_rows + 1))


def _read_within_limit(data: bytes) -> pa.Table:
    """Measure the values, not their encoding: that holds a repeated value or prefix only once."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    about, encoded, size = file.metadata, 0, 0
    check_table(about.num_rows, about.num_columns)
    repeated, prefixed = set[str](), set[str]()
    for group in map(about.row_group, range(about.num_row_groups)):
        encoded += group.total_byte_size
        for at in range(about.num_columns):
            chunk = group.column(at)
            size += chunk.num_values * max(file.schema.column(at).length, 8)
            if chunk.physical_type == "BYTE_ARRAY":
                is_prefixed = any(each.startswith("DELTA") for each in chunk.encodings)
                (prefixed if is_prefixed else repeated).add(chunk.path_in_schema)
    check_size(max(encoded, size), "unpacks to")
    if prefixed:
        for batch in file.iter_batches(_ROWS_MEASURED, columns=sorted(prefixed)):
            check_size(size := size + batch.nbytes, "unpacks to")
    check_room(max(encoded, size), f"Parquet that unpacks to {max(encoded, size) / 1e6:,.0f} MB")
    as_codes = sorted(repeated - prefixed)
    content = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=as_codes).read()
    for part in (part for cells in content.columns for part in cells.chunks):
        if pa.types.is_dictionary(part.type) and "string" in str(part.type.value_type):
            lengths = pc.take(pc.binary_length(part.dictionary), part.indices)
            size += pc.sum(lengths, min_count=0).as_py()
    check_size(size, "unpacks to")
    check_room(size, f"Parquet that unpacks to {size / 1e6:,.0f} MB")
    return content


def _decoded(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(cells.type):
        if "binary" in str(cells.type.value_type):
            return cells  # never a channel, so not worth unpacking
        cells = cells.cast(cells.type.value_type)
    return cells.cast(pa.large_string()) if str(cells.type) == "string_view" else cells


def npy_table(data: bytes) -> Table:
    """Read an array of shape (n_rows,) or (n_rows, n_channels), or one with named fields."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError, TypeError) as error:
        cause = "holds Python objects" if "pickle" in str(error) else f"is damaged ({error})"
        raise ValueError(f"the .npy file {cause}. Save an array of numbers.") from error
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)):
        raise ValueError(f"the array has shape {array.shape}, not (n_rows, n_channels).")
    if array.ndim == 1 and not fields:
        array = array[:, None]
    check_table(len(array), len(fields) if fields else array.shape[1])
    parts = [array[name] for name in fields] if fields else list(array.T)
    if any(part.dtype.kind not in "biufMU" or part.ndim > 1 for part in parts):
        raise ValueError(f"the array holds {array.dtype}, not real numbers.")
    cells = (pa.chunked_array([_native(part)]) for part in parts)
    columns = named_columns(fields or [""] * len(parts), cells)
    return Table(columns, np.arange(1, len(array) + 1), is_bare_array=not fields)


def _native(part: np.ndarray) -> np.ndarray:
    kinds = {"f": "float64", "M": "datetime64[us]"}
    return part.astype(kinds.get(part.dtype.kind, part.dtype.newbyteorder("=")))
