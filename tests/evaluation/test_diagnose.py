import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr, spearmanr

from mmpad_plugin import diagnose
from mmpad_plugin.evaluation._diagnose.dependence import distance_correlations

N, START, END = 1_500, 1_000, 1_200
LABELS = ((np.arange(N) >= START) & (np.arange(N) < END)).astype(int)


def waves():
    """Two channels in step, whose values never reach three standard deviations."""
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (N, 2))
    return np.sin(2 * np.pi * np.arange(N) / 50)[:, None] + noise


def naive_distance_correlation(x, y):
    def centred(v):
        n, a = len(v), np.abs(v[:, None] - v)
        a = a - (a.sum(0) + a.sum(1)[:, None]) / (n - 2) + a.sum() / ((n - 1) * (n - 2))
        return a * (1 - np.eye(n))

    a, b = centred(x), centred(y)
    return max((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum()), 0)


def naive_change(X, labels, start, end, correlate, max_lag):
    normal = np.flatnonzero(labels == 0)
    history = normal[normal < start][-300:]
    rows = pd.DataFrame(X[normal], index=normal)
    rows = rows.rank() if correlate is spearmanr else rows
    rows = (rows - rows.mean()).reindex(range(len(X)), fill_value=0.0)

    def lagged(block, i, j, lag):
        early = np.array([t for t in block if t + lag in block])
        return correlate(X[early, i], X[early + lag, j])[0]

    changes = []
    for i, j in zip(*np.triu_indices(X.shape[1], 1), strict=True):
        lags = sorted(range(-max_lag, max_lag + 1), key=abs)
        lag = max(lags, key=lambda lag: abs((rows[i] * rows[j].shift(-lag)).sum()))
        changes.append(abs(lagged(range(start, end), i, j, lag) - lagged(history, i, j, lag)))
    return max(changes)


@pytest.mark.parametrize("seed", range(3))
def test_every_figure_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, 3))
    X[:, 1] += np.roll(X[:, 0], 7)
    X[:, 2] -= np.roll(X[:, 0], -3) ** 3
    labels = LABELS.copy()
    labels[850:900] = 1  # the history must skip these
    row = diagnose(X, labels, max_lag=12).iloc[1]

    history, segment = X[np.r_[650:850, 900:START]], X[START:END]
    z = np.abs(segment - history.mean(axis=0)) / history.std(axis=0)
    assert (row.start, row.end) == (START, END)
    assert row.max_z == pytest.approx(z.max())
    assert row.univariate_ratio == np.mean(z.max(axis=1) > 3)
    assert row.pearson == pytest.approx(naive_change(X, labels, START, END, pearsonr, 12))
    assert row.spearman == pytest.approx(naive_change(X, labels, START, END, spearmanr, 12))
    changes = [
        naive_distance_correlation(*segment.T[pair]) - naive_distance_correlation(*history.T[pair])
        for pair in ([0, 1], [0, 2], [1, 2])
    ]
    assert row.distance == pytest.approx(np.abs(changes).max())


def test_distance_correlation_sees_what_is_not_monotone():
    x = np.linspace(-1, 1, 700)
    spike = np.zeros(700)
    spike[5] = 1
    found = distance_correlations(np.column_stack([x, x**2, spike]))
    assert found[0, 1] == pytest.approx(naive_distance_correlation(x, x**2))
    assert found[0, 1] > 0.2
    assert found[0, 2] == 0


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("factor", "shift", "kind", "ratio"),
    [
        (1, 0, "undetected", 0),
        (1, 9, "univariate", 1),
        (-1, 0, "cross-channel", 0),
        (-1, 9, "both", 1),
    ],
)
def test_the_four_kinds_in_any_unit_and_with_gaps(unit, factor, shift, kind, ratio):
    X = waves()
    X[START:END, 1] = factor * X[START:END, 1] + shift
    X[::97, 0] = np.nan
    X = np.column_stack([X * unit, np.full(N, 5.0), np.full(N, np.nan)])
    assert diagnose(X, LABELS)[["kind", "univariate_ratio"]].values.tolist() == [[kind, ratio]]


def test_a_broken_delay_shows_only_with_lags():
    leader = np.random.default_rng(0).uniform(size=5_000)
    X = np.column_stack([leader, np.roll(leader, 20)])
    X[3_000:4_000, 1] = np.roll(leader, 500)[3_000:4_000]
    labels = np.arange(5_000) // 1_000 == 3
    assert diagnose(X, labels, history=1_000).kind.tolist() == ["cross-channel"]
    assert diagnose(X, labels, history=1_000, max_lag=0).kind.tolist() == ["undetected"]


def test_a_short_segment_skips_the_correlations():
    X, labels = waves(), np.zeros(N, int)
    X[START:END, 1] *= -1
    labels[START : START + 9] = labels[START + 100 : START + 110] = 1
    table = diagnose(X, labels)
    assert table.kind.tolist() == ["undetected", "cross-channel"]
    assert table.pearson.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("usual", "inside", "kind"),
    [
        (np.arange(N) % 50 < 25, np.arange(200) % 10 < 5, "univariate"),  # z is 1 throughout
        (np.arange(N) % 50 < 25, np.ones(200), "univariate"),
        (np.arange(N) % 50 < 2, np.arange(200) % 50 < 2, "undetected"),  # z is 4.9 at each pulse
        (np.arange(N) % 50 < 2, np.ones(200), "univariate"),
        (np.zeros(N), np.arange(200) == 7, "univariate"),
    ],
)
def test_a_binary_channel_is_judged_by_its_pattern(usual, inside, kind):
    x = usual.astype(float)
    x[START:END] = inside
    assert diagnose(x, LABELS).kind.tolist() == [kind]


def test_segments_at_both_ends_and_timestamps():
    times = pd.date_range("2024-01-01", periods=N, freq="min")
    labels = (np.arange(N) < 20) | (np.arange(N) >= N - 20)
    with pytest.warns(UserWarning, match="1 segment.* fewer than 300 normal rows"):
        table = diagnose(pd.DataFrame(waves() + 9 * labels[:, None], index=times), labels)
    assert table[["start", "end", "univariate_ratio"]].values.tolist() == [
        [0, 20, 1],
        [N - 20, N, 1],
    ]
    assert table.end_time.tolist() == [times[19], times[-1]]


def test_no_anomaly_gives_an_empty_table():
    table = diagnose(waves(), np.zeros(N))
    assert table.empty
    assert list(table)[:4] == ["start", "end", "kind", "univariate_ratio"]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(LABELS[1:], "one label for each"), (2 * LABELS, "0 or 1"), (np.ones(N), "both normal and")],
)
def test_unusable_labels_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        diagnose(waves(), labels)
