"""Which backend runs, and what is said when one cannot."""

import sys

import numpy as np
import pytest
from emulated_cupy import emulate_cupy
from numpy.testing import assert_allclose, assert_array_equal

from mmpad_plugin import MMPAD, matrix_profile
from mmpad_plugin._backends import Compute, dispatch
from mmpad_plugin._profile.matrix import pair

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).normal(size=300)
TRIAL = [385] * 3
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
    """Make any work count as large."""
    monkeypatch.setattr(dispatch, "_WORTH_A_GPU", 1)
    dispatch._gpu_agrees.cache_clear()
    yield
    dispatch._gpu_agrees.cache_clear()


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


def test_cupy_without_a_compiler(large, gpu):
    def fail(code):
        raise RuntimeError("CuPy failed to load libnvrtc.so.12")

    gpu.edit = fail
    with pytest.raises(OSError, match=r"could not compile.*libnvrtc"):
        correlations("cupy")
    with pytest.warns(UserWarning, match="failed a small check.*libnvrtc"):
        assert_array_equal(correlations("auto"), correlations("numba"))


def test_small_work_does_not_import_cupy(tmp_path, monkeypatch):
    install_cupy("raise SystemExit('imported')", tmp_path, monkeypatch)
    dispatch._gpu_agrees.cache_clear()
    assert_array_equal(correlations("auto"), correlations("numba"))


def test_large_work_takes_the_gpu_after_one_check(large, gpu):
    for _ in range(2):
        assert_allclose(correlations("auto"), correlations("numba"), rtol=0, atol=1e-9)
    assert gpu.batches == TRIAL + [285] * 6


def test_a_gpu_that_is_wrong_is_left_with_one_warning(large, gpu):
    gpu.edit = lambda code: code.replace("other == 0.0 ? 1.0", "other == 0.0 ? 0.0")
    with pytest.warns(UserWarning, match="neighbours differ from the CPU's"):
        correlations("auto")
    assert_array_equal(correlations("auto"), correlations("numba"))
    assert gpu.batches == TRIAL


def test_a_series_too_long_for_the_gpu_goes_to_the_cpu(large, gpu):
    correlations("auto")
    gpu.limit = 1000
    with pytest.warns(UserWarning, match="does not fit on the GPU"):
        assert_array_equal(correlations("auto"), correlations("numba"))


def test_what_counts_as_large():
    pairing = pair(np.random.default_rng(0).normal(size=(300_000, 1)), None, 16, Compute())
    assert dispatch._gains_from_a_gpu(pairing.join([1], 5), threads=2)
    assert not dispatch._gains_from_a_gpu(pairing.join([1], 5), threads=16)
    assert not dispatch._gains_from_a_gpu(pairing.join([1], 5000), threads=2)
    assert not dispatch._gains_from_a_gpu(pairing._replace(rows=slice(999)).join([1], 5), threads=2)


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "mmpad_plugin._backends.cluster", raising=False)
    monkeypatch.delattr("mmpad_plugin._backends.cluster", raising=False)
    with pytest.raises(ImportError, match=r'pip install "mmpad-plugin\[dask\]"'):
        correlations("dask")
