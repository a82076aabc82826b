import signal
from pathlib import Path

import pytest

from mmpad_plugin._reading import ReadOptions
from mmpad_plugin._reading.series import read_series

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_configure():
    # A shell starts a background job with SIGINT ignored. Python then never raises
    # KeyboardInterrupt, here or in a child, and no test of Ctrl-C could pass.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "expected").is_dir():
        pytest.skip("needs the reference data in ../shared, which the project may not redistribute")
    return SHARED


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "export"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, ReadOptions(**options))

    return read
