"""Per-file results from the leaderboard."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mmpad_plugin._reading.cells import GAPS
from mmpad_plugin.evaluation._files import file_name, read_table_of_files

MARK = " (published)"
_FACTS_OF_A_FILE = [
    *("ts_len", "anomaly_len", "num_anomaly", "avg_anomaly_len"),
    *("anomaly_ratio", "point_anomaly", "seq_anomaly"),
]


class Published(NamedTuple):
    """VUS-PR and, where a table gives them, seconds: a row a file and a column a method."""

    vus_pr: pd.DataFrame
    seconds: pd.DataFrame


def read_published(paths: Iterable[str | os.PathLike[str]], files: list[str]) -> Published:
    """Read the rows for `files` from tables of many methods' VUS-PR, or of one method's metrics."""
    vus_pr, seconds = pd.DataFrame(), pd.DataFrame()
    for path in paths:
        table = _rows_for(files, path)
        if "VUS-PR" in table:
            method = Path(file_name(path)).stem + MARK
            if "Time" in table:
                seconds = _joined(seconds, _numbers(table["Time"], path).to_frame(method))
            results = _numbers(table["VUS-PR"], path).to_frame(method)
        else:
            facts = table.columns.str.lower().str.replace(" ", "_").isin(_FACTS_OF_A_FILE)
            results = _numbers(table.loc[:, ~facts], path).add_suffix(MARK)
        for method in results.columns[((results < 0) | (results > 1 + 1e-6)).any()]:
            raise ValueError(f"{path}: {method.removesuffix(MARK)!r} is not VUS-PR, from 0 to 1.")
        vus_pr = _joined(vus_pr, results)
    return Published(vus_pr, seconds)


def _rows_for(files: list[str], path: str | os.PathLike[str]) -> pd.DataFrame:
    table = read_table_of_files(path).rename(index=file_name)
    table = table[table.index.isin(files)]
    if table.empty:
        raise ValueError(f"{path} has no result for any of these files, such as {files[0]}.")
    if table.index.has_duplicates:
        raise ValueError(f"{path} has two rows for {table.index[table.index.duplicated()][0]}.")
    return table


def _numbers(text: Any, path: str | os.PathLike[str]) -> Any:
    def number(cell: str) -> float:
        try:
            return float("nan" if cell.lower() in GAPS else cell.replace(",", "."))
        except ValueError:
            raise ValueError(f"{path}: the result {cell!r} is not a number.") from None

    return text.map(number)


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return second if first.empty else first.combine_first(second)
