import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.exceptions import NotFittedError

from mmpad_plugin import MMPAD, datasets
from mmpad_plugin._explain import Anomaly, Findings
from mmpad_plugin._explain.blame import channels_to_blame
from mmpad_plugin._explain.comparison import prepare
from mmpad_plugin._explain.neighbors import most_similar_normal
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._explain.plot import draw
from mmpad_plugin._explain.spans import Span, distinct_spans
from mmpad_plugin._series import Series
from mmpad_plugin._series.outline import outline

DATA = datasets.make_k_of_n(spans=(1, 3), n_channels=6)
NAMES = ["flow", "pressure", "$x^{2$", "<b>", "_hidden", "speed"]
TIMES = pd.date_range("2024-03-30", periods=len(DATA.X), freq="min", tz="Europe/Paris")
FRAME = pd.DataFrame(DATA.X, index=TIMES, columns=NAMES)
both_scorings = pytest.mark.parametrize("scoring", ["profile", "multiview"])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def row_on(table, start, end):
    [row] = table[(table.start < end) & (start < table.end)].itertuples()
    return row


@both_scorings
def test_each_anomaly_is_listed_once_with_its_channels_and_times(scoring):
    detector = MMPAD(scoring=scoring).fit(FRAME)
    table = pickle.loads(pickle.dumps(detector)).explain()
    assert list(table)[:5] == ["start", "end", "score", "channels", "neighbor"]
    assert table.score.is_monotonic_decreasing
    ordered = table.sort_values("start")
    assert (ordered.start.to_numpy()[1:] >= ordered.end.to_numpy()[:-1]).all()
    for start, end, channels in DATA.anomalies:
        row = row_on(table, start, end)
        assert row.Index < 2
        assert abs(row.start - start) < 64
        assert abs(row.end - end) < 64
        assert row.score == detector.decision_scores_[row.start : row.end].max()
        assert sorted(row.channels) == sorted(NAMES[channel] for channel in channels)
        assert (row.neighbor - row.start) % 50 == 0
        assert not DATA.labels[row.neighbor : row.neighbor + row.end - row.start].any()
        times = [row.start_time, row.end_time, row.neighbor_time]
        assert times == list(TIMES[[row.start, row.end - 1, row.neighbor]])
    pd.testing.assert_frame_equal(detector.explain(top=1), table.head(1))
    pd.testing.assert_frame_equal(detector.explain(FRAME), table)


@both_scorings
def test_new_rows_find_their_neighbours_in_the_training_rows(scoring):
    detector = MMPAD(scoring=scoring).fit(DATA.train[:1_200])
    table = detector.explain(DATA.X[7:], top=2)
    assert list(table)[:6] == ["start", "end", "score", "channels", "neighbor", "reason"]
    assert list(table)[6:] == ["value", "expected", "direction"]
    for start, end, channels in DATA.anomalies:
        row = row_on(table, start - 7, end - 7)
        assert sorted(row.channels) == channels
        assert row.neighbor < 1_200
        assert (row.neighbor - row.start) % 50 == 7


@both_scorings
def test_the_worst_channel_comes_first_and_a_noisy_one_is_not_blamed(scoring):
    X = DATA.train[:2_000, :4].copy()
    X[:, 0] = 1e6 * (X[:, 0] + np.random.default_rng(0).normal(0, 0.2, len(X)))
    X[1_000:1_050, 1] += 0.6 * np.sin(np.arange(50))
    X[1_000:1_050, 3] += 2.0 * np.sin(np.arange(50))
    X[::300, 2] = np.nan
    X = np.column_stack([X, np.zeros(len(X)), np.full(len(X), np.nan)])
    with pytest.warns(UserWarning, match="missing"):
        detector = MMPAD(scoring=scoring).fit(X)
    assert row_on(detector.explain(top=1), 1_000, 1_050).channels == [3, 1]


def test_multiview_blames_a_change_of_level():
    X = DATA.train[:3_000].copy()
    X[1_000:1_400, 4] += 3
    assert row_on(MMPAD(scoring="multiview").fit(X).explain(top=1), 1_000, 1_400).channels == [4]


