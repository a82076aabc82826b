"""The part of CuPy that the GPU backend uses, with its kernels run by `cuda_shim.cpp`.

It is stricter than a GPU: new memory holds rubbish, and an access past an array's end crashes.
It notes every call, for test_cupy_calls.py to hold against CuPy's source.
"""

import ctypes
import mmap
import shutil
import subprocess
import sys
import tempfile
import weakref
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

SHIM = Path(__file__).with_name("cuda_shim.cpp")


class OutOfMemoryError(MemoryError):
    pass


@cache
def compiled(code):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "kernels.cu"), Path(folder, "kernels.so")
        source.write_text(code)
        flags = ["-std=c++17", "-O1", "-march=native", "-shared", "-fPIC", "-o", library]
        subprocess.run(["g++", *flags, f'-DKERNEL_SOURCE="{source}"', SHIM], check=True)
        shim = ctypes.PyDLL(str(library))  # it keeps the GIL, as the shim runs one launch at a time
    shim.launch.restype = ctypes.c_char_p
    return shim


def guarded(n_bytes):
    """Bytes that end where a page without access begins."""
    usable = -(-n_bytes // mmap.PAGESIZE) * mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, usable + mmap.PAGESIZE), np.uint8)
    pages[:usable] = 0x7F
    guard = ctypes.c_void_p(pages.ctypes.data + usable)
    assert ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    return pages[usable - n_bytes : usable], guard.value - n_bytes


class DeviceArray:
    def __init__(self, gpu, shape, dtype):
        memory, address = guarded(int(np.prod(shape)) * np.dtype(dtype).itemsize)
        self._values = memory.view(dtype).reshape(shape)
        self.data = SimpleNamespace(ptr=address)
        self.__cuda_array_interface__ = {}
        self.get = gpu.noted("ndarray.get", self._values.copy)

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


class EmulatedCuPy:
    """Stands in `sys.modules` for CuPy. `limit` is a limit on the pool, which `free` hides."""

    def __init__(self):
        self.free, self.limit, self.n_devices = 2**32, 2**32, 1
        self.calls, self.launches, self.refusals = [], [], 0
        self.before_launch = lambda name, launch: None
        self.edit = lambda code: code
        self._arrays = weakref.WeakSet()

        self.empty = self.noted("empty", self._empty)
        self.zeros = self.noted("zeros", lambda *given: self._asarray(np.zeros(*given)))
        self.asarray = self.noted("asarray", self._asarray)
        self.asnumpy = self.noted("asnumpy", lambda array: array._values.copy())
        self.RawModule = self.noted("RawModule", self._module)
        pool = SimpleNamespace(free_bytes=self.noted("MemoryPool.free_bytes", lambda: 0))
        self.get_default_memory_pool = self.noted("get_default_memory_pool", lambda: pool)
        runtime = SimpleNamespace(
            getDeviceCount=self.noted("cuda.runtime.getDeviceCount", lambda: self.n_devices),
            deviceSynchronize=self.noted("cuda.runtime.deviceSynchronize", lambda: None),
            memGetInfo=self.noted(
                "cuda.runtime.memGetInfo", lambda: (self.free - self.used(), self.free)
            ),
        )
        self.cuda = SimpleNamespace(runtime=runtime)

    def noted(self, name, function):
        def call(*arguments, **options):
            self.calls.append((name, len(arguments), tuple(options)))
            return function(*arguments, **options)

        return call

    def jobs(self, name, **fields):
        """The jobs of each launch of a kernel that had these fields."""
        return [
            int(launch["last_job"] - launch["first_job"])
            for kernel, launch in self.launches
            if kernel == name and all(launch[field] == fields[field] for field in fields)
        ]

    def used(self):
        return sum(array._values.nbytes for array in self._arrays)

    def _empty(self, shape, dtype):
        n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self.used() + n_bytes > min(self.free, self.limit):
            self.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {n_bytes:,} bytes.")
        array = DeviceArray(self, shape, dtype)
        self._arrays.add(array)
        return array

    def _asarray(self, values):
        assert values.flags.c_contiguous, "CuPy would keep another order"
        array = self._empty(values.shape, values.dtype)
        array._values[...] = values
        return array

    def _module(self, *, code, options):
        assert isinstance(options, tuple)
        shim = compiled(self.edit(code))

        def get_function(name):
            def launch(grid, block, args):
                assert all(isinstance(part, tuple) for part in (grid, block, args))
                ((n_blocks,), (n_threads,), (given,)) = grid, block, args
                assert given.size == 1, "CuPy passes no larger NumPy array"
                self.before_launch(name, given[0])
                self.launches.append((name, given.copy()[0]))
                address, n_bytes = ctypes.c_void_p(given.ctypes.data), ctypes.c_size_t(given.nbytes)
                if fault := shim.launch(shim[name], n_blocks, n_threads, address, n_bytes):
                    raise RuntimeError(fault.decode())

            return self.noted("RawKernel.__call__", launch)

        return SimpleNamespace(get_function=self.noted("RawModule.get_function", get_function))


def emulate_cupy(monkeypatch):
    if sys.platform != "linux" or shutil.which("g++") is None:
        pytest.skip("needs Linux and g++ to run the CUDA source on the CPU")
    monkeypatch.setitem(sys.modules, "cupy", EmulatedCuPy())
    return sys.modules["cupy"]
