"""The largest file that is read. Each limit is checked before the memory for it is taken."""

from mmpad_plugin._support.checks import check_memory

MAX_BYTES = 2_000_000_000
MAX_COLUMNS = 10_000
MAX_ROWS = 50_000_000
MAX_CELLS = 250_000_000
MAX_LINE = 4_000_000
_LAYOUT = "Each row must be a moment and each column a channel."
REMEDY = "Split the file, leave out columns when exporting it, or use a machine with more memory."
_BYTES_A_CELL = 20  # the least: as read, as a number, and in the series
_ALWAYS_FITS = 50_000_000


def check_room(n_bytes: int, what: str) -> None:
    """Refuse what is within the limits, but needs more memory than is free."""
    if n_bytes > _ALWAYS_FITS:
        check_memory(n_bytes, f"reading {what}", REMEDY)


def check_size(n_bytes: int, verb: str = "is") -> None:
    """Refuse more than `MAX_BYTES`."""
    if n_bytes > MAX_BYTES:
        raise ValueError(f"it {verb} more than {MAX_BYTES / 1e9:g} GB, the limit. Split it.")


def check_line(length: int) -> None:
    """Refuse a line of text that is too long to be a row."""
    if length > MAX_LINE:
        raise ValueError(f"it has a line of over {MAX_LINE:,} characters, the limit. {_LAYOUT}")


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table past the limits."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"it has {n_columns:,} columns and the limit is {MAX_COLUMNS:,}. {_LAYOUT}"
        )
    if n_rows > MAX_ROWS:
        raise ValueError(f"it has more than {MAX_ROWS:,} rows, the limit. Split it.")
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(f"it has more than {MAX_CELLS:,} cells, the limit. Split it.")


def check_table(n_rows: int, n_columns: int) -> None:
    """Refuse a table, about to be read whole, that is past the limits or the free memory."""
    check_shape(n_rows, n_columns)
    check_room(_BYTES_A_CELL * n_rows * n_columns, f"{n_rows:,} rows of {n_columns:,} columns")
