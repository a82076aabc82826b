"""What `detect` scores: the files in folders, the groups in files, and the normal rows for each."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mmpad_plugin._reading.series import SeriesFile

_SUFFIXES = ".csv .tsv .tab .txt .dat .log .json .jsonl .ndjson .xlsx .xlsm .xls .ods .parquet"
_SUFFIXES += " .pq .npy .gz .zip"
_NOT_DATA = (".", "~$", "__macosx", "readme", "license")


def files_in(paths: Sequence[str], train: str | None) -> list[str]:
    """Return each file once, and for a folder the tables in and below it, except `train`."""
    files: dict[str, str] = {}
    for path in paths:
        found = [path]
        if path != "-" and os.path.isdir(path):
            tables = (each for each in sorted(Path(path).rglob("*")) if _is_table(each, path))
            found = [
                str(each) for each in tables if not train or each.resolve() != Path(train).resolve()
            ]
            if not found:
                raise ValueError(f"{path}: the folder has no file that ends in {_SUFFIXES}.")
        for each in found:
            files.setdefault(os.path.realpath(each), each)
    return list(files.values())


def _is_table(path: Path, folder: str) -> bool:
    is_aside = any(part.lower().startswith(_NOT_DATA) for part in path.relative_to(folder).parts)
    return path.suffix.lower() in _SUFFIXES.split() and not is_aside and path.is_file()


def normal_for(series: "SeriesFile", normals: list["SeriesFile"]) -> "SeriesFile":
    """Return the normal rows of the same group, with the channels of `series` in their order."""
    from mmpad_plugin._reading.table import listed

    normal = next((each for each in normals if each.group == series.group), normals[0])
    if normal.group != series.group and len(normals) > 1:
        groups = listed([str(each.group) for each in normals])
        raise ValueError(f"{normal.name} has no rows for {series.title}; its groups are {groups}.")
    normal = with_channels_of(series, normal)
    warn_of_labels(normal)
    return normal


def with_channels_of(series: "SeriesFile", other: "SeriesFile") -> "SeriesFile":
    """Return `other` with the channels of `series`, in their order and units."""
    from mmpad_plugin._reading.table import listed

    other = other.in_units(series.units)
    wanted, channels = list(series.channels.columns), other.channels
    given = {name.casefold(): name for name in channels.columns}
    if len(given) == 1 and other.value_name:  # earlier models know a lone sensor by its column
        given.setdefault(other.value_name.casefold(), channels.columns[0])
    if not (series.has_names and other.has_names):
        if channels.shape[1] != len(wanted):
            raise ValueError(
                f"{other.name} has {channels.shape[1]} channels and {series.title} has "
                f"{len(wanted)}."
            )
    else:
        matches = [name if name in channels else given.get(name.casefold()) for name in wanted]
        if lacking := [name for name, match in zip(wanted, matches, strict=True) if match is None]:
            raise ValueError(
                f"{other.name} has no channel {listed(lacking)} of {series.title}; it has "
                f"{listed(list(channels.columns))}. Name the shared ones with --columns."
            )
        if unused := [name for name in channels if name not in (*matches, series.label_name)]:
            warnings.warn(f"{series.title} has no channel {listed(unused)}.", stacklevel=1)
        channels = channels[matches]
    return replace(other, channels=channels.set_axis(wanted, axis=1))


def warn_of_labels(normal: "SeriesFile") -> None:
    """Warn if rows that are taken as normal are labelled as anomalies."""
    if normal.labels is not None and normal.labels.any():
        warnings.warn(
            f"{normal.title} has {normal.labels.sum():,} rows labelled as anomalies. They count as "
            "normal here, so their like may be missed.",
            stacklevel=1,
        )
