"""The ranking: the evidence of all channels and views, added up for each row."""

import numpy as np

from mmpad_plugin._baseline.robust import quantile, routine_height
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.evidence import Event, Norm, Testimony
from mmpad_plugin._multiview.neighbors import Search
from mmpad_plugin._multiview.signals import JOLT
from mmpad_plugin._multiview.views import ROWS_FOR_SHAPES, View, fits
from mmpad_plugin._support.runs import runs_of
from mmpad_plugin._support.threads import for_each

THRESHOLD = 0.5
LEAST_BAR = 10.0  # the ranking that is put at the threshold, unless higher ones are routine
# The surprise grows as the power 1.5 of the evidence up to so many spreads, then as its logarithm.
# A gentle curve lets several views that are a little surprised outweigh one view's outlier.
_KNEE = 8.0
_QUANTILES, _HIGHER_OVER_HIGH, _OF_THE_DEVIATION = (0.3, 0.5, 0.7, 0.8), 2.5, 0.1  # of a spread
_OF_THE_LEAST = 0.02  # Evidence that varies by less than this share of a view's least says nothing.
_LEAST_RUNNER_UP, _APART = 3.0, 128  # in spreads, and in rows from the highest peak
# A lead counts with this weight, once it is more than chance gives one peak over another.
_LEAD, _BY_CHANCE = 450.0, 1.1
_LEADING_WINDOW = 128  # A series too short for this exact window has too few peaks for a lead.
_STEEP = 4.0  # A jolt counts in full from a quarter beyond the routine ones.
_ROWS_FOR_TRUST, _LEAST_TRUST, _TRUST_POWER = 20_000, 0.5, 4
_PAST_THE_RECORD = 2.0  # What passes the record of the normal rows counts so many times more.
_BY_ITSELF = 25.0  # times the bar, from which a hump is an anomaly though no view passes its limit
NEAR = 24  # rows on either side of an anomaly that may pass the threshold with it
# So many rows of an anomaly pass the threshold at least, and keep this share of their ranking.
_LIFTED, _KEPT = 2, 0.05
_FOR_HEIGHT = 2.0  # Its peak gains this for each factor of e by which it passes its limit.


def row_evidence(testimony: Testimony, weights: np.ndarray) -> np.ndarray:
    """Add up the channels, and give each row the mean of the windows that cover it."""
    norm, sizes = testimony.norm, testimony.norm.sizes(testimony.excess)
    if np.isfinite(norm.records).any():
        sizes = sizes + _PAST_THE_RECORD * np.maximum(sizes - norm.records[:, None], 0)
    return spread_over_rows(np.einsum("c,cw->w", weights, sizes), testimony.starts, norm.view.size)


