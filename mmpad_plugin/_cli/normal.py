"""What other rows are compared with: the rows of `--train`, or the file that `fit` writes."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli.fitting import Fitting, Rules
from mmpad_plugin._cli.messages import named, warn
from mmpad_plugin._model import Model
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.calendar import is_named_like_a_part
from mmpad_plugin._reading.pattern import Pattern, read_with_pattern
from mmpad_plugin._reading.series import SeriesFile
from mmpad_plugin._reading.table import listed
from mmpad_plugin._support.archive import read_archive, write_archive

_FORMAT = 2


class Fitted(NamedTuple):
    """A model, and the pattern of the file that it was fitted on."""

    model: Model
    pattern: Pattern
    rules: Rules

    def as_file(self) -> SeriesFile:
        """Return the fitted rows as the reader gave them."""
        series, pattern = self.model.series, self.pattern
        return SeriesFile(
            pattern.name,
            pd.DataFrame(series.values, series.times, series.names),
            time_name=" + ".join(pattern.time_columns) or None,
            has_names=pattern.has_names,
            units={name: each.unit for name, each in pattern.channels.items() if each.unit},
        )

    def reading(self, given: ReadOptions) -> ReadOptions:
        """Add to the user's options what it takes to read a file as the fitted one was read."""
        channels = list(self.pattern.channels)
        # Earlier releases took the calendar's columns as channels.
        columns = given.columns or (channels if any(map(is_named_like_a_part, channels)) else None)
        return replace(given, columns=columns, timezone=given.timezone or self.pattern.timezone)

    def save(self, path: Path) -> None:
        """Write the file, whole or not at all."""
        content = {"model": self.model.stored(), "pattern": self.pattern.stored()}
        write_archive(path, "model", _FORMAT, {**content, "rules": self.rules})

    @classmethod
    def load(cls, path: Path) -> "Fitted":
        """Undo `save`."""
        with read_archive(path, "model", _FORMAT) as content:
            model, pattern = Model.restored(content["model"]), Pattern.restored(content["pattern"])
            return cls(model, pattern, content.get("rules", {}))


def fit_file(path: str, fitting: Fitting, data: bytes | None = None) -> tuple[SeriesFile, Fitted]:
    """Read a file, or `data` under its name, and fit it."""
    settings = fitting.settings()
    series, pattern = read_with_pattern(path, fitting.reading, data)
    with named(series.title):
        model = Model.fit(series.record, settings, Compute(verbose=True))
    return series, Fitted(model, pattern, fitting.rules)


def described(model: Model) -> str:
    """Return the line on a model's scoring."""
    name, window = model.scoring.name, model.window
    return f"Scoring: {name}, window {window:,}, threshold {model.threshold:.4g}"


def normal_for(series: SeriesFile, normals: list[SeriesFile]) -> SeriesFile:
    """Return the normal rows of the same group, with the channels of `series` in their order."""
    normal = next((each for each in normals if each.group == series.group), normals[0])
    if normal.group != series.group and len(normals) > 1:
        groups = listed([str(each.group) for each in normals])
        raise ValueError(f"{normal.name} has no rows for {series.title}; its groups are {groups}.")
    normal = with_channels_of(series, normal)
    warn_of_labels(normal)
    return normal


def with_channels_of(series: SeriesFile, other: SeriesFile) -> SeriesFile:
    """Return `other` with the channels of `series`, in their order and units."""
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
            warn(f"{series.title} has no channel {listed(unused)}.")
        channels = channels[matches]
    return replace(other, channels=channels.set_axis(wanted, axis=1))


def warn_of_labels(normal: SeriesFile) -> None:
    """Warn if rows that are taken as normal are labelled as anomalies."""
    if normal.labels is not None and normal.labels.any():
        warn(
            f"{normal.title} has {normal.labels.sum():,} rows labelled as anomalies. They count as "
            "normal here, so their like may be missed."
        )