def test_the_channel_that_leaves_the_others_is_blamed():
    data = datasets.make_correlation_anomaly()
    third = data.X[:, 0] + np.random.default_rng(1).normal(0, 0.03, len(data.X))
    table = MMPAD(50).fit(np.column_stack([data.X, third])).explain(top=1)
    assert row_on(table, *data.anomalies[0][:2]).channels == [1]


def test_a_channel_that_rests_as_usual_is_not_blamed_for_a_blip_in_its_match():
    X = np.zeros((3_000, 2))
    X[:, 0] = np.random.default_rng(0).normal(size=len(X))
    X[100:140, 0], X[120, 1] = X[400:440, 0] + 0.2 * X[:40, 0], 1
    X = np.repeat(X, [9, 1], axis=1)
    comparison = prepare(X, X, np.arange(len(X)) // 40 == 10, True, False)
    assert 9 not in channels_to_blame(comparison, [Span(410, 430, 420)], 20)[0]


def test_an_anomalys_twin_is_not_its_normal_neighbour():
    data = datasets.make_repeated_anomaly()
    table = MMPAD(50).fit(data.X).explain(top=2)
    for start, end, _ in data.anomalies:
        row = row_on(table, start, end)
        assert not data.labels[row.neighbor : row.neighbor + row.end - row.start].any()


@pytest.mark.parametrize(
    "settings",
    [{"smoothing": "start"}, {"smoothing": "center"}, {"budget": 2e7}, {"reference": "self"}],
)
def test_rows_are_those_of_the_input_whatever_the_settings(settings):
    table = MMPAD(**settings).fit(DATA.train).explain(DATA.X, top=2)
    for start, end, channels in DATA.anomalies:
        assert sorted(row_on(table, start + 20, end - 20).channels) == channels


@pytest.mark.parametrize("sees_level", [False, True])
def test_the_neighbour_is_that_of_brute_force(sees_level):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3)).cumsum(axis=0)
    flagged = np.arange(600) // 50 == 2
    comparison = prepare(X, X, flagged, True, sees_level)
    scaled = (X - comparison.centres) / comparison.scales

    def distance(at, start):
        pairs = zip(scaled[start : start + 40].T, scaled[at : at + 40].T, strict=True)
        return sum(
            1 - np.corrcoef(a, b)[0, 1] + sees_level * np.log1p(10 * np.mean((a - b) ** 2))
            for a, b in pairs
        )

    for start in (0, 300, 560):
        clean = [
            at for at in range(561) if abs(at - start) >= 40 and not flagged[at : at + 40].any()
        ]
        expected = min(clean, key=lambda at: distance(at, start))
        assert most_similar_normal(comparison, Span(start, start + 40, start), 20) == expected


def test_a_shoulder_is_no_anomaly_and_twin_peaks_are_one():
    scores = np.zeros(1_000)
    scores[100:300], scores[190:200], scores[280:290] = 3, 10, 4
    scores[500:510], scores[515:520], scores[800] = 8, 7, 2
    assert distinct_spans(scores, 1, 20, 10) == [(190, 200, 190), (500, 520, 500), (800, 801, 800)]


@both_scorings
def test_a_constant_series_has_no_anomaly_and_still_plots(scoring):
    with pytest.warns(UserWarning, match="constant"):
        detector = MMPAD(scoring=scoring).fit(pd.Series(1.0, TIMES[:300]))
    assert detector.explain().empty
    assert "neighbor_time" in detector.explain()
    assert detector.plot().texts[0].get_text() == "1 channel is constant: channel 0."


@both_scorings
@pytest.mark.parametrize("n_rows", [9, 12, 30])
def test_the_shortest_series_can_be_explained(scoring, n_rows):
    X = np.random.default_rng(0).normal(size=(n_rows, 2))
    detector = MMPAD(scoring=scoring).fit(X)
    table = detector.explain()
    assert ((table.start < table.end) & (table.end <= n_rows) & (table.neighbor < n_rows)).all()
    assert len(detector.plot().axes) == 3 + len(table)


