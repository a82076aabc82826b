"""What a model takes for normal, in words: seasons, counters, growth and directions."""

from collections import defaultdict
from typing import Any

from mmpad_plugin._model import Model
from mmpad_plugin._multiview import MultiviewScoring
from mmpad_plugin._multiview.baseline import Baseline

_MOST_NAMED = 4
_READINGS = {"counter": "Counters, read as their rate", "angle": "Directions"}


def seasons_of(model: Model) -> list[dict[str, Any]]:
    """Return each season's name in the calendar, its length in rows, and its channels."""
    found: list[dict[str, Any]] = []
    for name, baseline in _baselines(model):
        for season in baseline.seasons:
            rows = round(season.length * model.stride, 1)
            alike = [each for each in found if abs(each["rows"] - rows) <= rows / 100]
            if not alike:
                found.append({"name": season.name or None, "rows": rows, "channels": []})
            (alike or found[-1:])[0]["channels"].append(name)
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
        if baseline.reading in _READINGS:
            kinds[_READINGS[baseline.reading]].append(name)
        if baseline.knots.size:
            kinds["Steady growth or decline"].append(name)
    lines = [f"Seasons: {'; '.join(seasons) or 'none found'}"] * bool(baselines)
    return lines + [f"{kind}: {_listed(names)}" for kind, names in kinds.items()]


def _baselines(model: Model) -> list[tuple[str, Baseline]]:
    if not isinstance(model.scoring, MultiviewScoring):
        return []
    baselines = enumerate(model.scoring.gauges.baselines)
    return [(model.series.name_of(channel), baseline) for channel, baseline in baselines]


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} channels"
