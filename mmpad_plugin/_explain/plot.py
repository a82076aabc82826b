"""The picture of a scored series: its channels, its score, and each anomaly over its neighbour."""

from math import ceil
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mmpad_plugin._explain import Anomaly, Findings
from mmpad_plugin._series.outline import outline

_INK, _ALARM, _NORMAL, _FAINT = "#35506e", "#d1342f", "#7d8a99", "#d5dae1"
_MAX_LANES, _MAX_DETAILS, _DETAILS_ACROSS = 60, 20, 5
# Inches. The layout is set by hand because a layout engine takes seconds over fifty axes.
_WIDTH, _LEFT, _RIGHT, _TOP = 12.0, 1.7, 0.7, 0.45
_SCORE, _AXIS, _DETAIL, _TITLE = 1.3, 0.55, 1.25, 0.75
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")


def draw(findings: Findings, figure: Figure | None = None) -> Figure:
    """Draw on `figure`, or on a new one that needs no display."""
    figure = figure or Figure()
    lanes, details = _lanes(findings), findings.anomalies[:_MAX_DETAILS]
    lane = float(np.clip(4.0 / len(lanes), 0.2, 1.6))
    n_rows = ceil(len(details) / _DETAILS_ACROSS)
    series_end = _TOP + lane * len(lanes) + 0.1
    height = series_end + _SCORE + _AXIS + n_rows * (_DETAIL + _TITLE)
    figure.set_size_inches(_WIDTH, height)
    figure.set_layout_engine("none")

    def place(left: float, top: float, wide: float, high: float, **shared: Any) -> Axes:
        box = (left / _WIDTH, 1 - (top + high) / height, wide / _WIDTH, high / height)
        axes = figure.add_axes(box, **shared)
        axes.spines[:].set_color(_FAINT)
        axes.tick_params(color=_FAINT, labelsize=8)
        return axes

    with matplotlib.rc_context(_style()):
        across = _WIDTH - _LEFT - _RIGHT
        score_axes = place(_LEFT, series_end, across, _SCORE)
        x = _set_time_axis(score_axes, findings.series.times, len(findings.scores))
        _draw_score(score_axes, findings, x)
        for row, channel in enumerate(lanes):
            axes = place(_LEFT, _TOP + row * lane, across, lane, sharex=score_axes)
            _draw_lane(axes, findings, x, channel, has_scale=lane >= 0.35)
        n_across = ceil(len(details) / max(n_rows, 1))
        for number, anomaly in enumerate(details):
            row, column = divmod(number, n_across)
            step = (across + 0.6) / max(n_across, 2)
            top = series_end + _SCORE + _AXIS + 0.4 + row * (_DETAIL + _TITLE)
            axes = place(_LEFT + column * step, top, step - 0.6, _DETAIL)
            _draw_detail(axes, findings, anomaly, number + 1)
        _add_legend(figure, len(lanes), findings.series.values.shape[1])
    return figure


def _style() -> dict[Any, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = [*matplotlib.rcParams["font.family"], *(f for f in _FALLBACK_FONTS if f in installed)]
    # A $ in a column's name is a dollar sign.
    return {"font.family": fonts, "font.size": 9, "text.parse_math": False, "text.usetex": False}


def _lanes(findings: Findings) -> list[int]:
    blamed = [channel for anomaly in findings.anomalies for channel in anomaly.channels]
    return sorted(
        list(dict.fromkeys([*blamed, *range(findings.series.values.shape[1])]))[:_MAX_LANES]
    )


def _shortened(text: str, length: int) -> str:
    """Cut out the middle: tags tend to differ at their ends."""
    half = length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"


def _set_time_axis(axes: Axes, times: pd.Index | None, n_rows: int) -> np.ndarray:
    """Label the axis, and return each row's place on it."""
    if times is None or times.hasnans or not times.is_monotonic_increasing or times[0] == times[-1]:
        x, label = np.arange(n_rows), "row"
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    elif isinstance(times, pd.DatetimeIndex):
        x, label = dates.date2num(times.to_numpy(f"datetime64[{times.unit}]")), ""
        locator = dates.AutoDateLocator(tz=times.tz)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=times.tz))
    elif isinstance(times, pd.TimedeltaIndex):
        x, label = np.asarray(times.total_seconds()) / 3600, "hours"
    else:
        x, label = times.to_numpy(), _shortened(str(times.name or "time"), 60)
    axes.set_xlabel(label)
    axes.set_xlim(x[0], x[-1])
    return x


