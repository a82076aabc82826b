"""TSB-AD's five F metrics, each at the threshold that is best for it.

They equal TSB-AD's, with its small constants and its slips at the two ends of a series. All but
the first try 100 evenly spaced thresholds. Rows are handled as runs, held as *edges*: the sorted
array of each run's first row and the row after its last.
"""

import numpy as np
from sklearn.metrics import precision_recall_curve

from mmpad_plugin._support.runs import runs_of

F_SCORES = ("Standard-F1", "PA-F1", "Event-based-F1", "R-based-F1", "Affiliation-F")
_N_THRESHOLDS = 100
_EXISTENCE_WEIGHT = 0.2
# Affiliation integrates functions that bend only at quarter rows, so these samples are exact.
_QUARTERS = np.arange(1, 8, 2)[:, None] / 8


def f_scores(anomalous: np.ndarray, scores: np.ndarray) -> dict[str, float]:
    """Return the five by name, for boolean labels of both kinds and finite scores."""
    precision, recall, _ = precision_recall_curve(anomalous, scores)
    standard = _f(precision, recall, 1e-5).max()
    thresholds = np.linspace(scores.min(), scores.max(), _N_THRESHOLDS)
    # A row is flagged by as many of the first thresholds as its level says.
    levels = np.searchsorted(thresholds, scores).astype(np.uint8)
    truth = runs_of(anomalous).ravel()
    zones = _Zones(truth, levels)
    found = []
    for level in np.flatnonzero(np.bincount(levels)[1:]).tolist():  # the rest repeat these
        flagged = levels > level
        alarms = runs_of(flagged).ravel()
        affiliation = _f(zones.precision(level), zones.recall(alarms, flagged))
        found.append((*_by_overlap(truth, alarms, flagged), affiliation))
    best = np.max(found, axis=0) if found else (0, 0, 0, np.nan)
    return dict(zip(F_SCORES, map(float, (standard, *best)), strict=True))


def _f(precision: np.ndarray, recall: np.ndarray, guard: float = 1e-15) -> np.ndarray:
    return 2 * precision * recall / (precision + recall + guard)


def _overlap(edges: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each run's length, its rows in one of the other runs, and how many those are."""
    starts, stops = edges[::2], edges[1::2]
    steps = np.diff(others, prepend=0)
    steps[::2] = 0
    covered = np.interp(edges, others, steps.cumsum())
    met = np.searchsorted(others[::2], stops) - np.searchsorted(others[1::2], starts, "right")
    return stops - starts, covered[1::2] - covered[::2], met


def _by_overlap(truth: np.ndarray, alarms: np.ndarray, flagged: np.ndarray) -> tuple:
    """Return the point-adjusted, event-based and range-based (Tatbul et al., 2018) F1."""
    lengths, hits, pieces = _overlap(truth, alarms)
    alarm_lengths, alarm_hits, alarm_pieces = _overlap(alarms, truth)
    found, n_flagged, n_hits = hits > 0, alarm_lengths.sum(), hits.sum()

    # TSB-AD's adjustment never fills in the first row of a series.
    adjusted = lengths[found].sum() - (truth[0] == 0 and found[0] and not flagged[0])
    point_adjusted = 2 * adjusted / (adjusted + n_flagged - n_hits + lengths.sum())

    # Its events never include the last row.
    n_events = found.sum() - (truth[-1] == len(flagged) and flagged[-1] and hits[-1] == 1)
    event_based = _f(n_hits / n_flagged, n_events / len(found))

    covered = (hits / lengths / np.maximum(pieces, 1)).mean()
    recall = _EXISTENCE_WEIGHT * found.mean() + (1 - _EXISTENCE_WEIGHT) * covered
    precision = (alarm_hits / alarm_lengths / np.maximum(alarm_pieces, 1)).mean()
    return point_adjusted, event_based, _f(precision, recall)


class _Zones:
    """Affiliation (Huet et al., 2022), where each moment belongs to the nearest anomaly's zone.

    A distance is worth the chance that a random moment of the zone would lie farther off.
    """

    def __init__(self, truth: np.ndarray, levels: np.ndarray) -> None:
        starts, stops = truth[::2], truth[1::2]
        self.bounds = np.concatenate([[0], (stops[:-1] + starts[1:]) / 2, [len(levels)]])
        self.lengths = stops - starts
        self.zones = np.repeat(np.arange(len(starts)), self.lengths)
        self.rows = np.arange(len(self.zones)) + (stops - self.lengths.cumsum())[self.zones]

        # A flagged moment's worth does not depend on the others, so one pass serves every level.
        moments = np.arange(2 * len(levels)) / 2 + 0.25
        zones = np.repeat(np.arange(len(starts)), (2 * np.diff(self.bounds)).astype(int))
        distance = np.maximum(starts[zones] - moments, moments - stops[zones])
        farther = self._share_beyond(zones, starts[zones] - distance, stops[zones] + distance)
        cells = (_N_THRESHOLDS - levels.astype(int)).repeat(2) * len(starts) + zones
        self.worth, self.counts = (
            np.bincount(cells, weights, (_N_THRESHOLDS + 1) * len(starts))
            .reshape(-1, len(starts))
            .cumsum(axis=0)[-2::-1]
            for weights in (np.where(distance > 0, farther, 1), None)
        )

    def precision(self, level: int) -> np.ndarray:
        """Return the mean worth of the flagged moments, over the zones that have any."""
        flagged = self.counts[level] > 0
        return (self.worth[level, flagged] / self.counts[level, flagged]).mean()

    def recall(self, alarms: np.ndarray, flagged: np.ndarray) -> np.ndarray:
        """Return the mean worth of the distance from an anomaly to its zone's nearest alarm."""
        missed = ~flagged[self.rows]
        rows, zones = self.rows[missed], self.zones[missed]
        following = np.searchsorted(alarms, rows, "right")
        padded = np.concatenate([[-np.inf], alarms, [np.inf]])
        before, after = padded[following], padded[following + 1]
        before[before <= self.bounds[zones]] = -np.inf
        after[after >= self.bounds[zones + 1]] = np.inf
        moments = rows + _QUARTERS
        distance = np.minimum(moments - before, after - moments)
        worth = self._share_beyond(zones, moments - distance, moments + distance).mean(axis=0)
        return 1 - (np.bincount(zones, 1 - worth, len(self.lengths)) / self.lengths).mean()

    def _share_beyond(self, zones: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        first, last = self.bounds[zones], self.bounds[zones + 1]
        return (np.maximum(low - first, 0) + np.maximum(last - high, 0)) / (last - first)
