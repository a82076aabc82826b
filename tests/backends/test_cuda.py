"""The GPU backend against brute force: through the shim, and on a GPU where there is one."""

import pickle
import sys

import naive
import numpy as np
import pytest
from emulated_cupy import emulate_cupy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import joins, seeded

from mmpad_plugin import MMPAD, matrix_profile
from mmpad_plugin._backends import Compute, cuda
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._profile.backoff import backed_off_correlations
from mmpad_plugin._profile.matrix import pair
from mmpad_plugin._series import as_values

examples = settings(
    seeded, max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
neighbor_counts = st.sampled_from([1, 2, 5, 15])
sortings = st.sampled_from(["pre", "post"])


@pytest.fixture
def emulated(monkeypatch):
    return emulate_cupy(monkeypatch)


@pytest.fixture(params=["emulated", "device"])
def cupy(request, monkeypatch):
    if request.param == "emulated":
        return emulate_cupy(monkeypatch)
    try:
        return device.load_cupy()
    except (ImportError, OSError):
        pytest.skip("needs CuPy and an NVIDIA GPU")


def walk(n_rows, n_channels=1):
    return np.random.default_rng(0).normal(size=(n_rows, n_channels)).cumsum(axis=0)


def assert_exact(X, m, other=None, k=3, ranks=None, sorting="pre"):
    profile = matrix_profile(X, m, other, k, ranks, sorting, "cupy")
    slots = np.subtract(profile.ranks, 1)
    values, indices = naive.profile(X, m, other, k, sorting)
    assert_allclose(profile.correlations, values[:, slots], rtol=0, atol=1e-9)
    if sorting == "pre":  # after post-sorting, rounding orders channels that tie
        assert_array_equal(profile.indices, indices[:, slots])


@examples
@given(joins(most_rows=200, most_channels=3), neighbor_counts, sortings, st.data())
def test_profile_equals_brute_force(cupy, join, k, sorting, data):
    X, other, m = join
    ranks = data.draw(st.lists(st.integers(1, X.shape[1]), min_size=1, max_size=3))
    assert_exact(X, m, other, k, ranks, sorting)


@examples
@given(joins(most_rows=150, most_channels=3), neighbor_counts, sortings, st.data())
def test_back_off_equals_brute_force(cupy, monkeypatch, join, k, sorting, data):
    X, other, m = join
    monkeypatch.setattr(device, "MOST_IN_REGISTERS", data.draw(st.sampled_from([0, 5])))
    monkeypatch.setattr(cuda, "_MOST_WORK", data.draw(st.sampled_from([1, 2**34])))
    monkeypatch.setattr(cuda, "_SHORTEST_STRIP", data.draw(st.sampled_from([1, 256])))
    rank, compute = data.draw(st.integers(1, X.shape[1])), Compute("cupy")
    pairing = pair(as_values(X), None if other is None else as_values(other), m, compute)
    found = backed_off_correlations(pairing, rank, k, sorting, compute)
    expected = naive.window_scores(naive.profile(X, m, other, k, sorting)[0], rank)
    assert_allclose(1 - found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("n_channels", "ranks"),
    [(5, None), (device.MOST_IN_REGISTERS, [1, 23, 32]), (38, None), (248, [174]), (248, [1])],
)
def test_many_channels(cupy, n_channels, ranks):
    X = walk(64, n_channels)
    X[30, ::3], X[10:25, 1] = np.nan, 0.0
    assert_exact(X, 8, k=2, ranks=ranks)


def test_a_reference_with_more_tiles_than_a_block_has_threads(cupy):
    other = np.resize(walk(2500), (9000, 1))  # so that tiles of different threads tie
    other[100] = 1e9
    assert_exact(walk(340)[::-1], 200, other, k=15)


def test_a_loud_query_value_leaves_no_error_behind(cupy):
    X = np.random.default_rng(0).normal(size=(2, 300))
    X[0, 20] = 1e18
    assert_exact(X[0], 16, X[1])


def test_of_neighbours_that_differ_by_rounding_the_first_is_taken(cupy):
    other = np.vstack([gain * walk(100) for gain in np.linspace(1, 2, 8)])
    assert_exact(walk(100), 16, other)


def test_only_wanted_rows_and_ranks_are_searched(cupy):
    X, compute = walk(700, 2), Compute("cupy")
    ranks = np.zeros((693, 2), np.int64)
    ranks[600:650, 1], ranks[640:, 0] = 2, 1
    join = pair(X, None, 8, compute).join(ranks, 2)
    done = []
    found = cuda.search(join, range(5, 690), 1, done.append)
    expected = np.where(ranks[..., None] > 0, naive.profile(X, 8, k=2)[1], -1)[5:690]
    assert_array_equal(found.indices, expected)
    assert_array_equal(np.isnan(found.correlations), expected < 0)
    assert sum(done) == 685


@pytest.mark.parametrize("reference", ["train", "self", "both"])
def test_detector_takes_cupy_arrays(cupy, reference):
    X = walk(400, 2)
    on_gpu, on_cpu = (
        MMPAD(20, n_dims=2, reference=reference, backend=name) for name in ("cupy", "numba")
    )
    on_gpu.fit(cupy.asarray(X[:250]))
    assert_allclose(on_gpu.decision_scores_, on_cpu.fit(X[:250]).decision_scores_, atol=1e-9)
    for new in (X, X[250:]):
        scores = on_gpu.decision_function(cupy.asarray(new))
        assert_allclose(scores, on_cpu.decision_function(new), atol=1e-9)


def test_a_fitted_detector_unpickles_without_cupy(cupy, monkeypatch):
    X = walk(300)
    detector = MMPAD(20, backend="cupy").fit(cupy.asarray(X[:200]))
    stored, expected = pickle.dumps(detector), detector.decision_function(X[200:])
    for name in ("cupy", "emulated_cupy"):
        monkeypatch.setitem(sys.modules, name, None)
    loaded = pickle.loads(stored)
    assert_array_equal(loaded.decision_scores_, detector.decision_scores_)
    with pytest.raises(ImportError, match='With backend="auto" the search runs on the CPU'):
        loaded.decision_function(X[200:])
    scores = loaded.set_params(backend="auto").decision_function(X[200:])
    assert_allclose(scores, expected, atol=1e-9)


def test_three_launches_and_two_copies_serve_all_rows(emulated):
    matrix_profile(walk(600), 16, backend="cupy")
    names = [call[0] for call in emulated.calls]
    assert emulated.batches == [585] * 3
    assert (names.count("asarray"), names.count("asnumpy")) == (4, 2)


def test_batches_are_sized_to_free_memory(emulated):
    emulated.free = 100_000
    assert_exact(walk(400), 16)
    assert 16 < max(emulated.batches) < 385
    assert emulated.refusals == 0


def test_a_refused_batch_is_tried_again_smaller(emulated):
    emulated.limit = 70_000
    assert_exact(walk(400), 16)
    assert 16 < max(emulated.batches) < 385
    assert emulated.refusals >= 2


@pytest.mark.parametrize(("limit", "k"), [(1000, 1), (70_000, 5000)], ids=["series", "one row"])
def test_what_cannot_fit_is_refused(emulated, limit, k):
    emulated.limit = limit
    with pytest.raises(MemoryError, match=r"too little free memory for a series of 385 windows"):
        matrix_profile(walk(400), 16, n_neighbors=k, backend="cupy")


def test_the_shim_notices_a_missing_barrier(emulated):
    emulated.edit = lambda code: code.replace("= best;\n    __syncthreads();", "= best;")
    with pytest.raises(AssertionError):
        assert_exact(walk(200), 16)


def test_the_shim_notices_a_barrier_that_some_threads_miss(emulated):
    emulated.edit = lambda code: code.replace("!__syncthreads_or(is_wanted)", "!is_wanted")
    with pytest.raises(RuntimeError, match="different barriers"):
        assert_exact(walk(40), 16)
