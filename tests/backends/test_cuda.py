"""The GPU backend against brute force: through the shim, and on a GPU where there is one."""

import ctypes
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
from mmpad_plugin._backends.cuda import device, launches, passes, terms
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


def assert_as_on_the_cpu(X, m, other=None, k=3):
    found, expected = (matrix_profile(X, m, other, k, backend=name) for name in ("cupy", "numba"))
    assert_array_equal(found.indices, expected.indices)
    assert_allclose(found.correlations, expected.correlations, rtol=0, atol=1e-9)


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
    monkeypatch.setattr(passes, "_BATCH_ROWS", data.draw(st.sampled_from([(1, 40), (1, 999)])))
    strip = data.draw(st.sampled_from([32, 256]))
    monkeypatch.setattr(terms, "strip_length", lambda size: strip)
    rank, compute = data.draw(st.integers(1, X.shape[1])), Compute("cupy")
    pairing = pair(as_values(X), None if other is None else as_values(other), m, compute)
    found = backed_off_correlations(pairing, rank, k, sorting, compute)
    expected = naive.window_scores(naive.profile(X, m, other, k, sorting)[0], rank)
    assert_allclose(1 - found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("n_channels", "ranks"),
    [(5, None), (38, [1, 2, 27, 37, 38]), (248, [174]), (248, [1])],
)
def test_many_channels(cupy, n_channels, ranks):
    X = walk(64, n_channels)
    X[30, ::3], X[10:25, 1] = np.nan, 0.0
    assert_exact(X, 8, k=2, ranks=ranks)


def test_a_reference_with_more_cells_than_a_line_keeps(cupy):
    other = np.resize(walk(2500), (9000, 1))  # so that distant cells tie
    other[100] = 1e9
    assert_exact(walk(340)[::-1], 200, other, k=15)


def test_a_loud_query_value_leaves_no_error_behind(cupy):
    X = np.random.default_rng(0).normal(size=(2, 300))
    X[0, 20] = 1e18
    assert_exact(X[0], 16, X[1])


def test_of_neighbours_that_differ_by_rounding_the_first_is_taken(cupy):
    other = np.vstack([gain * walk(100) for gain in np.linspace(1, 2, 8)])
    assert_exact(walk(100), 16, other)


def almost_repeating(rng, n, faintness):
    return np.resize(rng.normal(size=rng.integers(5, 60)), n) + faintness * rng.normal(size=n)


