"""CuPy, the GPU and the compiled kernels, or an error that says which of them is missing."""

import re
from contextlib import suppress
from importlib.resources import files
from typing import Any

import numpy as np

from mmpad_plugin._backends.join import TIE

LANES = 32  # of a block, and the windows of a cell
WAYS = 8  # the keys in a bucket
UNSETTLED = -2  # in place of a neighbour
# Up to this many channels are sorted in registers, in kernels compiled for their number.
MOST_IN_REGISTERS = 64
KERNELS = ("scan_single", "scan_double", "choose_single", "choose_double")
OPTIONS = ("--std=c++17",)

_SOURCE = "".join(
    files(__package__).joinpath(f"{name}.cu").read_text("utf-8")
    for name in ("pairs", "scan", "choose")
)
_FIELDS = re.findall(r"(\*?) (\w+);", _SOURCE.partition("struct Launch {")[2].partition("};")[0])
# The kernels' one argument: addresses and counts.
LAUNCH = np.dtype([(name, "u8" if star else "i4") for star, name in _FIELDS], align=True)

_EXTRAS = 'pip install "mmpad-plugin[cuda12]" or "mmpad-plugin[cuda13]"'
_OR_THE_CPU = 'With backend="auto" the search runs on the CPU.'
# What CuPy 13 and 14 say when a part of CUDA is missing, and which part that is.
_MISSING = {
    "find CUDA headers|auto-detect CUDA root": "CUDA's headers",
    r"libnvrtc|nvrtc64|DynamicLibNotFound": "CUDA's NVRTC library",
}


def load_cupy() -> Any:
    """Return CuPy, if it imports and sees a GPU."""
    try:
        import cupy
    except Exception as error:  # a CuPy that does not suit NumPy or CUDA raises all sorts
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        fault = "is not installed" if is_absent else f"fails to import ({_one_line(error)})"
        raise ImportError(
            f'backend="cupy" needs CuPy, which {fault}. Install the one for your CUDA: '
            f"{_EXTRAS}. {_OR_THE_CPU}"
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


def diagonals(n_channels: int, precision: str = "single") -> int:
    """Return the diagonals of a lane in the scan: as many as registers and shared memory hold."""
    most = 8 if n_channels == 1 else 4 if n_channels <= 4 else 2 if n_channels <= 8 else 1
    if n_channels > MOST_IN_REGISTERS:
        return 1
    return most if precision == "single" else (most + 1) // 2


def source(n_channels: int) -> str:
    """Return the kernels' source for a number of channels."""
    constants = {
        "CHANNELS": n_channels if n_channels <= MOST_IN_REGISTERS else 0,
        "SINGLE_DIAGONALS": diagonals(n_channels),
        "DOUBLE_DIAGONALS": diagonals(n_channels, "double"),
        "WAYS": WAYS,
        "TIE": TIE,
        "UNSETTLED": UNSETTLED,
    }
    return "".join(f"#define {name} {value}\n" for name, value in constants.items()) + _SOURCE


def load_kernels(cupy: Any, n_channels: int) -> dict[str, Any]:
    """Return the kernels by name. CuPy caches them, in memory and on disk."""
    with suppress(Exception):  # CuPy 13 finds the NVRTC of a wheel only once it is loaded
        from cuda.pathfinder import load_nvidia_dynamic_lib

        load_nvidia_dynamic_lib("nvrtc")
    try:
        module = cupy.RawModule(code=source(n_channels), options=OPTIONS)
        return {name: module.get_function(name) for name in KERNELS}
    except Exception as error:
        cause = _one_line(error)
        missing = [part for sign, part in _MISSING.items() if re.search(sign, cause)]
        advice = f" It lacks {missing[0]}, which the extras bring: {_EXTRAS}." if missing else ""
        raise OSError(
            f"CuPy could not compile the kernels for this GPU ({cause}).{advice} {_OR_THE_CPU}"
        ) from error


def _one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).replace('==', '').split())}"
