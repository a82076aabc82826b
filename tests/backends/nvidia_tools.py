"""NVIDIA's compiler and disassembler, which need no GPU."""

import ctypes
import re
import subprocess
import tempfile
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from mmpad_plugin._backends.cuda import device

USE = re.compile(
    r"entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores"
    r".*?Used (\d+) registers([^\n]*)",
    re.DOTALL,
)
KINDS = {
    "Global loads": r"LDG|LDL|LD$",
    "Shared loads": r"LDS",
    "In double precision": r"D(ADD|MUL|FMA|SETP|MNMX)",
}


class Use(NamedTuple):
    """What a kernel takes of a multiprocessor."""

    registers: int
    shared_bytes: int
    spilled_bytes: int  # or otherwise on the stack


class Loop(NamedTuple):
    """A loop with no other inside it."""

    operations: Counter[str]
    n_pairs: int

    def a_pair(self, pattern: str = "") -> float:
        """Return the instructions whose name begins so, for each pair."""
        return (
            sum(n for name, n in self.operations.items() if re.match(pattern, name)) / self.n_pairs
        )


def installed(package: str, name: str) -> str:
    """Return the path of a file in one of NVIDIA's Linux wheels."""
    for file in metadata.files(package):
        if file.name.partition(".so.")[0] == name:
            return str(file.locate())
    raise metadata.PackageNotFoundError(f"{package} for Linux")


def compile_for(code: str, architecture: int) -> tuple[bytes, str]:
    """Return the machine code, or nothing if there is a fault, and the compiler's log."""
    ctypes.CDLL(installed("nvidia-cuda-nvrtc-cu12", "libnvrtc-builtins"))
    nvrtc = ctypes.CDLL(installed("nvidia-cuda-nvrtc-cu12", "libnvrtc"))
    program = ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernels.cu", 0, None, None)
    # CuPy adds -ftz. A cached result would come without the figures.
    options = [*device.OPTIONS, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
    options += ["--no-cache"]
    encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    failed = nvrtc.nvrtcCompileProgram(program, len(options), encoded)

    def fetch(name: str) -> bytes:
        size = ctypes.c_size_t()
        nvrtc[f"nvrtcGet{name}Size"](program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        nvrtc[f"nvrtcGet{name}"](program, buffer)
        return buffer.raw

    result = b"" if failed else fetch("CUBIN"), fetch("ProgramLog").decode()
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return result


def uses(log: str) -> dict[str, Use]:
    return {
        kernel: Use(
            int(registers),
            int(match[1]) if (match := re.search(r"(\d+) bytes smem", rest)) else 0,
            max(int(stack), int(spilled)),
        )
        for kernel, stack, spilled, registers, rest in USE.findall(log)
    }


def inner_loops(machine_code: bytes, n_channels: int) -> list[Loop]:
    """Return the screen's loops over pairs, shortest first: for rank 1, and for any other."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernels.cubin")
        path.write_bytes(machine_code)
        command = [installed("nvidia-cuda-nvdisasm", "nvdisasm"), "--print-code", path]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    kernel = listing.partition("\n.text.scan_single:")[2].partition(".section")[0]
    lines, labels, loops, last_end = [], {}, [], 0
    for label, line in re.findall(r"^(\.L_\w+):|/\*\w{4,}\*/ +(.*?) *;", kernel, re.MULTILINE):
        if label:
            labels[label] = len(lines)
            continue
        lines.append(line)
        back = re.search(r"BRA.*\((\.L_\w+)\)", line)
        if back and back[1] in labels:
            body = lines[labels[back[1]] :]
            operations = Counter(re.match(r"(?:@\S+ )?(\w+)", each)[1] for each in body)
            # A pair has one plain product in each channel, and only these loops shuffle.
            if labels[back[1]] >= last_end and operations["SHFL"] and operations["FMUL"]:
                loops.append(Loop(operations, operations["FMUL"] // n_channels))
            last_end = len(lines)
    return sorted(loops, key=lambda loop: loop.operations.total())