def weighed(heard: list[Testimony], search: Search, has_value: np.ndarray) -> list[Norm]:
    """Return the norms of a fit, with all that the ranking must know of each view."""
    may_lead = bool(search.gauges.repeating.any()) and fits(_LEADING_WINDOW, len(has_value))

    def weigh(testimony: Testimony) -> tuple[Norm, np.ndarray]:
        evidence = row_evidence(testimony, search.gauges.weights)
        usual = slice(search.n_usual(testimony.norm.view))
        norm = _calibrated(testimony.norm, evidence, evidence[usual][has_value[usual]], may_lead)
        blocks = np.arange(0, len(evidence), len(evidence) // _ROWS_FOR_TRUST + 1)
        return norm, np.add.reduceat(surprise(norm, evidence), blocks)

    norms, surprises = zip(*for_each(weigh, heard, search.compute.threads), strict=True)
    found = trusts([each.view for each in norms], list(surprises))
    return [norm._replace(trust=trust) for norm, trust in zip(norms, found, strict=True)]


def ranking_of(heard: list[Testimony], search: Search) -> np.ndarray:
    """Return the sum of what the views say of each row."""
    weights, threads = search.gauges.weights, search.compute.threads
    return for_each(lambda each: say(each.norm, row_evidence(each, weights)), heard, threads, sum)


def _calibrated(norm: Norm, evidence: np.ndarray, usual: np.ndarray, may_lead: bool) -> Norm:
    """Measure the centre and the spread of a view's `usual` evidence, and the highest peaks."""
    low, centre, high, higher = (quantile(usual, share) for share in _QUANTILES)
    # A quantile ignores anomalies, and a lower one long ones too. The deviation stands in where
    # most rows are exactly alike.
    spread = min(higher - centre, _HIGHER_OVER_HIGH * (high - centre))
    if norm.view.is_lasting:
        centre, spread = low, min(spread, 2 * (centre - low))
    spread += _OF_THE_LEAST * norm.view.least
    spread += _OF_THE_DEVIATION * float(usual.std()) if len(usual) else 0.0
    if may_lead and norm.view.may_lead:
        peak, reach = int(evidence.argmax()), max(2 * norm.view.size, _APART)
        others = np.delete(evidence, slice(max(peak - reach, 0), peak + reach))
        second = max(float(others.max()) - centre, _LEAST_RUNNER_UP * spread)
        norm = norm._replace(peaks=[max(float(evidence.max()) - centre, second), second])
    if norm.view.signal == JOLT:
        routine = max(routine_height(evidence - centre), _LEAST_RUNNER_UP * spread)
        norm = norm._replace(routine=routine)
    return norm._replace(centre=centre, spread=spread)


def surprise(norm: Norm, evidence: np.ndarray) -> np.ndarray:
    """Return the negative log-likelihood of evidence, were it heavy-tailed."""
    excess = np.maximum(evidence - norm.centre, 0) / (_KNEE * norm.spread)
    return np.log1p(excess * np.sqrt(excess))


def say(norm: Norm, evidence: np.ndarray) -> np.ndarray:
    """Return what a view adds to the ranking: its trusted surprise, and what stands far out."""
    found = norm.view.weight * norm.trust * surprise(norm, evidence)
    if norm.routine:  # A jolt is one row, for which no wider view can vouch.
        beyond = np.maximum(evidence - norm.centre - norm.routine, 0) / norm.routine
        found += norm.view.weight * np.log1p(np.square(_STEEP * beyond))
    if norm.peaks:
        (highest, second), excess = norm.peaks, np.maximum(evidence - norm.centre, 0)
        shares = np.square(np.square(np.minimum(excess / highest, 1.0)))
        leads = np.log(np.maximum(excess, highest) / (_BY_CHANCE * second))
        found += _LEAD * shares * np.maximum(leads, 0)
    return found


def trusts(views: list[View], surprises: list[np.ndarray]) -> list[float]:
    """Weigh each view by how well it agrees with the sum of the others, from 1/16 to 81/16.

    An anomaly shows in several views, while each view has false alarms of its own. But a level, a
    relation or a lone row can be wrong with no other view to vouch for it.
    """
    if len(surprises[0]) < ROWS_FOR_SHAPES:
        return [1.0] * len(views)
    weighted = [view.weight * own for view, own in zip(views, surprises, strict=True)]
    total, found = np.sum(weighted, axis=0), []
    for view, own in zip(views, weighted, strict=True):
        others = total - own
        covariance = np.mean((own - own.mean()) * (others - others.mean()))
        trust = (
            float(0.5 + max(covariance / (own.std() * others.std() + 1e-12), 0.0)) ** _TRUST_POWER
        )
        found.append(max(trust, _LEAST_TRUST * (view.is_lasting or view.signal == JOLT)))
    return found


def standing_out(
    ranking: np.ndarray, events: list[Event], heard: list[Testimony], weights: np.ndarray
) -> list[Event]:
    """Return the events that no view finds alone: humps that stand far above the bar."""
    found = []
    for first, stop in runs_of(ranking > 1).tolist() if ranking.max() > _BY_ITSELF else []:
        top = ranking[first:stop].max()
        if top > _BY_ITSELF and not any(x.start < stop and first < x.end for x in events):
            own = first + np.flatnonzero(ranking[first:stop] > top / 2)
            start, end = int(own[0]), int(own[-1]) + 1
            channel = int(blame(heard, start, end, weights).argmax())
            found.append(Event(start, end, channel, float(top / _BY_ITSELF), 0))
    return found


def blame(testimonies: list[Testimony], start: int, end: int, weights: np.ndarray) -> np.ndarray:
    """Return about how much each channel adds to the ranking of some rows."""
    found = np.zeros(len(weights))
    for norm, starts, excess in testimonies:
        own = excess[:, slice(*np.searchsorted(starts, [start - norm.view.size + 1, end]))]
        loudest = norm.sizes(own).max(axis=1, initial=0.0)
        found += norm.view.weight * norm.trust * loudest / norm.spread
    return found * weights


def scores_of(ranking: np.ndarray, events: list[Event]) -> np.ndarray:
    """Put a ranking, in multiples of its bar, above the threshold only around the anomalies."""
    scores = ranking / (ranking + 1)
    for start, end, _, height, _ in (each for each in events if each.height):
        near = slice(max(start - NEAR, 0), end + NEAR)
        peak = start + int(ranking[start:end].argmax())
        scores[near] = np.maximum(scores[near], ranking[near] * (ranking[near] > 1))
        first = max(min(peak - _LIFTED // 2, end - _LIFTED), start)
        lifted = slice(first, min(first + _LIFTED, end))
        own = 1 + _KEPT * (ranking[lifted] + _KEPT)
        own[peak - first] += _FOR_HEIGHT * np.log(height)
        scores[lifted] = np.maximum(scores[lifted], own)
    return THRESHOLD * scores


@kernel
def spread_over_rows(evidence: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Give each row the mean evidence of the windows that cover it. Those not given lie on a line.

    Near the ends fewer windows cover a row, so their mean is less sure and is turned down.
    """
    n_windows, after = starts[-1] + 1, 0
    sums = np.zeros(n_windows + 1)
    for window in range(n_windows):
        after += starts[after] < window
        value = evidence[after]
        if after > 0 and starts[after] > window:
            share = (starts[after] - window) / (starts[after] - starts[after - 1])
            value += share * (evidence[after - 1] - value)
        sums[window + 1] = sums[window] + value
    rows = np.empty(n_windows + size - 1)
    for row in range(len(rows)):
        first, last = max(row - size + 1, 0), min(row + 1, n_windows)
        rows[row] = (sums[last] - sums[first]) / np.sqrt((last - first) * size)
    return rows
