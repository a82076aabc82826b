import io
import sys
from types import SimpleNamespace

import pytest

from mmpad_plugin._cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder. `feed` is text, or a source of bytes."""
    monkeypatch.chdir(tmp_path)

    def run(line, feed=""):
        source = io.BytesIO(feed.encode()) if isinstance(feed, str) else feed
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source))
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        return SimpleNamespace(code=stopped.value.code, **capsys.readouterr()._asdict())

    return run
