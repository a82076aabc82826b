"""The file that `mmpad fit` writes: a model, and how its rows were spelled."""

import os
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from mmpad_plugin._backends import Compute
from mmpad_plugin._cli.inputs import with_channels_of
from mmpad_plugin._cli.rules import Rules, with_rules
from mmpad_plugin._model import Model, Settings
from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.calendar import is_named_like_a_part
from mmpad_plugin._reading.pattern import Pattern, read_with_pattern
from mmpad_plugin._reading.series import SeriesFile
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

    def matched(self, series: SeriesFile) -> SeriesFile:
        """Return `series` with the model's channels, in their order and units."""
        return with_channels_of(self.as_file(), series)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file, whole or not at all."""
        content = {"model": self.model.stored(), "pattern": self.pattern.stored()}
        write_archive(path, "model", _FORMAT, {**content, "rules": self.rules})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Fitted":
        """Undo `save`."""
        with read_archive(path, "model", _FORMAT) as content:
            model, pattern = Model.restored(content["model"]), Pattern.restored(content["pattern"])
            return cls(model, pattern, content.get("rules", {}))


def fit_file(
    path: str, reading: ReadOptions, settings: Settings, rules: Rules, data: bytes | None = None
) -> tuple[SeriesFile, Fitted]:
    """Read a file, or `data` under its name, and fit it."""
    settings = with_rules(settings, rules)
    series, pattern = read_with_pattern(path, reading, data)
    try:
        model = Model.fit(series.record, settings, Compute(verbose=True))
    except ValueError as error:
        raise ValueError(f"{series.title}: {error}") from error
    return series, Fitted(model, pattern, rules)
