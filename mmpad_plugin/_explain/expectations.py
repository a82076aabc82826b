"""What a model takes for normal: seasons, counters, growth and directions."""

from collections import defaultdict
from typing import Any, cast

import numpy as np

from mmpad_plugin._baseline import Baseline
from mmpad_plugin._model import Model
from mmpad_plugin._multiview import MultiviewScoring
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Positions

_MOST_NAMED = 4
_READINGS = {"counter": "Counters, read as their rate", "angle": "Directions"}


def seasons_of(model: Model) -> list[dict[str, Any]]:
    """Return each season's name in the calendar, its length in rows, and its channels."""
    found: list[dict[str, Any]] = []
    for name, baseline in _baselines(model):
        for season in baseline.seasons:
            rows = round(season.rows(cast(MultiviewScoring, model.scoring).clock) * model.stride, 1)
            alike = [each for each in found if abs(each["rows"] - rows) <= rows / 100]
            if not alike:
                found.append({"name": season.name or None, "rows": rows, "channels": []})
            channels = (alike or found[-1:])[0]["channels"]
            channels += [name] * (name not in channels)
    return sorted(found, key=lambda each: each["rows"])


def expectations(model: Model) -> list[str]:
    """Return a line for the seasons, and one for each other way in which channels are read."""
    baselines, kinds, seasons = _baselines(model), defaultdict(list), []
    for each in seasons_of(model):
        length = f"{each['rows']:,.10g} rows"
        is_general = len(each["channels"]) == len(baselines)
        where = "" if is_general else f" in {_listed(each['channels'])}"
        seasons.append((f"{each['name']} ({length})" if each["name"] else length) + where)
    for name, baseline in baselines:
        if baseline.reading.kind in _READINGS:
            kinds[_READINGS[baseline.reading.kind]].append(name)
        if baseline.trend.slope:
            kinds["Steady growth or decline"].append(name)
    lines = [f"Seasons: {'; '.join(seasons) or 'none found'}"] * bool(baselines)
    return lines + [f"{kind}: {_listed(names)}" for kind, names in kinds.items()]


def in_phase(
    model: Model, known: Series, series: Series, row: int, channel: int, overlaps: bool
) -> np.ndarray | None:
    """Mark the known rows at the same phase of a channel's longest season as a row of `series`."""
    scoring = model.scoring
    if not isinstance(scoring, MultiviewScoring) or not scoring.gauges.baselines[channel].seasons:
        return None
    clock = scoring.clock
    there, here = (clock and clock.positions(each.times) for each in (known, series[row : row + 1]))
    if there is None or here is None:
        if not overlaps:
            return None
        steps = np.arange(max(len(known), row + 1)) / model.stride
        there, here = (Positions(at, at) for at in (steps[: len(known)], steps[row : row + 1]))
    seasons = scoring.gauges.baselines[channel].seasons
    season = max(seasons, key=lambda each: (each.name in ("day", "week"), each.rows(clock)))
    lags = there.elapsed - here.elapsed if season.axis == "elapsed" else there.wall - here.wall
    half = season.rows(clock) / 2
    return np.abs((lags + half) % (2 * half) - half) < 0.75


def _baselines(model: Model) -> list[tuple[str, Baseline]]:
    if not isinstance(model.scoring, MultiviewScoring):
        return []
    baselines = enumerate(model.scoring.gauges.baselines)
    return [(model.series.name_of(channel), baseline) for channel, baseline in baselines]


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} channels"
