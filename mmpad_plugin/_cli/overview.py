"""Many series described at once. `short` takes their common folder off a name."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from mmpad_plugin._cli.scoring import Scored
from mmpad_plugin._cli.tables import cells_of
from mmpad_plugin._reading.table import listed

_MOST_NOTES, _MOST_SERIES = 5, 2_000
_COLUMNS = {"rows": ",", "n_anomalies": ",", "window": ",", "threshold": ".4g"}


def summary(subject: str, series: list[Scored], short: Callable[[str], str]) -> list[str]:
    """Return the lines that describe one series, with what is true of any of these."""
    facts = [each.facts for each in series]

    def every(key: str) -> str:
        values = (each[key] if isinstance(each[key], list) else [each[key]] for each in facts)
        return listed(list(dict.fromkeys(name for each in values for name in each if name)))

    left_out = (f"{name} ({why})" for each in facts for name, why in each["left_out"].items())
    counts = Counter(note for each in facts for note in each["notes"])
    notes = (
        note if counts[note] == len(facts) else f"{short(each.facts['file'])}: {note}"
        for each in series
        for note in each.facts["notes"]
    )
    lines = [f"{subject}: {len(facts):,} series, {sum(each['rows'] for each in facts):,} rows"]
    lines += [f"Groups, by {every('by')}: {every('group')}"] * bool(every("by"))
    lines += [
        f"Time: {every('time') or 'none'}",
        f"Channels: {every('channels')}",
        f"Labels: {every('label') or 'none'}",
        f"Left out: {listed(list(dict.fromkeys(left_out))) or 'nothing'}",
        *first(list(dict.fromkeys(notes)), _MOST_NOTES),
    ]
    lines += [f"Compared with {every('train')}"] * bool(every("train"))
    lines.append(f"Scoring: {every('scoring')}, each series apart")
    found = (season for each in facts for season in each["seasons"])
    if seasons := Counter(each["name"] or f"{each['rows']:,.0f} rows" for each in found):
        counted = [f"{name} in {count:,} series" for name, count in seasons.most_common()]
        lines.append(f"Seasons: {listed(counted, 4)}")
    if measured := [each["vus_pr"] for each in facts if each["vus_pr"] is not None]:
        lines.append(f"VUS-PR: {np.mean(measured):.4f}, the mean of {len(measured):,}")
    return lines


def table(series: list[Scored], short: Callable[[str], str]) -> pd.DataFrame:
    """Return a row for each series, those with most anomalies first."""
    series = sorted(series, key=lambda each: -each.facts["n_anomalies"])[:_MOST_SERIES]
    table = pd.DataFrame([each.facts for each in series], columns=list(_COLUMNS))
    table.insert(0, "series", [short(each.title) for each in series])
    return cells_of(table, **_COLUMNS)


def first(lines: list[str], most: int) -> list[str]:
    """Cut a long list of sentences short."""
    return lines[:most] + [f"And {len(lines) - most:,} more."] * (len(lines) > most)
