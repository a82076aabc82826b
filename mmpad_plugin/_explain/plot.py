"""The picture of a scored series: its channels, its score, and each anomaly over its neighbour."""

from math import ceil
from textwrap import wrap
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mmpad_plugin._explain import Findings
from mmpad_plugin._explain.picture import Lane, Panel, Picture, shortened
from mmpad_plugin._series.outline import outline, with_breaks

_INK, _ALARM, _NORMAL, _FAINT, _LABEL = "#35506e", "#d1342f", "#7d8a99", "#d5dae1", "#e6a100"
_BAND, _POINTS_OF_A_BAND = "#cfe3d4", 3000
_IGNORED = (_NORMAL, 0.2)
_PANELS_ACROSS = 4
# Inches. The layout is set by hand because a layout engine takes seconds over fifty axes.
_WIDTH, _LEFT, _RIGHT, _TOP = 12.0, 1.7, 0.7, 0.45
_LINE, _SCORE, _AXIS, _PANEL, _TITLE = 0.25, 1.3, 0.55, 1.25, 1.1
_LETTERS_AN_INCH = 14
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")


def draw(picture: Findings | Picture, figure: Figure | None = None) -> Figure:
    """Draw on `figure`, or on a new one that needs no display."""
    picture = picture if isinstance(picture, Picture) else Picture(picture)
    figure, findings, lanes = figure or Figure(), picture.findings, picture.lanes
    n_rows = ceil(len(picture.ranked) / _PANELS_ACROSS)
    first = _TOP + _LINE * (bool(picture.title) + bool(picture.labelled.size))
    *tops, lanes_end = first + np.cumsum([0, *(lane.height for lane in lanes)])
    series_end = lanes_end + (_LINE if picture.folded else 0.1)
    height = series_end + _SCORE + _AXIS + n_rows * (_PANEL + _TITLE)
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
        x = _set_time_axis(score_axes, *picture.axis)
        _draw_score(score_axes, picture, x)
        for top, lane in zip(tops, lanes, strict=True):
            _draw_lane(place(_LEFT, top, across, lane.height, sharex=score_axes), picture, x, lane)
        if picture.labelled.size:
            axes = place(_LEFT, first - _LINE, across, 0.7 * _LINE, sharex=score_axes)
            _bands(axes, x[picture.labelled], _LABEL)
            _name_lane(axes, "labelled", 0)
            axes.xaxis.set_visible(False)
        n_across = ceil(len(picture.ranked) / max(n_rows, 1))
        step = (across + 0.6) / max(n_across, 2)
        letters = int(_LETTERS_AN_INCH * (step - 0.2))
        for number, panel in enumerate(picture.panels(letters - 4)):
            row, column = divmod(number, n_across)
            top = series_end + _SCORE + _AXIS + _TITLE - 0.35 + row * (_PANEL + _TITLE)
            _draw_panel(place(_LEFT + column * step, top, step - 0.6, _PANEL), panel, letters)
        for text, top, style in [
            (picture.folded, lanes_end + _LINE / 2, {"color": _NORMAL}),
            (shortened(picture.title, 120), _TOP + 0.05, {"fontweight": "bold"}),
        ]:
            figure.text(_LEFT / _WIDTH, 1 - top / height, text, {"va": "center", **style})
        _add_legend(figure, bool(findings.bands), bool(picture.ignored.size))
    return figure


def _style() -> dict[Any, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = [*matplotlib.rcParams["font.family"], *(f for f in _FALLBACK_FONTS if f in installed)]
    # A $ in a column's name is a dollar sign.
    return {"font.family": fonts, "font.size": 9, "text.parse_math": False, "text.usetex": False}


def _set_time_axis(axes: Axes, places: pd.Index, label: str) -> np.ndarray:
    """Label the axis, and return each row's place on it."""
    if isinstance(places, pd.DatetimeIndex):
        x = dates.date2num(places.to_numpy(f"datetime64[{places.unit}]"))
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=places.tz))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=places.tz))
    else:
        x = places.to_numpy()
    if label == "row":
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlabel(label)
    axes.set_xlim(x[0], x[-1])
    return x


def _line(
    axes: Axes, x: np.ndarray, y: np.ndarray, color: str, width: float = 0.7, alpha: float = 1.0
) -> None:
    x, y = with_breaks(x, y, outline(y))
    [line] = axes.plot(x, y, color=color, linewidth=width, alpha=alpha)
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show a value between two gaps
    if alone.any():
        line.set(marker=".", markersize=2, markevery=alone)


def _bands(axes: Axes, edges: Any, color: Any) -> None:
    """Fill stretches from top to bottom. The edge keeps a narrow one visible."""
    bands = [[(left, 0), (left, 1), (right, 1), (right, 0)] for left, right in edges]
    marks = PolyCollection(bands, color=color, linewidth=1, transform=axes.get_xaxis_transform())
    axes.add_collection(marks, autolim=False)


