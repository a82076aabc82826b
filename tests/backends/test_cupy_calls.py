"""Every call that we make of CuPy, held against the source of CuPy 13 and 14.

MMPAD_CUPY_SOURCES names a folder with both source releases, packed or unpacked. CuPy's wheels will
not do, as they hold the Cython modules only compiled.
"""

import inspect
import os
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
from emulated_cupy import emulate_cupy

import mmpad_plugin
from mmpad_plugin import matrix_profile

RUNTIME = "cupy_backends/cuda/api/runtime.pyx"
# Our name for it: its file, class and function.
DEFINITIONS = {
    "asarray": ("cupy/_creation/from_data.py", None, "asarray"),
    "asnumpy": ("cupy/__init__.py", None, "asnumpy"),
    "empty": ("cupy/_creation/basic.py", None, "empty"),
    "zeros": ("cupy/_creation/basic.py", None, "zeros"),
    "get_default_memory_pool": ("cupy/__init__.py", None, "get_default_memory_pool"),
    "cuda.runtime.getDeviceCount": (RUNTIME, None, "getDeviceCount"),
    "cuda.runtime.deviceSynchronize": (RUNTIME, None, "deviceSynchronize"),
    "cuda.runtime.memGetInfo": (RUNTIME, None, "memGetInfo"),
    "RawModule": ("cupy/_core/raw.pyx", "RawModule", "__init__"),
    "RawModule.get_function": ("cupy/_core/raw.pyx", "RawModule", "get_function"),
    "RawKernel.__call__": ("cupy/_core/raw.pyx", "RawKernel", "__call__"),
    "MemoryPool.free_bytes": ("cupy/cuda/memory.pyx", "MemoryPool", "free_bytes"),
    "ndarray.get": ("cupy/_core/core.pyx", "_ndarray_base", "get"),
}
# What else we rely on, and the source that shows it.
FACTS = [
    ("cupy/__init__.py", r"^from cupy._creation.from_data import asarray\b"),
    ("cupy/__init__.py", r"^from cupy._creation.basic import empty\b"),
    ("cupy/__init__.py", r"^from cupy._creation.basic import zeros\b"),
    ("cupy/__init__.py", r"^from cupy._core import RawModule\b"),
    ("cupy/__init__.py", r"^from cupy import cuda\b"),
    ("cupy/__init__.py", r"^_default_memory_pool = cuda.MemoryPool\(\)"),
    ("cupy/cuda/__init__.py", r"^from cupy_backends.cuda.api import runtime\b"),
    ("cupy/cuda/memory.pyx", r"^class OutOfMemoryError\(MemoryError\)"),
    (RUNTIME, r"^cpdef memGetInfo\(\):\n(.+\n)+ +return free, total"),
    ("cupy/_core/core.pyx", r"def __cuda_array_interface__\(self\)"),
    ("cupy/_core/core.pxd", r"readonly memory.MemoryPointer data$"),
    ("cupy/cuda/memory.pxd", r"class MemoryPointer:\s+cdef:\s+readonly intptr_t ptr$"),
    # A NumPy array of one element is passed by value.
    ("cupy/cuda/function.pyx", r"if \(x.size == 1\):\s+return CNumpyArray\(x\)"),
    # `get_function` compiles, so that is where a missing compiler shows.
    ("cupy/_core/raw.pyx", r"func = ker.kernel\b.*\n +return ker$"),
    # What it says without CUDA's headers.
    ("cupy/_core/core.pyx", r"Failed to (find CUDA headers|auto-detect CUDA root)"),
    # The option that nvidia_tools.py adds.
    ("cupy/cuda/compiler.py", r"options \+= \('-ftz=true',\)"),
]


@pytest.fixture(scope="module", params=[13, 14])
def source(request):
    """The text of each file that matters, by its path."""
    folder = os.environ.get("MMPAD_CUPY_SOURCES")
    if not folder:
        pytest.skip("needs MMPAD_CUPY_SOURCES: a folder with the source of CuPy 13 and 14")
    releases = sorted(Path(folder).glob(f"cupy-{request.param}.*"))
    assert releases, f"{folder} holds no cupy-{request.param}.*"
    paths = {entry[0] for entry in [*DEFINITIONS.values(), *FACTS]}
    if releases[-1].is_dir():
        return {path: (releases[-1] / path).read_text("utf-8") for path in paths}
    with tarfile.open(releases[-1]) as archive:
        members = ((member.name.partition("/")[2], member) for member in archive)
        return {
            path: archive.extractfile(m).read().decode() for path, m in members if path in paths
        }


def signature(source, name):
    """Read the parameters of a Python or Cython function, without their types."""
    path, owner, function = DEFINITIONS[name]
    text = source[path]
    if owner:
        text = re.search(rf"^cdef class {owner}\b.*?(?=^\w|\Z)", text, re.M | re.S)[0]
    start = "^    " if owner else "^"
    found = re.search(
        rf"{start}(?:def|cpdef)(?: \w+)? {function}\((.*?)\)[^,()\n]*:$", text, re.M | re.S
    )
    parameters = []
    for part in filter(str.strip, found[1].split(",")):
        declared, has_default, _ = part.partition("=")
        parameters.append(declared.partition(":")[0].split()[-1] + "=None" * bool(has_default))
    return inspect.signature(eval(f"lambda {', '.join(parameters[bool(owner) :])}: None"))


@pytest.fixture
def calls(monkeypatch):
    """The calls of a real search. The emulation has no other names, so none can slip past."""
    cupy = emulate_cupy(monkeypatch)
    X = np.random.default_rng(0).normal(size=40)
    matrix_profile(cupy.asarray(X), 8, other=X, backend="cupy")
    return set(cupy.calls)


def test_every_call_fits_its_signature(source, calls):
    assert {name for name, _, _ in calls} == set(DEFINITIONS)
    for name, n_positional, keywords in calls:
        signature(source, name).bind(*[None] * n_positional, **dict.fromkeys(keywords))


def test_a_wrong_call_would_not_fit(source):
    with pytest.raises(TypeError):
        signature(source, "RawModule").bind("code")
    with pytest.raises(TypeError):
        signature(source, "empty").bind(1, type=None)


def test_what_else_we_rely_on(source):
    assert [fact for path, fact in FACTS if not re.search(fact, source[path], re.M)] == []


def test_no_other_name_is_used():
    files = Path(mmpad_plugin.__file__).parent.rglob("*.py")
    text = "\n".join(file.read_text("utf-8") for file in files)
    used = set(re.findall(r"\bcupy\.(\w+(?:\.\w+)*)", text))
    assert "zeros" in used
    assert used <= set(DEFINITIONS)
