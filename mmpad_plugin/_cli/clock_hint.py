"""The hint that anomalies may be no more than a change of the local clock."""

import numpy as np
import pandas as pd

from mmpad_plugin._cli.messages import warn
from mmpad_plugin._explain import Findings
from mmpad_plugin._series.zones import WELL_KNOWN, offsets_of

_WEEK = pd.Timedelta(days=7)
_CLEARLY_BETTER = 0.85


def hint_at_timezone(findings: Findings) -> None:
    """Warn if a channel follows some zone's clock, and has an anomaly near a change of it."""
    times, values = findings.series.times, findings.series.values
    found = [each for each in findings.anomalies if each.score > findings.threshold]
    if not found or times is None or times.dtype.kind != "M" or times.hasnans:
        return
    starts = [(each.channels[0], times[each.start]) for each in found]
    rows = np.any([np.abs(times - start) < 2 * _WEEK for _, start in starts], axis=0)
    times, values = times[rows], values[rows]
    utc = times.tz_convert("UTC") if times.tz else times.tz_localize("UTC")
    for zone in WELL_KNOWN:
        local = utc.tz_convert(zone)
        for change in np.flatnonzero(np.diff(offsets_of(local)))[:20] + 1:
            near = np.abs(times - times[change]) < _WEEK
            for channel in {at for at, start in starts if abs(start - times[change]) < _WEEK}:
                own, theirs = (_scatter(values[near, channel], x[near]) for x in (times, local))
                if theirs < _CLEARLY_BETTER * own:
                    warn(
                        f"the daily cycle of {findings.name(channel)} moves by an hour on "
                        f"{local[change]:%Y-%m-%d}, when clocks changed in {zone}. --timezone "
                        "with that zone, or your own, may remove anomalies near that day."
                    )
                    return


def _scatter(values: np.ndarray, times: pd.DatetimeIndex) -> float:
    """Return how far values lie from the usual one at their time of day, on their kind of day."""
    keys = [times.hour, times.minute // 10, times.day_of_week > 4]
    return float(np.nansum(np.abs(values - pd.Series(values).groupby(keys).transform("median"))))
