"""The five F metrics, against TSB-AD's own code and against values worked out on paper."""

import numpy as np
import pytest

from mmpad_plugin.evaluation._f_scores import F_SCORES, f_scores


@pytest.fixture
def theirs():
    grader = pytest.importorskip("TSB_AD.evaluation.basic_metrics").basic_metricor()
    methods = ["PointF1", "PointF1PA", "EventF1PA", "RF1", "Affiliation"]
    return [getattr(grader, f"metric_{method}") for method in methods]


def labels_in_runs(rng, n_rows):
    labels = (rng.random(n_rows) < rng.uniform(0.05, 0.5)).cumsum() % 2 == rng.integers(2)
    labels[n_rows // 2] = not labels[0]
    return labels


@pytest.mark.filterwarnings("ignore:Precision is ill-defined")
@pytest.mark.parametrize("kind", ["noisy", "smooth", "tied", "inverted", "constant"])
def test_the_best_thresholds_are_tsb_ads(theirs, kind):
    rng = np.random.default_rng(len(kind))
    labels = labels_in_runs(rng, 90)
    noisy = rng.normal(labels)
    scores = {
        "noisy": noisy,
        "smooth": 1e9 + np.convolve(noisy, np.ones(7), "same"),
        "tied": np.append([0.0, 99.0], rng.integers(100, size=88)),  # each on a threshold
        "inverted": -noisy,
        "constant": np.ones(90),
    }[kind]
    expected = [metric(labels.astype(int), scores) for metric in theirs]
    ours = list(f_scores(labels, scores).values())
    assert ours == pytest.approx(expected, abs=1e-9, rel=0, nan_ok=True)


def test_each_set_of_alarms_is_judged_as_by_tsb_ad(theirs):
    """Scores of 0 and 1 leave one threshold, so a slip cannot hide behind a better one."""
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n_rows = rng.integers(2, 40)
        labels, alarms = labels_in_runs(rng, n_rows), labels_in_runs(rng, n_rows).astype(int)
        expected = [metric(labels.astype(int), alarms, alarms) for metric in theirs[1:]]
        ours = list(f_scores(labels, alarms.astype(float)).values())[1:]
        assert ours == pytest.approx(expected, abs=1e-9, rel=0), seed


def test_one_half_found_anomaly_and_one_false_alarm():
    labels = np.isin(np.arange(10), [4, 5])
    found = f_scores(labels, np.isin(np.arange(10), [4, 8]).astype(float))
    near, reached = (1 + 0.3) / 2, (1 + 0.9) / 2
    expected = [0.5, 0.8, 2 / 3, 0.6 / 1.1, 2 * near * reached / (near + reached)]
    assert found == pytest.approx(dict(zip(F_SCORES, expected, strict=True)), abs=1e-5)
