"""What the papers behind the method claim, shown on the series that `datasets` generates."""

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import MMPAD, datasets, diagnose

WINDOW = 50


def prominences(data, **settings):
    """Return each anomaly's highest score, over the highest that is a window or more from all."""
    scores = MMPAD(WINDOW, **settings).fit(data.X).decision_scores_
    far = np.convolve(data.labels, np.ones(2 * WINDOW + 1), "same") == 0
    return (
        np.array([scores[start:end].max() for start, end, _ in data.anomalies]) / scores[far].max()
    )


def test_about_99_percent_of_the_synthetic_segments_are_cross_channel():
    """Table 3 of Pinet et al. has 99.2%, and "both" for the rest."""
    makers = [datasets.make_noiseflip, datasets.make_nproll]
    series = (makers[seed % 2](seed) for seed in range(30))
    kinds = pd.concat([diagnose(data.X, data.labels) for data in series]).kind
    assert len(kinds) == 120
    assert set(kinds) <= {"cross-channel", "both"}
    assert (kinds == "cross-channel").mean() >= 0.97


@pytest.mark.parametrize("make", [datasets.make_noiseflip, datasets.make_nproll])
def test_without_lags_each_measure_alone_sees_every_synthetic_segment(make):
    data = make()
    changes = diagnose(data.X, data.labels, max_lag=0)[["pearson", "spearman", "distance"]]
    assert (changes.to_numpy() > 0.1).all()


@pytest.mark.parametrize("seed", range(3))
def test_pre_sorting_finds_a_correlation_anomaly_that_post_sorting_misses(seed):
    data = datasets.make_correlation_anomaly(seed)
    assert prominences(data, sorting="pre") > 10
    assert prominences(data, sorting="post") < 1.1


@pytest.mark.parametrize("sorting", ["pre", "post"])
@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_rank_r_finds_the_anomalies_that_span_at_least_r_channels(sorting, rank):
    data = datasets.make_k_of_n(spans=(1, 2, 3, 4), n_channels=4)
    found = prominences(data, n_dims=rank, sorting=sorting)
    assert (found[rank - 1 :] > 10).all()
    assert (found[: rank - 1] < 1.1).all()


def test_a_repeated_anomaly_hides_from_fewer_neighbours_than_its_repeats():
    data = datasets.make_repeated_anomaly(n_repeats=3)
    assert (prominences(data, n_neighbors=2) < 1.5).all()
    assert (prominences(data, n_neighbors=3) > 10).all()
