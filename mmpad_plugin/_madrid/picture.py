"""The picture of a discord search."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mmpad_plugin._series.outline import outline

_INK, _ALARM, _NORMAL, _FAINT = "#35506e", "#d1342f", "#7d8a99", "#eceff3"


def draw(found: Any, figure: Figure | None = None) -> Figure:
    """Draw `Discords`: the series above their locations, and their scores to the right."""
    figure = figure or Figure()
    figure.set_size_inches(12, 6)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=(1, 2), width_ratios=(5, 1))
    series = figure.add_subplot(grid[0, 0], ylabel="value")
    places = figure.add_subplot(grid[1, 0], sharex=series, xlabel="row", ylabel="length")
    scores = figure.add_subplot(grid[1, 1], sharey=places, xlabel="score")
    key = figure.add_subplot(grid[0, 1])

    shown = outline(found._values)
    series.plot(shown, found._values[shown], color=_INK, linewidth=0.6)
    series.axvspan(0, found.train_size, color=_FAINT, zorder=0)
    places.axvspan(0, found.train_size, color=_FAINT, zorder=0, label="training rows")
    for anomaly in found.anomalies().query("above_threshold").itertuples():
        series.axvspan(anomaly.start, anomaly.end, color=_ALARM, alpha=0.3, zorder=3)

    is_above = found.scores > found.threshold
    for label, color, marker, chosen in [
        ("above the threshold", _ALARM, "o", found.exact & is_above),
        ("not above it", _INK, "o", found.exact & ~is_above),
        ("best so far", _NORMAL, "x", ~found.exact),
    ]:
        chosen = chosen & (found.locations >= 0)
        if chosen.any():
            starts, lengths = found.locations[chosen], found.lengths[chosen]
            places.hlines(lengths, starts, starts + lengths, color=color, alpha=0.25, linewidth=1)
            places.scatter(starts, lengths, 12, color, marker=marker, label=label)
            scores.scatter(found.scores[chosen], lengths, 12, color, marker=marker)
    if np.isfinite(found.threshold):
        scores.axvline(found.threshold, color=_ALARM, linestyle="--", label="threshold")

    series.set_xlim(0, len(found._values))
    series.tick_params(labelbottom=False)
    places.ticklabel_format(style="plain", useOffset=False)
    places.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    scores.set_xlim(left=0)
    scores.tick_params(labelleft=False)
    handles = [each for axes in (places, scores) for each in axes.get_legend_handles_labels()[0]]
    key.legend(handles=handles, loc="center left", frameon=False)
    key.set_axis_off()
    return figure
