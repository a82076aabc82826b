"""Which backend runs, and what is said when one cannot."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from emulated_cupy import emulate_cupy
from numpy.testing import assert_allclose, assert_array_equal

from mmpad_plugin import MMPAD, matrix_profile
from mmpad_plugin._backends import Compute, auto, cpu, find_neighbors
from mmpad_plugin._backends.cuda import passes
from mmpad_plugin._profile.matrix import pair

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).normal(size=300)
BROKEN = {
    "ImportError: libcudart.so.12: no such file": "ImportError('libcudart.so.12:\\n no such file')",
    "ModuleNotFoundError: fastrlock": "ModuleNotFoundError('fastrlock', name='fastrlock')",
    "ValueError: numpy.dtype size changed": "ValueError('numpy.dtype size changed')",
}


def correlations(backend):
    return matrix_profile(X, 16, backend=backend).correlations


@pytest.fixture
def gpu(monkeypatch):
    return emulate_cupy(monkeypatch)


@pytest.fixture
def large(monkeypatch):
    """Make any work count as large, in a process that has not tried its GPU."""
    monkeypatch.setattr(auto, "_WORTH_A_GPU", 0)
    monkeypatch.setattr(auto, "_failed", set())
    auto._check_kernels.cache_clear()


@pytest.fixture
def race(large, gpu, monkeypatch):
    """A clock that only the devices move, by so many seconds for each row that they are asked."""
    race = SimpleNamespace(now=0.0, cpu=1e-3, gpu=1e-4, cpu_rows=[])
    monkeypatch.setattr(auto, "perf_counter", lambda: race.now)
    monkeypatch.setattr(auto, "_check_kernels", lambda *arguments: None)
    monkeypatch.setattr(auto, "_FEWEST_TRIAL_ROWS", 64)

    def on_the_cpu(join, rows, *rest, search=cpu.search):
        race.cpu_rows.append(np.count_nonzero(join.ranks[rows]))
        race.now += race.cpu * race.cpu_rows[-1]
        return search(join, rows, *rest)

    def on_the_gpu(name, launch):
        race.now += (
            race.gpu * name.startswith("choose") * (launch["last_job"] - launch["first_job"])
        )

    monkeypatch.setattr(cpu, "search", on_the_cpu)
    gpu.before_launch = on_the_gpu
    return race


def search(backend="auto", advance=None):
    join = pair(X[:, None], None, 16, Compute()).join([1], 2)
    return find_neighbors(join, Compute(backend, n_jobs=1), advance)


def install_cupy(code, folder, monkeypatch):
    (folder / "cupy.py").write_text(code)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)


def test_without_cupy(large, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_array_equal(correlations("auto"), correlations("numba"))
    with pytest.raises(ImportError, match=r"needs CuPy, which is not installed.*\[cuda12\]"):
        MMPAD(3, backend="cupy").fit(X[:12])


@pytest.mark.parametrize("cause", BROKEN)
def test_a_cupy_that_raises_on_import(large, tmp_path, monkeypatch, cause):
    install_cupy(f"raise {BROKEN[cause]}", tmp_path, monkeypatch)
    assert_array_equal(correlations("auto"), correlations("numba"))
    with pytest.raises(ImportError, match=rf"fails to import \({cause}\)"):
        MMPAD(3, backend="cupy").fit(X[:12])


def test_cupy_without_a_gpu(large, gpu):
    gpu.n_devices = 0
    assert_array_equal(correlations("auto"), correlations("numba"))
    with pytest.raises(OSError, match="needs an NVIDIA GPU and its driver"):
        correlations("cupy")


@pytest.mark.parametrize(
    ("cause", "advice"),
    [
        ("CuPy failed to load libnvrtc.so.12", r"lacks CUDA's NVRTC library.*\[cuda12\]"),
        ("Failed to find CUDA headers.", r"lacks CUDA's headers.*\[cuda12\]"),
        ("Failed to auto-detect CUDA root directory.", "lacks CUDA's headers"),
        ("NVRTC_ERROR_INVALID_OPTION", r"OPTION\)\. With backend"),
    ],
)
def test_cupy_that_cannot_compile(large, gpu, cause, advice):
    def fail(code):
        raise RuntimeError(cause)

    gpu.edit = fail
    with pytest.raises(OSError, match=f"could not compile.*{advice}"):
        correlations("cupy")
    with pytest.warns(UserWarning, match=f"CPU takes over.*{advice}"):
        assert_array_equal(correlations("auto"), correlations("numba"))


def test_small_work_does_not_import_cupy(tmp_path, monkeypatch):
    install_cupy("raise SystemExit('imported')", tmp_path, monkeypatch)
    monkeypatch.setattr(auto, "_WORTH_A_GPU", 285**2)
    matrix_profile(X, 16, n_jobs=2)
    with pytest.raises(SystemExit):
        matrix_profile(X, 16, n_jobs=1)


def test_the_kernels_are_checked_once_in_both_precisions(large, gpu):
    for _ in range(2):
        assert_allclose(correlations("auto"), correlations("numba"), rtol=0, atol=1e-9)
    assert sum(gpu.jobs("choose_single", n_columns=385, keeps_all=False)) == 385
    assert 385 <= sum(gpu.jobs("choose_double", n_columns=385)) < 2 * 385


def test_a_gpu_that_is_wrong_is_left_with_one_warning(large, gpu):
    gpu.edit = lambda code: code.replace("fma(q.is_flat, r.is_flat, Real(LIFT))", "LIFT")
    with pytest.warns(UserWarning, match="neighbours differ from the CPU's"):
        correlations("auto")
    assert_array_equal(correlations("auto"), correlations("numba"))
    assert not gpu.jobs("scan_single", n_columns=285)


@pytest.mark.parametrize(("gpu_seconds", "cpu_rows"), [(0.9e-3, [64]), (1.1e-3, [64, 285])])
def test_the_faster_device_is_kept(race, gpu, gpu_seconds, cpu_rows):
    race.gpu, done = gpu_seconds, []
    found = search(advance=done.append)
    assert race.cpu_rows == cpu_rows
    assert sum(gpu.jobs("choose_single")) + sum(cpu_rows) == 2 * 64 + 285
    assert sum(done) == 285
    assert_array_equal(found.indices, search("numba").indices)


def test_the_trial_of_a_slow_gpu_is_cut_short(race, gpu):
    gpu.before_launch = lambda name, launch: setattr(race, "now", race.now + 1)
    search()
    assert len(gpu.launches) == 1
    assert race.cpu_rows == [64, 285]


@pytest.mark.parametrize(
    ("fault", "warning", "is_tried_again"),
    [
        (RuntimeError("CUDA_ERROR_LAUNCH_TIMEOUT"), "CPU takes over.*LAUNCH_TIMEOUT", False),
        (MemoryError(), "does not fit on the GPU", True),
    ],
)
def test_a_fault_in_mid_run_loses_no_rows(race, gpu, monkeypatch, fault, warning, is_tried_again):
    def fail_in_the_second_batch(name, launch):
        if launch["first_row"] >= 256:
            raise fault

    monkeypatch.setattr(passes, "_BATCH_ROWS", (256, 256))
    gpu.before_launch, done = fail_in_the_second_batch, []
    with pytest.warns(UserWarning, match=warning) as warned:
        found = search(advance=done.append)
    assert len(warned) == 1
    assert race.cpu_rows == [64, 285 - 256]
    assert sum(done) == pytest.approx(285)
    expected = search("numba")
    assert_array_equal(found.indices, expected.indices)
    assert_allclose(found.correlations, expected.correlations, rtol=0, atol=1e-9)

    gpu.before_launch, gpu.launches = lambda name, launch: None, []
    search()
    assert bool(gpu.launches) == is_tried_again


def test_a_series_too_long_for_the_gpu_goes_to_the_cpu(race, gpu):
    gpu.limit = 1000
    with pytest.warns(UserWarning, match="does not fit on the GPU"):
        assert_array_equal(correlations("auto"), correlations("numba"))


def test_the_callers_own_error_is_no_fault_of_the_gpu(race, gpu):
    def cancel(n_rows):
        if n_rows:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        search(advance=cancel)
    assert race.cpu_rows == [64]
    assert not auto._failed


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "mmpad_plugin._backends.cluster", raising=False)
    monkeypatch.delattr("mmpad_plugin._backends.cluster", raising=False)
    with pytest.raises(ImportError, match=r'pip install "mmpad-plugin\[dask\]"'):
        correlations("dask")
