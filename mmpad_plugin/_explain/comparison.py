"""A series and its normal reference, made ready to be compared."""

from dataclasses import dataclass

import numpy as np

from mmpad_plugin._baseline.robust import filled
from mmpad_plugin._support.rounding import FLAT

# In units of a channel's usual range.
STILL = 1e-6  # a stretch that varies less has no shape
_CLIP = 1e3  # so that one wild value cannot round the rest away

_ROWS_FOR_SCALE = 20_000
FEW_GAPS, _CLEANEST = 0.1, 0.05  # shares of the rows, and of the stretches


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two series, and what puts their channels on one scale."""

    values: np.ndarray
    reference: np.ndarray
    suspect: np.ndarray  # the reference's rows that are not known to be normal
    overlaps: bool  # row i of the one is row i of the other
    sees_level: bool  # the scoring sees more than shape
    centres: np.ndarray
    scales: np.ndarray

    def scaled(self, series: np.ndarray, channel: int) -> np.ndarray:
        """Return a channel of some rows of either series, scaled, with its gaps bridged."""
        scaled = (series[:, channel] - self.centres[channel]) / self.scales[channel]
        return np.clip(filled(scaled), -_CLIP, _CLIP)

    def cleanest(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Keep the stretches with no suspect row or, where those are rare, with fewest."""
        so_far = np.concatenate([[0], np.cumsum(self.suspect)])
        counts = so_far[starts + length] - so_far[starts]
        return starts[counts <= np.quantile(counts, _CLEANEST)] if len(starts) else starts


def prepare(
    values: np.ndarray, reference: np.ndarray, flagged: np.ndarray, overlaps: bool, sees_level: bool
) -> Comparison:
    """Measure each channel's usual range on the reference's rows that are not `flagged`."""
    rows = np.flatnonzero(~flagged) if not flagged.all() else np.arange(len(reference))
    if len(rows) > _ROWS_FOR_SCALE:
        rows = np.random.default_rng(0).choice(rows, _ROWS_FOR_SCALE, replace=False)
    centres, scales = np.array([_usual_range(channel) for channel in reference[rows].T]).T
    gaps = np.isnan(reference)
    suspect = flagged | gaps[:, gaps.mean(axis=0) < FEW_GAPS].any(axis=1)
    return Comparison(values, reference, suspect, overlaps, sees_level, centres, scales)


def _usual_range(channel: np.ndarray) -> tuple[float, float]:
    known = channel[~np.isnan(channel)]
    if not len(known):
        return 0.0, 1.0
    lowest, low, centre, high, highest = np.quantile(known, [0, 0.05, 0.5, 0.95, 1])
    ranges = (high - low, highest - lowest, abs(centre), 1.0)
    return centre, next(each for each in ranges if each > FLAT * abs(centre))
