"""The tests of Ctrl-C must pass where a shell has started them with SIGINT ignored."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")


def test_ctrl_c_is_heard_here_and_in_a_child():
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    program = "import signal; signal.raise_signal(signal.SIGINT)"
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "KeyboardInterrupt" in child.stderr


def test_so_too_in_a_background_job():
    test = f"{__file__}::{test_ctrl_c_is_heard_here_and_in_a_child.__name__}"
    command = ["sh", "-c", '"$@" & wait $!', "sh", sys.executable, "-m", "pytest", "-q", test]
    job = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert "1 passed" in job.stdout, job.stdout
