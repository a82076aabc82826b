"""NVIDIA's own compiler builds the shipped source. It needs no GPU; `-s` shows what kernels use."""

import ctypes
import re
from importlib import metadata

import pytest

from mmpad_plugin._backends.cuda import device

USE = re.compile(
    r"entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores"
    r".*?Used (\d+) registers([^\n]*)",
    re.DOTALL,
)


@pytest.fixture(scope="module")
def nvrtc():
    try:
        files = metadata.files("nvidia-cuda-nvrtc-cu12")
    except metadata.PackageNotFoundError:
        pytest.skip("needs NVRTC: pip install nvidia-cuda-nvrtc-cu12")
    found = {file.name.partition(".so.")[0]: str(file.locate()) for file in files}
    if "libnvrtc" not in found:
        pytest.skip("needs the Linux build of NVRTC")
    ctypes.CDLL(found["libnvrtc-builtins"])
    return ctypes.CDLL(found["libnvrtc"])


def compile_for(nvrtc, code, architecture):
    """Whether it compiled to machine code, and the compiler's log."""
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernels.cu", 0, None, None)
    # CuPy adds -ftz. A cached result would come without the figures.
    options = [*device.OPTIONS, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
    options += ["--no-cache"]
    encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    status = nvrtc.nvrtcCompileProgram(program, len(options), encoded)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return status == 0, log.value.decode()


@pytest.mark.parametrize(
    ("architecture", "n_channels"),
    [(70, 1), (80, 1), (120, 1), (75, 248), (90, 8), (89, device.MOST_IN_REGISTERS)],
)
def test_kernels_compile_and_keep_to_registers(nvrtc, architecture, n_channels):
    compiled, log = compile_for(nvrtc, device.source(n_channels), architecture)
    assert compiled, log
    assert "kernels.cu(" not in log, "a warning about the source"
    uses = USE.findall(log)
    assert sorted(use[0] for use in uses) == sorted(device.KERNELS)
    for kernel, stack, spilled, registers, rest in uses:
        shared = int(match[1]) if (match := re.search(r"(\d+) bytes smem", rest)) else 0
        print(f"sm_{architecture} {n_channels=} {kernel}: {registers} registers, {shared} B shared")
        assert (int(stack), int(spilled)) == (0, 0), kernel
        assert shared <= 10_000


def test_a_fault_in_the_source_is_reported(nvrtc):
    compiled, log = compile_for(nvrtc, device.source(1).replace("__syncthreads()", "sync()"), 80)
    assert not compiled
    assert '"sync" is undefined' in log