def _shade(axes: Axes, picture: Picture, x: np.ndarray) -> None:
    anomalies = picture.findings.anomalies
    colors = [(_ALARM, 0.04 + 0.16 * picture.strength(each)) for each in anomalies]
    _bands(axes, [(x[each.start], x[each.end - 1]) for each in anomalies], colors)
    _bands(axes, x[picture.ignored], [_IGNORED])


def _draw_lane(axes: Axes, picture: Picture, x: np.ndarray, lane: Lane) -> None:
    y = np.ascontiguousarray(picture.readings(lane.channel))
    if band := picture.band(lane.channel, _POINTS_OF_A_BAND):
        axes.fill_between(x[band[0]], *band[1:], color=_BAND, linewidth=0)
    _line(axes, x, y, _INK)
    for anomaly in picture.findings.anomalies:
        if lane.channel in anomaly.channels:
            rows = slice(anomaly.start, anomaly.end)
            _line(axes, x[rows], y[rows], _ALARM, 0.9, 0.25 + 0.75 * picture.strength(anomaly))
    _shade(axes, picture, x)
    axes.margins(y=0.1)
    axes.xaxis.set_visible(False)
    _name_lane(axes, picture.label(lane.channel, 22), 3 if lane.height >= 0.35 else 0)
    axes.tick_params(labelsize=7, labelcolor=_NORMAL)


def _name_lane(axes: Axes, name: str, n_ticks: int, **style: Any) -> None:
    axes.yaxis.tick_right()
    _number_ticks(axes, n_ticks)
    axes.set_ylabel(name, rotation=0, ha="right", va="center", **style)


def _number_ticks(axes: Axes, count: int) -> None:
    """Give the values in full, since an offset above one lane would sit in the next."""
    low, high = axes.get_ylim()
    margin = 0.1 * (high - low)
    ticks = np.array(ticker.MaxNLocator(count + 1).tick_values(low, high) if count else [])
    ticks = ticks[(ticks > low + margin) & (ticks < high - margin)]
    ticks = ticks[:: ceil(len(ticks) / count)] if len(ticks) else ticks
    axes.set_yticks(ticks, [f"{tick:.7g}" for tick in ticks])


def _draw_score(axes: Axes, picture: Picture, x: np.ndarray) -> None:
    findings = picture.findings
    _line(axes, x, findings.scores, "black", 0.9)
    axes.axhline(findings.threshold, color=_ALARM, linewidth=0.8, linestyle="--")
    _shade(axes, picture, x)
    numbered: list[float] = []
    for number, anomaly in picture.ranked:
        at = x[anomaly.start + findings.scores[anomaly.start : anomaly.end].argmax()]
        if all(abs(at - other) > (x[-1] - x[0]) / 80 for other in numbered):
            numbered.append(at)
            axes.annotate(
                str(number), (at, anomaly.score), (0, 3), textcoords="offset points", ha="center"
            )
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.15 * (high - low))
    _name_lane(axes, "score", 4, fontweight="bold")


def _draw_panel(axes: Axes, panel: Panel, letters: int) -> None:
    anomaly, held = panel.anomaly, ~np.isnan(panel.usual)
    if panel.band is not None:
        axes.fill_between(panel.rows, *panel.band, color=_BAND, linewidth=0)
    if held.any():
        _line(axes, panel.rows[held], panel.usual[held], _NORMAL, 1.6, 0.6)
    _line(axes, panel.rows, panel.values, _ALARM, 1.0)
    axes.axvspan(anomaly.start, anomaly.end - 1, color=_ALARM, alpha=0.06, linewidth=1)
    axes.margins(x=0, y=0.1)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(labelsize=7)
    _number_ticks(axes, 3)
    why = wrap(panel.why, letters, max_lines=2, placeholder="…")
    axes.set_title("\n".join([panel.when, panel.where, *why]), loc="left", fontsize=8.5)


def _add_legend(figure: Figure, has_bands: bool, has_ignored: bool) -> None:
    entries = [
        Line2D([], [], color=_ALARM, label="anomaly, in the channels to blame"),
        Line2D([], [], color=(_NORMAL, 0.6), linewidth=1.6, label="most similar normal stretch"),
        Line2D([], [], color=_ALARM, linewidth=0.8, linestyle="--", label="threshold"),
        *[Patch(color=_BAND, label="expected range")] * has_bands,
        *[Patch(color=_IGNORED, label="ignored")] * has_ignored,
    ]
    figure.legend(handles=entries, loc="upper center", ncols=len(entries), frameon=False)
