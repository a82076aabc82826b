"""Both start-up files install the hook, once, and obey MMPAD_NO_HOOK."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

STARTUP = Path(__file__).resolve().parents[2] / "adapters" / "startup"
STEPS = {
    "site": "site.addsitedir('.')",
    # What Python does from 3.15, in place of running the .pth file of the same name.
    "PEP 829": "pkgutil.resolve_name(open('mmpad_plugin_hook.start').read().strip())()",
}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(("switch", "n_finders"), [("", 1), ("0", 1), ("1", 0)])
def test_starting_twice_installs_one_finder_unless_switched_off(step, switch, n_finders):
    program = (
        f"import pkgutil, site, sys; {STEPS[step]}; {STEPS[step]}\n"
        "print(sum(type(finder).__module__ == '_mmpad_plugin_hook' for finder in sys.meta_path))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-S", "-B", "-c", program],
        cwd=STARTUP,
        env={**os.environ, "MMPAD_NO_HOOK": switch},
    )
    assert int(printed) == n_finders
