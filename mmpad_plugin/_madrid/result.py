"""What `madrid` returns, with the paper's summaries."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._madrid.column import nearest_at_each_length
from mmpad_plugin._madrid.growth import Channel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_TRAINING_SAMPLES = 200
_SMALLEST_CLUSTER = 3
_COLUMNS = {
    "start": int,
    "end": int,
    "score": float,
    "above_threshold": bool,
    "weight": float,
    "n_lengths": int,
    "centroid": int,
}


def as_scores(correlations: np.ndarray) -> np.ndarray:
    """Return z-normalised distances divided by the square root of their lengths."""
    # The root would turn the rounding of a perfect match into a score of 1e-8.
    return np.sqrt(2 * (1 - np.where(correlations > 1 - TIE / 100, 1, correlations).clip(-1)))


class Discord(NamedTuple):
    """One window, by its first row."""

    location: int
    length: int
    score: float


@dataclass(frozen=True, eq=False)
class Discords:
    """The top left discord at each length: the result of `madrid`.

    Attributes
    ----------
    lengths : ndarray of int
    locations : ndarray of int
        The row at which each length's discord starts; -1 where none was found.
    scores : ndarray
        Its distance to its nearest earlier neighbour, divided by the square root of the length:
        from 0 to 2, or NaN where none was found.
    exact : ndarray of bool
        Whether that length was searched to the end. If not, the entry is a real window with its
        true score, but another window may score higher.
    train_size : int
    """

    lengths: np.ndarray
    locations: np.ndarray
    scores: np.ndarray
    exact: np.ndarray
    train_size: int
    _values: np.ndarray = field(repr=False)

    @property
    def best(self) -> Discord | None:
        """The discord with the highest score, as `(location, length, score)`; None if none."""
        if np.isnan(self.scores).all():
            return None
        top = np.nanargmax(self.scores)
        return Discord(int(self.locations[top]), int(self.lengths[top]), float(self.scores[top]))

    @cached_property
    def threshold(self) -> float:
        """The mean plus three standard deviations of the scores of training windows.

        It takes 200 windows of random start and length, the same on every run, each against the
        training rows that it does not overlap. Lengths over a quarter of those rows are not drawn,
        save the shortest. It is NaN where no window has a neighbour.
        """
        train, rng = Channel(self._values[: self.train_size]).scaled, np.random.default_rng(0)
        nearest, go_on = list[float](), np.zeros(1, np.bool_)
        # A window with few others to choose from would score high for that reason alone.
        lengths = self.lengths[self.lengths <= max(len(train) // 4, self.lengths[0])]
        for length in rng.choice(lengths, _TRAINING_SAMPLES):
            start = rng.integers(len(train) - length + 1)
            others = np.concatenate([train[:start], [np.nan], train[start + length :]])
            nearest.extend(nearest_at_each_length(train[start:], others, np.array([length]), go_on))
        scores = as_scores(np.array(nearest))
        scores = scores[~np.isnan(scores)]
        return float(scores.mean() + 3 * scores.std()) if len(scores) else np.nan

    def anomalies(self) -> "pd.DataFrame":
        """Group the discords into distinct anomalies with DBSCAN, weightiest first.

        Two discords are neighbours when the middle of one lies within the other. A place that only
        one or two of many lengths point to is left out.

        Returns
        -------
        pandas.DataFrame
            One anomaly a row. `start`, `end` (exclusive) and `score` are those of its highest
            discord, and `above_threshold` compares that with `threshold`. `weight` is the sum of
            the scores of its `n_lengths` discords, and `centroid` their mean start.
        """
        import pandas as pd

        clusters, rows = self._clusters(), []
        for cluster in range(clusters.max() + 1):
            members = np.flatnonzero(clusters == cluster)
            top = members[self.scores[members].argmax()]
            start, score = self.locations[top], self.scores[top]
            highest = (start, start + self.lengths[top], score, score > self.threshold)
            centroid = round(self.locations[members].mean())
            rows.append((*highest, self.scores[members].sum(), len(members), centroid))
        table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)

    def plot(self) -> "Figure":
        """Draw the series, each discord's location against its length, and the scores.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from matplotlib import pyplot

        from mmpad_plugin._madrid.picture import draw

        return draw(self, pyplot.figure())

    def _clusters(self) -> np.ndarray:
        """Return each length's cluster, or -1."""
        from sklearn.cluster import DBSCAN

        clusters, found = np.full(len(self.lengths), -1), self.locations >= 0
        if found.any():
            lengths = self.lengths[found]
            middles = self.locations[found] + lengths / 2
            apart = np.abs(middles[:, None] - middles) / np.maximum.outer(lengths, lengths)
            smallest = min(_SMALLEST_CLUSTER, ceil(len(lengths) / 20))
            dbscan = DBSCAN(eps=0.5, min_samples=smallest, metric="precomputed")
            clusters[found] = dbscan.fit_predict(apart)
        return clusters