def test_misuse_is_refused():
    with pytest.raises(NotFittedError):
        MMPAD().explain()
    detector = MMPAD().fit(FRAME[:500])
    with pytest.raises(ValueError, match="top must be"):
        detector.explain(top=0)
    with pytest.raises(ValueError, match="lacks"):
        detector.plot(FRAME.iloc[:, 1:])


def test_the_plot_has_the_channels_the_score_and_each_anomaly_over_its_neighbour():
    detector = MMPAD().fit(FRAME)
    figure, table = detector.plot(), detector.explain()
    figure.savefig(io.BytesIO())  # would fail if "$x^{2$" were taken for a formula
    score, *others = figure.axes
    blamed = [name for names in table.channels for name in names]
    assert [axes.get_ylabel() for axes in others[:6]] == list(dict.fromkeys(blamed + NAMES))
    assert np.array_equal(score.lines[0].get_ydata(), detector.decision_scores_)
    assert score.lines[1].get_ydata()[0] == detector.threshold_
    for axes, row in zip(others[6:], table.itertuples(), strict=True):
        channel = FRAME[row.channels[0]].to_numpy()
        (rows, normal), (own_rows, own) = (line.get_data() for line in axes.lines)
        assert np.array_equal(normal, channel[rows + row.neighbor - row.start])
        assert np.array_equal(own, channel[own_rows])
        assert f"{row.start_time:%Y-%m-%d %H:%M}" in axes.get_title("left")
        assert row.channels[0] in axes.get_title("left")


def findings_of(values, scores, anomalies):
    series, rows = Series(values), np.arange(len(values))
    return Findings(series, scores, 1.0, 8, anomalies, series, rows, rows)


def test_blamed_channels_get_the_room_constant_ones_a_line_and_labels_a_strip():
    values = np.zeros((100, 25))
    values[:, [3, 9]] = np.random.default_rng(0).normal(size=(100, 2))
    anomalies = [Anomaly(10, 20, 2.0, [9], -1)]
    findings = findings_of(values, values[:, 3], anomalies)
    figure = draw(Picture(findings, labels=np.isin(np.arange(100), [12, 13, 14, 99])))
    _, blamed, other, strip, _ = figure.axes
    assert (blamed.get_ylabel(), other.get_ylabel()) == ("channel 9", "channel 3")
    assert blamed.get_position().height > 1.9 * other.get_position().height
    assert figure.texts[0].get_text().startswith("23 channels are constant")
    edges = [path.vertices[[0, 2], 0].tolist() for path in strip.collections[0].get_paths()]
    assert edges == [[12, 14], [99, 99]]


def test_a_million_rows_are_drawn_with_few_points_and_every_spike():
    values = np.zeros((1_000_003, 1))
    spikes = {0: 3.0, 123_457: 9.0, 123_458: -7.0, 700_001: 5.0, 1_000_002: -2.0}
    values[699_000:702_000] = np.nan
    values[list(spikes), 0] = list(spikes.values())
    findings = findings_of(values, np.zeros(len(values)), [])
    [line] = draw(findings).axes[1].lines
    drawn = dict(zip(*line.get_data(), strict=True))
    assert len(drawn) < 5_000
    assert spikes.items() <= drawn.items()
    assert line.get_xdata()[line.get_markevery()].tolist() == [700_001]


def test_the_outline_keeps_each_buckets_extremes():
    values = np.random.default_rng(0).normal(size=1_003)
    buckets = [values[first : first + 101] for first in range(0, len(values), 101)]
    extremes = {pick(bucket) for bucket in buckets for pick in (min, max)}
    assert set(values[outline(values, 10)]) == extremes | {values[0], values[-1]}


def test_of_too_many_channels_the_blamed_are_kept():
    values = np.random.default_rng(0).normal(size=(100, 90))
    anomalies = [Anomaly(10, 20, 2.0, [88], -1)]
    figure = draw(findings_of(values, values[:, 0], anomalies))
    assert "channel 88" in [axes.get_ylabel() for axes in figure.axes]
    assert figure.texts[0].get_text().startswith("30 channels are not drawn: channel 59,")