def _line(
    axes: Axes, x: np.ndarray, y: np.ndarray, color: str, width: float = 0.7, alpha: float = 1.0
) -> None:
    rows = outline(y)
    [line] = axes.plot(x[rows], y[rows], color=color, linewidth=width, alpha=alpha)
    known = np.pad(~np.isnan(y[rows]), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show a value between two gaps
    if alone.any():
        line.set(marker=".", markersize=2, markevery=alone)


def _strength(findings: Findings, anomaly: Anomaly) -> float:
    """Return 1 for the strongest anomaly, falling to 0 at the threshold. Weak ones are faint."""
    lead = findings.anomalies[0].score - findings.threshold
    return max((anomaly.score - findings.threshold) / lead, 0) ** 0.5 if lead > 0 else 1.0


def _shade(axes: Axes, findings: Findings, x: np.ndarray) -> None:
    """Mark the anomalies. The edge keeps a narrow one visible."""
    edges = [(x[each.start], x[each.end - 1]) for each in findings.anomalies]
    colors = [(_ALARM, 0.04 + 0.16 * _strength(findings, each)) for each in findings.anomalies]
    bands = [[(left, 0), (left, 1), (right, 1), (right, 0)] for left, right in edges]
    marks = PolyCollection(bands, color=colors, linewidth=1, transform=axes.get_xaxis_transform())
    axes.add_collection(marks, autolim=False)


def _draw_lane(
    axes: Axes, findings: Findings, x: np.ndarray, channel: int, has_scale: bool
) -> None:
    y = np.ascontiguousarray(findings.series.values[:, channel])
    _line(axes, x, y, _INK)
    for anomaly in findings.anomalies:
        if channel in anomaly.channels:
            rows = slice(anomaly.start, anomaly.end)
            _line(axes, x[rows], y[rows], _ALARM, 0.9, 0.25 + 0.75 * _strength(findings, anomaly))
    _shade(axes, findings, x)
    axes.margins(y=0.1)
    axes.xaxis.set_visible(False)
    axes.yaxis.tick_right()
    axes.tick_params(labelsize=7, labelcolor=_NORMAL)
    _number_ticks(axes, 3 if has_scale else 0)
    axes.set_ylabel(_shortened(findings.name(channel), 22), rotation=0, ha="right", va="center")


def _number_ticks(axes: Axes, count: int) -> None:
    """Give the values in full, since an offset above one lane would sit in the next."""
    low, high = axes.get_ylim()
    margin = 0.1 * (high - low)
    ticks = np.array(ticker.MaxNLocator(count + 1).tick_values(low, high) if count else [])
    ticks = ticks[(ticks > low + margin) & (ticks < high - margin)]
    ticks = ticks[:: ceil(len(ticks) / count)] if len(ticks) else ticks
    axes.set_yticks(ticks, [f"{tick:.7g}" for tick in ticks])


def _draw_score(axes: Axes, findings: Findings, x: np.ndarray) -> None:
    _line(axes, x, findings.scores, "black", 0.9)
    axes.axhline(findings.threshold, color=_ALARM, linewidth=0.8, linestyle="--")
    _shade(axes, findings, x)
    numbered: list[float] = []
    for number, anomaly in enumerate(findings.anomalies[:_MAX_DETAILS], start=1):
        at = x[anomaly.start + findings.scores[anomaly.start : anomaly.end].argmax()]
        if all(abs(at - other) > (x[-1] - x[0]) / 80 for other in numbered):
            numbered.append(at)
            axes.annotate(
                str(number), (at, anomaly.score), (0, 3), textcoords="offset points", ha="center"
            )
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.15 * (high - low))
    axes.yaxis.tick_right()
    _number_ticks(axes, 4)
    axes.set_ylabel("score", rotation=0, ha="right", va="center", fontweight="bold")


def _draw_detail(axes: Axes, findings: Findings, anomaly: Anomaly, number: int) -> None:
    """Draw the worst channel, with some rows on either side, over the neighbour's same rows."""
    channel, margin = anomaly.channels[0], max(findings.window, anomaly.end - anomaly.start) // 4
    rows = np.arange(
        max(anomaly.start - margin, 0), min(anomaly.end + margin, len(findings.scores))
    )
    if anomaly.neighbor >= 0:
        others = rows + anomaly.neighbor - anomaly.start
        held = (others >= 0) & (others < len(findings.reference))
        _line(axes, rows[held], findings.reference.values[others[held], channel], _NORMAL, 1.6, 0.6)
    _line(axes, rows, findings.series.values[rows, channel], _ALARM, 1.0)
    axes.axvspan(anomaly.start, anomaly.end - 1, color=_ALARM, alpha=0.06, linewidth=1)
    axes.margins(x=0, y=0.1)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axes.tick_params(labelsize=7)
    _number_ticks(axes, 3)
    more = f" +{len(anomaly.channels) - 1}" if len(anomaly.channels) > 1 else ""
    against = f"against row {anomaly.neighbor:,}" if anomaly.neighbor >= 0 else "no normal stretch"
    title = f"#{number}  {_shortened(findings.name(channel), 18)}{more}\n{against}"
    axes.set_title(title, loc="left", fontsize=8.5)


def _add_legend(figure: Figure, n_lanes: int, n_channels: int) -> None:
    entries = [
        Line2D([], [], color=_ALARM, label="anomaly, in the channels to blame"),
        Line2D(
            [], [], color=_NORMAL, linewidth=1.6, alpha=0.6, label="most similar normal stretch"
        ),
        Line2D([], [], color=_ALARM, linewidth=0.8, linestyle="--", label="threshold"),
    ]
    if n_lanes < n_channels:
        entries.append(Line2D([], [], linewidth=0, label=f"{n_lanes} of {n_channels:,} channels"))
    figure.legend(handles=entries, loc="upper center", ncols=len(entries), frameon=False)
