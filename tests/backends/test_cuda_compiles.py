"""NVIDIA's own compiler builds the shipped source. It needs no GPU; `-s` shows what kernels use."""

from importlib import metadata

import nvidia_tools as tools
import pytest

from mmpad_plugin._backends.cuda import device


def with_tools(function, *arguments):
    try:
        return function(*arguments)
    except metadata.PackageNotFoundError:
        pytest.skip("needs Linux, and pip install nvidia-cuda-nvrtc-cu12 nvidia-cuda-nvdisasm")


@pytest.mark.parametrize(
    ("architecture", "n_channels"),
    [(70, 1), (120, 1), (80, 4), (75, 248), (90, 8), (89, device.MOST_IN_REGISTERS)],
)
def test_kernels_compile_and_keep_to_registers(architecture, n_channels):
    machine_code, log = with_tools(tools.compile_for, device.source(n_channels), architecture)
    assert machine_code, log
    assert "kernels.cu(" not in log, "a warning about the source"
    uses = tools.uses(log)
    print(f"sm_{architecture} {n_channels=}", *uses.items(), sep="\n")
    assert sorted(uses) == sorted(device.KERNELS)
    assert [kernel for kernel, use in uses.items() if use.spilled_bytes] == []


def test_the_screens_inner_loop_is_short():
    machine_code, log = with_tools(tools.compile_for, device.source(1), 86)
    (loop,) = with_tools(tools.inner_loops, machine_code, 1)
    assert loop.n_pairs == device.diagonals(1) ** 2
    assert loop.a_pair() <= 10
    assert loop.a_pair(tools.KINDS["Shared loads"]) > 0
    assert loop.a_pair(tools.KINDS["Global loads"]) == 0
    assert loop.a_pair(tools.KINDS["In double precision"]) == 0
    assert tools.uses(log)["scan_single"].spilled_bytes == 0


def test_a_fault_in_the_source_is_reported():
    code = device.source(1).replace("__syncthreads()", "sync()")
    machine_code, log = with_tools(tools.compile_for, code, 80)
    assert not machine_code
    assert '"sync" is undefined' in log
