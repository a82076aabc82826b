"""Files whose columns carry their own types: Parquet and .npy."""

import io
import re

import numpy as np
import pyarrow as pa

from mmpad_plugin._reading.limits import check_shape, check_size
from mmpad_plugin._reading.table import Table, named_columns


def parquet_table(data: bytes) -> Table:
    """Read Parquet. An index that pandas saved comes first, as it would in a CSV file."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), "unpacks to")
        content = file.read()
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error}).") from error
    index = (content.schema.pandas_metadata or {}).get("index_columns", [])
    pairs = sorted(
        zip(content.column_names, content.columns, strict=True),
        key=lambda pair: pair[0] not in index,
    )
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name, _ in pairs]
    columns = named_columns(names, (_decoded(cells) for _, cells in pairs))
    return Table(columns, np.arange(1, content.num_rows + 1))


def _decoded(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    return cells.cast(pa.large_string()) if str(cells.type) == "string_view" else cells


def npy_table(data: bytes) -> Table:
    """Read an array of shape (n_rows,) or (n_rows, n_channels), or one with named fields."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        cause = "holds Python objects" if "pickle" in str(error) else f"is damaged ({error})"
        raise ValueError(f"the .npy file {cause}. Save an array of numbers.") from error
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)):
        raise ValueError(f"the array has shape {array.shape}, not (n_rows, n_channels).")
    if array.ndim == 1 and not fields:
        array = array[:, None]
    check_shape(len(array), len(fields) if fields else array.shape[1])
    parts = [array[name] for name in fields] if fields else list(array.T)
    if any(part.dtype.kind not in "biufMU" or part.ndim > 1 for part in parts):
        raise ValueError(f"the array holds {array.dtype}, not real numbers.")
    cells = (pa.chunked_array([_native(part)]) for part in parts)
    columns = named_columns(fields or [""] * len(parts), cells)
    return Table(columns, np.arange(1, len(array) + 1), is_bare_array=not fields)


def _native(part: np.ndarray) -> np.ndarray:
    kinds = {"f": "float64", "M": "datetime64[us]"}
    return part.astype(kinds.get(part.dtype.kind, part.dtype.newbyteorder("=")))
