"""Which channels raised an alert, and why."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._multiview import reasons
from mmpad_plugin._multiview.live import MultiviewArrivals
from mmpad_plugin._profile.memory import ProfileArrivals

# A channel is blamed if its evidence is this share of the worst channel's.
_SHARE_OF_WORST = 0.5
_ROWS_COMPARED = 4096
_MOST_OWN_ROWS, _ROWS_BEFORE = 32, 64


def multiview_cause(
    arrivals: MultiviewArrivals, index: int, names: list[str] | None
) -> tuple[list[int], str]:
    """Return the channels and the reason for one of the rows that were last scored."""
    piece, measures, views = arrivals.piece, arrivals.measures, arrivals.views
    slot = int(piece.slots[index])
    channels = _worst(np.sqrt(piece.squares[:, slot]))
    surprises, evidence = piece.surprises[:, channels[0], slot], dict[str, float]()
    for view, surprise in zip(views, surprises.tolist(), strict=True):
        evidence[reasons.family(view)] = evidence.get(reasons.family(view), 0.0) + surprise
    # The trouble lies within the shortest window that shows it clearly.
    each_weight = surprises / [view.weight for view in views]
    view = min((views[at] for at in _worst(each_weight)), key=lambda view: view.size)
    n_own = reasons.SHORTEST_STUCK if view.signal == "stillness" else min(view.size, _MOST_OWN_ROWS)
    figures = _figures(arrivals, channels[0], piece.first + slot + 1, n_own)
    partner = reasons.closest_partner(channels[0], measures.sensors, measures.related)
    if partner is not None:
        figures = figures._replace(partner=names[partner] if names else f"channel {partner}")
    return channels, reasons.reason(evidence, figures)


def _figures(arrivals: MultiviewArrivals, channel: int, stop: int, n_own: int) -> reasons.Figures:
    history, measures = arrivals.history, arrivals.measures
    start, baseline = max(stop - n_own - _ROWS_BEFORE, 0), measures.baselines[channel]
    positions, own = history.positions(start, stop), slice(-n_own, None)
    expected = baseline.trend(positions) + baseline.season(positions) + measures.centres[channel]
    when, values = reasons.occasion(baseline, history.clock), history.values[channel, start:stop]
    # What the rows just before have in common is a level that it has learned since.
    misses = (baseline.read(values) - expected)[:-n_own]
    expected += np.median(misses[~np.isnan(misses)]) if not np.isnan(misses).all() else 0.0
    return reasons.Figures(values, own, baseline, expected, when, may_go_on=True)


def profile_cause(arrivals: ProfileArrivals, n_later: int) -> tuple[list[int], str]:
    """Return the channels whose window, `n_later` rows ago, is least like their earlier ones."""
    stored = arrivals.stored()
    size, rows = stored["window"], stored["rows"]
    rows = rows[: max(len(rows) - n_later, 0)][-_ROWS_COMPARED - size :]
    misses = np.zeros(rows.shape[1])
    for at, channel in enumerate(rows.T if len(misses) > 1 and len(rows) > size * 3 // 2 else []):
        windows = sliding_window_view(channel / (np.fmax.reduce(abs(channel)) or 1.0), size)
        centred = windows - windows.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(centred, axis=1)
        is_flat, earlier = norms < 1e-9, slice(None, -(size // 2) - 1)
        units = centred / np.where(is_flat, np.inf, norms)[:, None]
        correlations = units[earlier] @ units[-1] + (is_flat[earlier] & is_flat[-1])
        misses[at] = 1 - np.fmax.reduce(correlations)
    return _worst(np.nan_to_num(misses)), "unusual shape"


def _worst(evidence: np.ndarray) -> list[int]:
    order = np.argsort(-evidence, kind="stable")
    return order[evidence[order] >= _SHARE_OF_WORST * evidence[order[0]]].tolist()
