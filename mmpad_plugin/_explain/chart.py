"""A picture as plain values, which the report's script gives to plotly.js."""

import base64
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mmpad_plugin._explain.picture import Lane, Picture, shortened
from mmpad_plugin._series.outline import outline, with_breaks

# A point takes at most 22 bytes and plotly.js 5 MB, so a page stays under 10 MB.
_POINTS, _PANEL_POINTS = 150_000, 30_000
_POINTS_OF_A_BAND = 4000
_PIXELS_AN_INCH = 100
_BLAMED_SHARE = 4  # times the points of another lane


def plotly_script() -> str:
    """Return plotly.js, which is all that the report needs of the package that ships it."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ImportError("--report needs plotly: pip install plotly")
    return (Path(spec.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")


def charts(pictures: list[Picture]) -> list[dict[str, Any]]:
    """Return what the page draws of each picture. All share one allowance of points."""
    shares = sum(_BLAMED_SHARE + sum(map(_share, each.lanes)) for each in pictures)
    n_panels = sum(len(each.ranked) for each in pictures)
    budgets = _POINTS // max(shares, 1), _PANEL_POINTS // max(4 * n_panels, 1)
    return [_chart(picture, *budgets) for picture in pictures]


def _share(lane: Lane) -> int:
    return _BLAMED_SHARE if lane.is_blamed else 1


def _chart(picture: Picture, lane_points: int, panel_points: int) -> dict[str, Any]:
    findings = picture.findings
    places, title = picture.axis
    axis = {"type": "linear", "title": title}
    if places.dtype.kind == "M":  # in milliseconds on the file's own clock
        axis = {"type": "date", "title": str(places.tz or "")}
        places = places.tz_localize(None).as_unit("us").asi8 / 1e3
    x = np.asarray(places, float)
    panels = picture.panels(name_length=60)
    near = np.unique(np.concatenate([np.empty(0, np.int64), *(each.rows for each in panels)]))

    def line(y: np.ndarray, n_points: int) -> dict[str, Any]:
        """Thin a long line, but far less around the anomalies, where people zoom in."""
        rows, n_buckets = np.arange(len(y)), max(n_points // 4, 1)
        if len(y) > n_points:
            rows = np.union1d(outline(y, n_buckets), near[outline(y[near], n_buckets)])
        return _packed(*with_breaks(x, y, rows))

    def panel_line(rows: np.ndarray, y: np.ndarray) -> dict[str, Any]:
        kept = outline(y, max(panel_points // 2, 1))
        return _packed(x[rows[kept]], y[kept])

    score = line(findings.scores, _BLAMED_SHARE * lane_points)
    lanes = [{"name": "score", "label": "score", "height": 130, "marks": [], **score}]
    for lane in picture.lanes:
        name = picture.name(lane.channel)
        marks = [each for _, each in picture.ranked if lane.channel in each.channels]
        band = picture.band(lane.channel, min(lane_points // 2 + 1, _POINTS_OF_A_BAND))
        lanes.append(
            {
                "name": shortened(name, 80),
                "label": picture.label(lane.channel, 22),
                "height": round(lane.height * _PIXELS_AN_INCH),
                "marks": [x[[each.start, each.end - 1]].tolist() for each in marks],
                "band": band and [_packed(x[band[0]], each) for each in band[1:]],
                **line(picture.readings(lane.channel), _share(lane) * lane_points),
            }
        )
    anomalies = [
        {
            "rank": rank,
            "span": x[[each.start, each.end - 1]].tolist(),
            "score": each.score,
            "strength": picture.strength(each),
            "when": panel.when,
            "where": panel.where,
            "why": panel.why,
            "own": panel_line(panel.rows, panel.values),
            "usual": panel_line(panel.rows, panel.usual),
            "band": None if panel.band is None else [panel_line(panel.rows, x) for x in panel.band],
        }
        for (rank, each), panel in zip(picture.ranked, panels, strict=True)
    ]
    return {
        "title": picture.title,
        "axis": axis,
        "range": x[[0, -1]].tolist(),
        "threshold": findings.threshold,
        "lanes": lanes,
        "folded": picture.folded,
        "labelled": x[picture.labelled].tolist(),
        "ignored": x[picture.ignored].tolist(),
        "anomalies": anomalies,
    }


def _packed(x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    return {
        name: base64.b64encode(values.astype("<f8").tobytes()).decode()
        for name, values in (("x", x), ("y", y))
    }
