"""Finding and reading the labelled files of a comparison."""

import hashlib
import os
import re
import warnings
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.series import read_series
from mmpad_plugin._reading.source import as_utf8, load
from mmpad_plugin._reading.text import split
from mmpad_plugin._support.runs import runs_of
from mmpad_plugin.evaluation._vus import checked_labels

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_BENCHMARK_NAME = re.compile(r"\d+_(?P<collection>.+?)_id_.+_tr_\d+_1st_\d+\.csv")
_TRAINING_PREFIX = re.compile(r"(?:^|_)tr_(\d+)[_.]")


class Series(NamedTuple):
    """A file's channels, and whether each row is anomalous."""

    values: np.ndarray
    labels: np.ndarray


@dataclass(frozen=True)
class LabelledFile:
    """What is kept of a file once its series has been scored."""

    name: str
    stem: str
    collection: str
    digest: str
    train_size: int | None
    n_rows: int
    n_channels: int
    n_anomalies: int
    n_point_anomalies: int
    n_anomalous_rows: int


def file_name(path: str | os.PathLike[str]) -> str:
    """Return the name that lists and tables use for a file, compressed or not."""
    return Path(path).name.removesuffix(".gz")


def find_files(
    directory: Path, listed: str | os.PathLike[str] | Iterable[str] | None
) -> list[Path]:
    """Return the `listed` files of `directory`, or else all of its tables."""
    present = sorted(path for path in directory.iterdir() if path.is_file())
    if listed is None:
        paths = [
            path
            for path in present
            if file_name(path).lower().endswith(_SUFFIXES) and not path.name.startswith((".", "~$"))
        ]
    else:
        names = (
            read_table_of_files(listed).index if isinstance(listed, str | os.PathLike) else listed
        )
        compressed = {directory / file_name(path): path for path in present}
        paths = [directory / name for name in dict.fromkeys(names)]
        paths = [path if path.is_file() else compressed.get(path, path) for path in paths]
        if missing := [path.name for path in paths if not path.is_file()]:
            raise FileNotFoundError(
                f"{len(missing)} of the {len(paths)} listed files are not in {directory}; "
                f"the first is {missing[0]}."
            )
    if not paths:
        raise ValueError(f"There are no {', '.join(_SUFFIXES)} files to compare in {directory}.")
    by_stem: dict[str, Path] = {}
    for path in paths:
        other = by_stem.setdefault(Path(file_name(path)).stem.casefold(), path)
        if other != path:
            raise ValueError(f"{other} and {path} would share one file of scores. Rename one.")
    return paths


def read_table_of_files(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Return a list or a table of results as text, indexed by its column of file names."""
    try:
        text = as_utf8(
            load(path), None, lambda doubt: warnings.warn(f"{path}: {doubt}", stacklevel=2)
        )
        lines = text.decode().strip().split("\n")
        # A comma is last, since it may be the decimal mark in a table split by one of the others.
        delimiter = next((mark for mark in "\t;|" if mark in lines[len(lines) // 2]), ",")
        rows = [[cell.strip() for cell in cells] for _, cells in split(lines, delimiter)]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    rows = [row for row in rows if any(row) and not row[0].startswith("#")]
    if not rows:
        raise ValueError(f"{path} is empty.")
    top, key = next(
        (
            (top, key)
            for top, row in enumerate(rows)
            for key, cell in enumerate(row)
            if cell.lower() in ("file", "file_name")
        ),
        (0, 0),
    )
    if file_name(rows[top][key]).lower().endswith(_SUFFIXES):
        rows.insert(0, ["file"])
    header, *body = pd.DataFrame(rows[top:]).fillna("").to_numpy().tolist()
    named = [name for name in header if name]
    if len(set(named)) < len(named):
        raise ValueError(f"{path} has two columns called {max(named, key=named.count)!r}.")
    table = pd.DataFrame(body, index=[row[key] for row in body], columns=header)
    return table.loc[table.index != "", [name for name in named if name != header[key]]]


def read_labelled(
    path: Path, reading: ReadOptions, train_size: int | None
) -> tuple[LabelledFile, Series]:
    """Read a file. `train_size` serves where its name gives none."""
    name = file_name(path)
    in_benchmark = _BENCHMARK_NAME.fullmatch(name)
    plain = _read_as_tsb_ad(path) if in_benchmark and reading == ReadOptions() else None
    values, labels = plain or _read_tolerantly(path, reading)
    if in_name := _TRAINING_PREFIX.search(name):
        train_size = int(in_name[1])

    complete = ~np.isnan(values).any(axis=1)
    if not complete.any():
        raise ValueError("Every row has a missing value. Choose the channels with --columns.")
    if not complete.all():
        warnings.warn(
            f"{name}: left out {(~complete).sum()} rows with a missing value, as TSB-AD does.",
            stacklevel=2,
        )
        values, labels = values[complete], labels[complete]
    labels = checked_labels(labels)

    lengths = np.diff(runs_of(labels)).ravel()
    digest = hashlib.sha256(values.tobytes())
    digest.update(labels.tobytes())
    file = LabelledFile(
        name=name,
        stem=Path(name).stem,
        collection=in_benchmark["collection"] if in_benchmark else path.resolve().parent.name,
        digest=digest.hexdigest(),
        train_size=train_size,
        n_rows=len(values),
        n_channels=values.shape[1],
        n_anomalies=len(lengths),
        n_point_anomalies=int((lengths == 1).sum()),
        n_anomalous_rows=int(lengths.sum()),
    )
    return file, Series(values, labels)


def _read_as_tsb_ad(path: Path) -> Series | None:
    """Read a file in the benchmark's clean layout to the very bits that its runners get."""
    with suppress(ValueError, EOFError, zlib.error), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = pd.read_csv(path)
        clean = (
            frame.shape[1] > 1
            and frame.columns[-1] == "Label"
            and frame.index.equals(pd.RangeIndex(len(frame)))
            and not frame.columns.str.startswith("Unnamed").any()
            and all(dtype.kind in "if" for dtype in frame.dtypes)
            and frame["Label"].isin([0, 1]).all()
        )
        if clean:
            return Series(frame.iloc[:, :-1].to_numpy(np.float64), frame["Label"].to_numpy())
    return None


def _read_tolerantly(path: Path, reading: ReadOptions) -> Series:
    series = read_series(path, reading)
    if series.labels is None:
        raise ValueError("There is no column of labels. Call it Label, or name it with --label.")
    return Series(series.channels.to_numpy(np.float64), series.labels)
