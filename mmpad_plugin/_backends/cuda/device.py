"""CuPy, the GPU and the compiled kernels, or an error that says which of them is missing."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._kernels import windows as _windows

THREADS = 64
# Up to this many channels stay in registers, in kernels compiled for their number.
MOST_IN_REGISTERS = 32
KERNELS = ("seed_columns", "scan", "choose")
OPTIONS = ("--std=c++17",)

_SOURCE = files("mmpad_plugin._backends.cuda").joinpath("kernels.cu").read_text("utf-8")
_FIELDS = re.findall(r"(\w+);", _SOURCE.partition("struct Batch {")[2].partition("};")[0])
# The kernels' one argument: addresses and counts.
BATCH = np.dtype([(name, np.int64) for name in _FIELDS])

_TERMS = ("VALUE", "MEAN", "MEAN_ERROR", "INVERSE_NORM", "HALF_STEP", "SWING", "RESEED")
_OR_THE_CPU = 'With backend="auto" the search runs on the CPU.'


def load_cupy() -> Any:
    """Return CuPy, if it imports and sees a GPU."""
    try:
        import cupy
    except Exception as error:  # a CuPy that does not suit NumPy or CUDA raises all sorts
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        fault = "is not installed" if is_absent else f"fails to import ({_one_line(error)})"
        raise ImportError(
            f'backend="cupy" needs CuPy, which {fault}. Install the one for your CUDA: '
            f'pip install "mmpad-plugin[cuda12]" or "mmpad-plugin[cuda13]". {_OR_THE_CPU}'
        ) from error
    try:
        n_devices, cause = cupy.cuda.runtime.getDeviceCount(), ""
    except Exception as error:
        n_devices, cause = 0, f" ({_one_line(error)})"
    if n_devices == 0:
        raise OSError(
            f'backend="cupy" needs an NVIDIA GPU and its driver, and CuPy finds none{cause}. '
            f"{_OR_THE_CPU}"
        )
    return cupy


def source(n_channels: int) -> str:
    """Return the kernels' source for a number of channels."""
    constants = {
        "THREADS": THREADS,
        "CHANNELS": n_channels if n_channels <= MOST_IN_REGISTERS else 0,
        "TIE": TIE,
        "MARGIN": _windows.MARGIN,
        **{name: getattr(_windows, name) for name in _TERMS},
    }
    return "".join(f"#define {name} {value}\n" for name, value in constants.items()) + _SOURCE


def load_kernels(cupy: Any, n_channels: int) -> list[Any]:
    """Return the kernels in the order of their launches. CuPy caches them on disk."""
    try:
        module = _module(cupy, source(n_channels))
        return [module.get_function(name) for name in KERNELS]
    except Exception as error:
        raise OSError(
            "CuPy could not compile the kernels for this GPU; it needs CUDA's NVRTC library "
            f"({_one_line(error)}). {_OR_THE_CPU}"
        ) from error


@cache
def _module(cupy: Any, code: str) -> Any:
    return cupy.RawModule(code=code, options=OPTIONS)


def _one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).replace('==', '').split())}"
