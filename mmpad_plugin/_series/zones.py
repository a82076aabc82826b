"""Time zones: their names, and the zone that gives some times their offsets from UTC."""

import os
import re
import zoneinfo
from datetime import timedelta, timezone, tzinfo
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# Many zones agree for years on end. Of those, people know these best.
WELL_KNOWN = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Santiago")),
    *("Australia/Sydney", "Pacific/Auckland"),
]
_ROWS_TRIED = 50


def zone_name(zone: tzinfo | str) -> str:
    """Return a name that pandas takes, also for what `str` makes of a zone of dateutil or pytz."""
    if isinstance(zone, tzinfo) and (offset := zone.utcoffset(None)) is not None:
        return str(timezone(offset))
    if not (file := re.fullmatch(r"tzfile\('(.*)'\)", str(zone))):
        return str(zone)
    is_link = os.path.isabs(file[1]) and "zoneinfo" not in file[1]  # such as /etc/localtime
    return re.sub(r".*zoneinfo[^/]*/", "", os.path.realpath(file[1]) if is_link else file[1])


def offsets_of(times: "pd.DatetimeIndex") -> np.ndarray:
    """Return the seconds by which each zoned time's clock is ahead of UTC."""
    return np.asarray((times.tz_localize(None) - times.tz_convert(None)).total_seconds())


def zone_with(times: "pd.DatetimeIndex", offsets: np.ndarray) -> tzinfo:
    """Return the zone in which zoned times have these offsets, in seconds, or else most do."""
    values, counts = np.unique(offsets, return_counts=True)
    best: tzinfo = timezone(timedelta(seconds=values[counts.argmax()]))
    if len(values) == 1:
        return best
    some = np.linspace(0, len(times) - 1, _ROWS_TRIED).astype(np.int64)
    moments, most = times[some].to_pydatetime(), counts.max()
    places = (name for name in sorted(zoneinfo.available_timezones()) if "/" in name)
    for zone in map(zoneinfo.ZoneInfo, chain(WELL_KNOWN, places)):
        tried = [each.astimezone(zone).utcoffset().total_seconds() for each in moments]
        if np.mean(tried == offsets[some]) > 0.9:
            n_right = np.count_nonzero(offsets_of(times.tz_convert(zone)) == offsets)
            best, most = (zone, n_right) if n_right > most else (best, most)
            if most == len(times):
                break
    return best