NEAR_TIES = {
    "almost exact repeats": almost_repeating,
    "a ripple on a ramp": lambda rng, n, faintness: np.arange(n) + faintness * rng.normal(size=n),
    "a slow fade": lambda rng, n, faintness: (
        almost_repeating(rng, n, 0) * faintness ** np.linspace(0, 2, n)
    ),
    "a level shift": lambda rng, n, faintness: (
        almost_repeating(rng, n, 1e-3) + (np.arange(n) > n // 3) / faintness
    ),
}


@pytest.mark.parametrize("kind", NEAR_TIES)
@settings(examples, max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([1e-2, 1e-3, 1e-4, 1e-5, 3e-6, 1e-7]), st.data())
def test_near_ties(cupy, kind, seed, faintness, data):
    rng, n_channels = np.random.default_rng(seed), data.draw(st.integers(1, 2))
    X = np.column_stack([NEAR_TIES[kind](rng, 2000, faintness) for _ in range(n_channels)])
    sides = data.draw(st.sampled_from([(X[:300], None), (X[-60:], X[:-60])]))
    assert_exact(sides[0], data.draw(st.sampled_from([8, 33])), sides[1], k=2, ranks=[n_channels])


def excess_of_bounds(gpu, X, other, m, precision):
    """By how much the scan's bound on each cell of the first channel exceeds its true value."""
    join, excess = pair(X[:, :1], other[:, :1], m, Compute()).join([1], 1), []
    truth = np.nan_to_num(naive.correlations(X[:, 0], other[:, 0], m)[..., 0], nan=-3).clip(None, 1)

    def compare(name, launch):
        if name.startswith("choose"):
            shape, strip = (len(truth), launch["capacity"]), launch["strip"]
            address = ctypes.cast(int(launch["kept"]), ctypes.POINTER(ctypes.c_double))
            for row, bounds in enumerate(np.ctypeslib.as_array(address, shape)):
                values = np.pad(truth[row], (strip - row % strip, 999), constant_values=-3)
                cells = values[: 32 * len(bounds)].reshape(-1, 32).max(axis=1)
                excess.extend((bounds - cells)[cells > -3])
            raise InterruptedError

    gpu.before_launch, launcher = compare, launches.Launcher(join)
    if precision == "double" or launcher.can_screen:
        work = passes.Unfinished(join, range(len(truth)))
        with pytest.raises(InterruptedError):
            list(passes.Passes(launcher, work, 1)._keep_all(work.rows, precision))
        assert excess or (truth == -3).all()
    return np.array(excess)


@pytest.mark.parametrize("precision", ["single", "double"])
@settings(examples, max_examples=60)
@given(joins(most_rows=600, most_channels=1))
def test_no_bound_is_below_the_truth(emulated, precision, join):
    X, other, m = join
    excess = excess_of_bounds(emulated, X, X if other is None else other, m, precision)
    assert (excess > -1e-14).all()  # the truth has its own rounding


def test_the_slack_is_needed_and_is_small(emulated, monkeypatch):
    X = np.random.default_rng(0).normal(size=(900, 1))
    excess = excess_of_bounds(emulated, X, X, 128, "single")
    assert excess.min() >= -1e-14
    assert excess.max() < 1.5e-4
    monkeypatch.setitem(terms._ROUNDING, np.float32, 0.0)
    assert excess_of_bounds(emulated, X, X, 128, "single").min() < -1e-7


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


def pairs_scanned(gpu):
    return sum(gpu.jobs("scan_single")) * 256 * 256


def test_a_self_join_takes_each_pair_once_and_in_single_precision(emulated, monkeypatch):
    monkeypatch.setattr(passes, "_BATCH_ROWS", (256, 256))
    X = walk(3087)
    assert_as_on_the_cpu(X, 16, k=1)
    assert pairs_scanned(emulated) <= 0.55 * 3072**2
    assert sum(emulated.jobs("choose_single")) == 3072
    assert not emulated.jobs("scan_double")


def test_rows_whose_cells_were_dropped_are_scanned_again(emulated):
    X, other = walk(40), np.random.default_rng(1).normal(size=(4000, 1))
    other[100:2000:256] = 1e7  # their slack fills a line with cells that hold nothing
    assert_exact(X, 8, other, k=1)
    assert sum(emulated.jobs("choose_single", keeps_all=True)) > 0


def test_rows_with_too_many_near_ties_go_to_double_precision(emulated):
    rng = np.random.default_rng(0)
    other = np.resize(rng.normal(size=37), 4000) + 1e-4 * rng.normal(size=4000)
    assert_exact(other[:60] + 1e-4 * rng.normal(size=60), 16, other, k=2)
    assert sum(emulated.jobs("choose_double")) == 45


@pytest.mark.parametrize("pattern", [[0.0], [0, 3, 1, 4, 1, 5, 9]], ids=["flat", "repeating"])
def test_exact_ties_are_settled_by_the_screen(emulated, pattern):
    assert_as_on_the_cpu(np.resize(pattern, 200), 16, np.resize(pattern, 9000), k=2)
    assert sum(emulated.jobs("choose_single")) == 185


def test_launches_are_sized_from_the_measured_rate(emulated, monkeypatch):
    clock = [0.0]

    def take_a_millisecond_a_job(name, launch):
        clock[0] += (launch["last_job"] - launch["first_job"]) / 1024

    emulated.before_launch = take_a_millisecond_a_job
    monkeypatch.setattr(launches, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(launches, "_FEWEST_JOBS", 8)
    assert_exact(walk(800), 16)
    assert emulated.jobs("choose_single") == [8, 32, 128, 256, 256, 105]


@pytest.mark.parametrize("short_of", ["free", "limit"])
def test_rows_are_grouped_to_fit_in_memory(emulated, monkeypatch, short_of):
    monkeypatch.setattr(launches, "_MOST_BLOCKS", 8)
    setattr(emulated, short_of, 200_000)
    assert_exact(walk(900), 16)
    assert len({launch["first_line"] for _, launch in emulated.launches}) > 2
    assert (emulated.refusals > 0) == (short_of == "limit")


@pytest.mark.parametrize(("limit", "k"), [(1000, 1), (70_000, 5000)], ids=["series", "one row"])
def test_what_cannot_fit_is_refused(emulated, limit, k):
    emulated.limit = limit
    with pytest.raises(MemoryError, match=r"too little free memory for a series of 385 windows"):
        matrix_profile(walk(400), 16, n_neighbors=k, backend="cupy")


def test_the_shim_notices_a_missing_barrier(emulated):
    emulated.edit = lambda code: code.replace(
        "column);\n            __syncthreads();", "column);", 1
    )
    assert np.abs(excess_of_bounds(emulated, walk(200), walk(200), 16, "single")).max() > 0.1


def test_the_shim_notices_a_barrier_that_some_threads_miss(emulated):
    emulated.edit = lambda code: code.replace("if (!mirrors) return;", "if (lane) return;")
    with pytest.raises(RuntimeError, match="different barriers"):
        assert_exact(walk(40), 16)
