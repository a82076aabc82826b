import numpy as np
import pytest

from mmpad_plugin import datasets

MAKERS = [getattr(datasets, name) for name in datasets.__all__ if name.startswith("make_")]


def clean_waves(n_rows):
    return np.sin(2 * np.pi * (np.arange(n_rows)[:, None] / 50 + np.arange(9) / 9))


@pytest.mark.parametrize("make", MAKERS)
def test_the_seed_fixes_the_series_and_labels_mark_the_anomalies(make):
    data = make(random_state=1)
    assert np.array_equal(data.X, make(random_state=1).X)
    assert not np.array_equal(data.X, make(random_state=2).X)
    assert data.train.shape[1] == data.X.shape[1]
    assert len(data.labels) == len(data.X)
    marked = [row for start, end, _ in data.anomalies for row in range(start, end)]
    assert np.flatnonzero(data.labels).tolist() == marked


def test_noiseflip_negates_the_shared_noise_in_the_altered_channels_only():
    data = datasets.make_noiseflip()
    assert (data.train.shape, data.X.shape) == ((20_000, 9), (10_000, 9))
    assert [end - start for start, end, _ in data.anomalies] == [400, 300, 500, 300]
    noise = data.X - clean_waves(10_000)
    for start, end, channels in data.anomalies:
        assert 1 <= len(channels) <= 8
        noise[start:end, channels] *= -1
    assert np.ptp(noise, axis=1).max() < 1e-9
    assert noise.std() == pytest.approx(0.3, abs=0.01)
    assert np.ptp(data.train - clean_waves(20_000), axis=1).max() < 1e-9


def test_nproll_reorders_the_altered_channels_and_keeps_their_values():
    data = datasets.make_nproll()
    for start, end, channels in data.anomalies:
        waves, found = clean_waves(10_000)[start:end], data.X[start:end]
        untouched = min(set(range(9)) - set(channels))
        original = waves + (found - waves)[:, [untouched]]
        assert np.flatnonzero(np.abs(found - original).max(axis=0) > 1e-9).tolist() == channels
        np.testing.assert_allclose(np.sort(found, axis=0), np.sort(original, axis=0), atol=1e-9)


def test_k_of_n_alters_as_many_channels_as_asked():
    data = datasets.make_k_of_n(spans=(1, 3), n_channels=4)
    assert [len(channels) for _, _, channels in data.anomalies] == [1, 3]
    for start, end, channels in data.anomalies:
        change = np.abs(data.X - data.train)[start:end].max(axis=0)
        assert np.flatnonzero(change > 0.5).tolist() == channels


@pytest.mark.parametrize("spans", [(), (0,), (9,)])
def test_impossible_spans_are_refused(spans):
    with pytest.raises(ValueError, match="from 1 to 8"):
        datasets.make_k_of_n(spans)
