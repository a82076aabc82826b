import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmpad_plugin.evaluation import metric_window, vus


def runs(mask):
    edges = np.flatnonzero(np.diff(np.r_[0, mask, 0]))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))


def naive_vus(labels, scores, window):
    n = len(labels)
    flags = scores >= np.sort(scores)[::-1][np.linspace(0, n - 1, 250).astype(int), None]
    areas = []
    for width in range(window + 1):
        weights, regions = labels.astype(float), []
        for start, end in runs(labels):
            for distance in range(1, width // 2 + 1):
                for row in {start - distance, end + distance} & set(range(n)):
                    weights[row] = min(1, weights[row] + np.sqrt(1 - distance / width))
            low, high = start - width // 2, end + width // 2
            if regions and low <= regions[-1][1]:
                low = regions.pop()[0]
            regions.append((max(low, 0), high))
        found = np.mean([flags[:, low : high + 1].any(axis=1) for low, high in regions], axis=0)
        hits = flags @ weights
        positives = labels.sum() + flags @ (weights - labels) / 2
        recall = np.r_[0, np.minimum(hits / positives, 1) * found, 1]
        false_rate = np.r_[0, (flags.sum(axis=1) - hits) / (n - positives), 1]
        roc = np.diff(false_rate) @ (recall[1:] + recall[:-1]) / 2
        areas.append((roc, np.diff(recall[:-1]) @ (hits / flags.sum(axis=1))))
    return tuple(np.mean(areas, axis=0))


def random_case(seed, n_rows, distinct):
    rng = np.random.default_rng(seed)
    labels = np.zeros(n_rows, int)
    for start in rng.integers(-3, n_rows, rng.integers(1, 9)):
        labels[max(start, 0) : max(start, 0) + rng.integers(1, 12)] = 1
    if labels.all():
        labels[rng.integers(n_rows)] = 0
    return labels, rng.integers(0, distinct, n_rows) * (1.0 + labels * rng.integers(2))


@settings(deadline=None, max_examples=150)
@given(
    st.integers(0, 2**32), st.integers(2, 600), st.sampled_from([1, 3, 9999]), st.integers(0, 40)
)
def test_equals_brute_force(seed, n_rows, distinct, window):
    labels, scores = random_case(seed, n_rows, distinct)
    assert vus(labels, scores, window) == pytest.approx(
        naive_vus(labels, scores, window), abs=1e-12
    )


@pytest.mark.parametrize("distinct", [1, 4, 10**6])
@pytest.mark.parametrize(("n_rows", "window"), [(9, 30), (80, 0), (120, 1), (300, 17), (900, 40)])
def test_equals_tsb_ad(n_rows, window, distinct):
    theirs = pytest.importorskip("TSB_AD.evaluation.basic_metrics")
    labels, scores = random_case(n_rows + distinct, n_rows, distinct)
    expected = theirs.generate_curve(labels, scores, window)[-2:]
    assert vus(labels, scores, window) == pytest.approx(expected, abs=1e-9)


def test_takes_lists_booleans_series_and_a_column_of_scores():
    labels, scores = random_case(0, 200, 50)
    expected = vus(labels, scores, 10)
    assert vus(list(labels == 1), scores.astype(np.uint8)[:, None], np.int64(10)) == expected
    assert vus(pd.Series(labels, dtype=float), pd.Series(scores), 10) == expected


@pytest.mark.parametrize(
    ("labels", "scores", "window", "cause"),
    [
        ([0, 0], [1, 2], 1, "0 of 2 are anomalous"),
        ([1, 1], [1, 2], 1, "2 of 2 are anomalous"),
        ([], [], 1, "0 of 0"),
        ([1, -1], [1, 2], 1, "row 1 has -1"),
        ([0, np.nan], [1, 2], 1, "row 1 has nan"),
        ([[0, 1]], [1, 2], 1, "shape"),
        ([0, 1], [1, 2, 3], 1, "each of 2 rows"),
        ([0, 1], [1, np.nan], 1, "1 of 2 scores are NaN"),
        ([0, 1], [1, 2], -1, "window"),
        ([0, 1], [1, 2], 2.5, "window"),
    ],
)
def test_refuses_bad_input(labels, scores, window, cause):
    with pytest.raises(ValueError, match=cause):
        vus(labels, scores, window)


@pytest.mark.parametrize(
    ("period", "current", "old"),
    [(5, 5, 125), (6, 6, 6), (300, 300, 300), (301, 125, 301), (303, 125, 303), (304, 125, 125)],
)
def test_the_two_window_rules(period, current, old):
    pulses = (np.arange(6000) % period == 0).astype(float)
    series = np.column_stack([pulses, np.arange(6000) % 50])
    assert (metric_window(series), metric_window(series, "old")) == (current, old)


def test_no_period_gives_125():
    assert metric_window(np.arange(1000)) == metric_window(np.zeros(1000)) == 125


def test_importing_the_metric_loads_nothing_heavy():
    code = (
        "import sys, mmpad_plugin.evaluation;"
        "print(*{'pandas', 'scipy', 'numba', 'sklearn', 'pyod'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
