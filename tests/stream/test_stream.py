import pickle
import pickletools
import warnings

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from strategies import draw_channel, seeded

from mmpad_plugin import MMPAD, Stream, datasets
from mmpad_plugin._kernels.bridges import bridged, foreseen

ROWS = np.arange(2000)
SINE = np.sin(2 * np.pi * ROWS / 50) + np.random.default_rng(0).normal(0, 0.05, 2000)
FLIPPED = np.where((ROWS >= 1200) & (ROWS < 1250), -SINE, SINE)
FRAME = pd.DataFrame({"a": FLIPPED, "b": np.roll(SINE, 7)})


def brute_force(detector, X, n_train, history=None):
    """The score of the window that ends at each row of X from n_train on."""
    m, k = detector.window_size_, detector.n_neighbors
    given = np.where(np.isfinite(X), X, np.nan).reshape(len(X), -1)
    X, longest = given.copy(), max(m // 8, 1)
    X[:n_train] = bridged(given[:n_train], m, longest)
    for row, channel in np.argwhere(np.isnan(given[n_train:])) + np.array([n_train, 0]):
        X[row, channel] = foreseen(given[:row, channel][-(history or row) :].copy(), m, longest)
    tensor = naive.correlations(X[n_train - m + 1 :], X, m)
    if detector.sorting == "pre":
        tensor = np.sort(tensor, axis=2)
    values = np.empty((len(tensor), tensor.shape[2], k))
    for row, channel in np.ndindex(values.shape[:2]):
        end = n_train + row + 1
        remembered = tensor[row, max(end - (history or end), 0) : end - m + 1, channel]
        values[row, channel] = naive.greedy(remembered, m, k, own=len(remembered) - 1)[0]
    if detector.sorting == "post":
        values = np.sort(values, axis=1)
    scores = naive.window_scores(values, detector.n_dims_)
    is_blind = np.isnan(scores) | np.isnan(given[n_train:]).all(axis=1)
    return np.where(is_blind, detector._model.scoring.lowest, scores)


@st.composite
def streams(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    m, n_channels = draw(st.sampled_from([3, 4, 7, 16, 33, 131])), draw(st.integers(1, 4))
    n_train = 2 * m + rng.integers(200)
    n_rows = n_train + 1 + rng.integers(200)
    X = np.column_stack([draw_channel(draw, rng, n_rows) for _ in range(n_channels)])
    X[: 2 * m, 0] = np.nan_to_num(X[: 2 * m, 0], nan=0, posinf=0)  # so that it can be fitted
    detector = MMPAD(
        m,
        n_neighbors=draw(st.sampled_from([1, 2, 5, 15])),
        n_dims=int(rng.integers(1, n_channels + 1)),
        sorting=draw(st.sampled_from(["pre", "post"])),
    )
    history = draw(st.sampled_from([None, m + m // 2 + 1 + int(rng.integers(200))]))
    return detector, X, n_train, history, np.sort(rng.integers(n_rows - n_train, size=4))


@seeded
@given(streams())
def test_equals_brute_force_however_it_is_chunked_and_pickled(case):
    detector, X, n_train, history, cuts = case
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(constant|missing)")
        stream = detector.fit(X[:n_train]).stream(history)
        whole, parts = detector.stream(history).update(X[n_train:]), []
        for number, chunk in enumerate(np.split(X[n_train:], cuts)):
            parts.append(stream.update(chunk))
            stream = pickle.loads(pickle.dumps(stream)) if number % 2 else stream
    np.testing.assert_allclose(whole, brute_force(detector, X, n_train, history), atol=1e-9, rtol=0)
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert (stream.n_rows, stream.history) == (len(X) - n_train, history)


@pytest.mark.parametrize("history", [None, 150, 1300])
def test_equals_brute_force_as_memory_grows_and_slides(history):
    X = np.random.default_rng(0).normal(size=(1600, 2)).cumsum(axis=0)
    X[[90, 700, 1200, 1220], [0, 1, 0, 1]] = 1e9
    X[1100:1300, 1] = 4
    detector = MMPAD(20, n_neighbors=2).fit(X[:100])
    scores = detector.stream(history).update(X[100:])
    np.testing.assert_allclose(scores, brute_force(detector, X, 100, history), atol=1e-9, rtol=0)


def test_no_drift_and_no_growth_after_a_million_rows():
    rng = np.random.default_rng(0)
    x = 1e6 + rng.normal(size=1_000_200).cumsum()
    x[rng.integers(len(x), size=50)] = 1e9
    detector = MMPAD(16, n_neighbors=2).fit(x[:200])
    stream = detector.stream(history=200)
    held = stream._monitor.arrivals._memory.terms.nbytes
    scores = stream.update(x[200:])
    expected = brute_force(detector, x[-700:], 200, history=200)
    np.testing.assert_allclose(scores[-500:], expected, atol=1e-9, rtol=0)
    assert stream._monitor.arrivals._memory.terms.nbytes == held


def test_a_repeated_anomaly_is_caught_at_its_first_occurrence():
    data = datasets.make_repeated_anomaly()
    (first, _, _), (second, _, _) = data.anomalies
    scores = MMPAD(50, n_neighbors=1).fit(data.train).stream().update(data.X)
    assert first < scores.argmax() < first + 100
    assert scores[second : second + 100].max() < scores.max() / 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e-250, 0), (1e250, 0), (1, 1e9)])
def test_units_and_offsets_change_nothing(scale, offset):
    plain, moved = (
        MMPAD(50).fit(x[:1000]).stream().update(x[1000:])
        for x in (FLIPPED, FLIPPED * scale + offset)
    )
    np.testing.assert_allclose(moved, plain, atol=1e-6)


def test_a_dead_sensor_that_wakes_up_is_seen():
    X = np.column_stack([SINE, np.where(ROWS < 1500, 0, SINE)])
    scores = MMPAD(50).fit(X[:1000]).stream().update(X[1000:])
    assert scores[:500].max() < 0.1
    assert scores[501] == pytest.approx(1)


def test_gaps_warn_once_and_leave_every_score_finite():
    stream = MMPAD(50).fit(FLIPPED[:1000]).stream()
    with pytest.warns(UserWarning, match="missing") as caught:
        scores = np.concatenate([stream.update(x) for x in (np.nan, np.inf, FLIPPED[1002:])])
    assert len(caught) == 1
    assert np.isfinite(scores).all()
    assert 200 < scores.argmax() < 300


def test_rows_may_come_in_any_form():
    detector = MMPAD(50).fit(FRAME[:1000])
    stream, new = detector.stream(), FRAME[1000:1006]
    forms = [new.iloc[0], list(new.iloc[1]), new[2:4], [], new[:0], np.asfortranarray(new[4:])]
    scores = np.concatenate([stream.update(form) for form in forms])
    np.testing.assert_array_equal(scores, detector.stream().update(new))

    single = MMPAD(50).fit(SINE[:1000])
    stream = single.stream()
    scores = np.concatenate([stream.update(form) for form in (3, [1, 2], np.int16([[4], [0]]))])
    np.testing.assert_array_equal(scores, single.stream().update([3.0, 1.0, 2.0, 4.0, 0.0]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (FRAME[["b", "a"]], r"\['a', 'b'\].*\['b', 'a'\]"),
        (FRAME.iloc[0][["b", "a"]], r"\['a', 'b'\].*\['b', 'a'\]"),
        (FRAME.rename(columns={"b": "c"}), r"lacks \['b'\] and has unknown \['c'\]"),
        (SINE, "Expected 2 channel"),
        (FRAME.to_numpy().T, r"\(n_rows, n_channels\)"),
        ([[1, 2], [3, "four"]], "real numbers"),
    ],
)
def test_bad_rows_are_refused_and_leave_the_stream_as_it_was(rows, message):
    detector = MMPAD(50).fit(FRAME[:500])
    stream = detector.stream()
    with pytest.raises(ValueError, match=message):
        stream.update(rows)
    np.testing.assert_array_equal(stream.update(FRAME), detector.stream().update(FRAME))


def test_what_cannot_stream_says_so():
    with pytest.raises(NotFittedError):
        MMPAD().stream()
    with pytest.raises(ValueError, match="history must be a whole number of at least 76"):
        MMPAD(50).fit(SINE).stream(history=75)
    with pytest.raises(ValueError, match="budget=None"):
        MMPAD(50, budget=1e6).fit(SINE).stream()


def test_a_pickle_holds_plain_values_under_the_public_name():
    stream = MMPAD(50).fit(FRAME[:500]).stream(history=300)
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(stream))]
    assert [word for word in words if "mmpad" in str(word)] == ["mmpad_plugin"]
    with pytest.raises(ValueError, match="Upgrade"):
        Stream.__new__(Stream).__setstate__({**stream.__getstate__(), "_format": 4})


def test_format_1_stays_readable():
    stream = Stream.__new__(Stream)
    stream.__setstate__(
        {"_format": 1, "window": 50, "rank": 1, "n_neighbors": 5, "sorting": "pre", "lowest": 0.0}
        | {"names": None, "history": None, "scales": np.ones(1), "rows": SINE[:1000, None]}
        | {"n_rows": 7}
    )
    expected = brute_force(MMPAD(50).fit(SINE[:1000]), SINE[:1100], 1000)
    np.testing.assert_allclose(stream.update(SINE[1000:1100]), expected, atol=1e-9)
    assert stream.n_rows == 107


def test_an_anomaly_alerts_once_and_again_if_it_gets_much_worse():
    rows = FRAME.copy()
    rows["a"], rows["b"] = SINE, np.roll(SINE, 7)
    rows.iloc[1200:1250, 1] *= -1
    rows.iloc[[1600, 1620], 0] += [1, 30]
    stream = MMPAD(50).fit(rows[:1000]).stream()
    stream.update(rows[1000:])
    assert list(stream.alerts.row // 10) == [20, 60, 62]
    assert list(stream.alerts.channels) == [["b"], ["a"], ["a"]]
    stream.update(rows[:0])
    assert stream.alerts.empty
