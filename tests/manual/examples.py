"""The manual's examples. Run as a program, this writes their present outputs into the pages.

A `console` block holds commands, each after "$ " and above what it prints. A `python` block prints
what the `text` block right below it shows, or else nothing. A page's examples run in order, in one
folder and one namespace. An `sh` block is not run.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
GUIDES = ["tutorial", "detect", "detector", "frameworks", "diagnose", "discords"]
PAGES = ["README.md", *(f"docs/{name}.md" for name in GUIDES)]

_EXAMPLE = re.compile(
    r"^```(?P<kind>console|python)\n(?P<body>.*?)^```\n(?:\n```text\n.*?^```\n)?", re.M | re.S
)


@contextmanager
def _scratch_folder():
    """Work in a folder that holds what `make demo` gives the examples."""
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "docs", Path(folder, "docs"))
        os.chdir(folder)
        try:
            _printed_by("python docs/make_data.py")
            yield
        finally:
            os.chdir(before)


def _printed_by(command):
    """Return what a narrow terminal would show of standard output, without its styles."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    terminal = {"FORCE_COLOR": "1", "COLUMNS": "80", "TERM": "xterm", "PYTHONUTF8": "1"}
    environment = {**os.environ, **terminal, "PATH": path}
    done = subprocess.run(
        command, shell=True, env=environment, capture_output=True, encoding="utf-8", timeout=600
    )
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return re.sub(r"\x1b\[[\d;]*m", "", done.stdout)


def _run(example, namespace):
    body = example["body"]
    if "TSB_AD" in body and not find_spec("TSB_AD"):
        return example[0]
    if example["kind"] == "console":
        commands = re.findall(r"^\$ (.*)", body, re.M)
        text = "```console\n" + "".join(f"$ {x}\n{_printed_by(x)}" for x in commands) + "```\n"
    else:
        with redirect_stdout(StringIO()) as printed:
            exec(body, namespace)
        output = printed.getvalue()
        text = f"```python\n{body}```\n" + f"\n```text\n{output}```\n" * bool(output)
    return re.sub(r" +$", "", text, flags=re.M)


def rerun(page, picture=None):
    """Return a page with the outputs that its examples give now. Keep its shop.png as `picture`."""
    text, namespace = (ROOT / page).read_text(encoding="utf-8"), {}
    with _scratch_folder():
        text = _EXAMPLE.sub(lambda example: _run(example, namespace), text)
        if picture:
            shutil.copyfile("shop.png", picture)
    return text


def stable(text):
    """Return each example's lines, without their order, spacing and numbers. Dates stay."""

    def masked(line):
        line = re.sub(r"(\d{4}-\d\d-\d\d)|-?\d[\d,.]*(?:e[-+]\d+)?", lambda x: x[1] or "#", line)
        return " ".join(line.replace("─", "").split())

    return [sorted(map(masked, each[0].splitlines())) for each in _EXAMPLE.finditer(text)]


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    for name in sys.argv[1:] or PAGES:
        print(name)
        drawn = ROOT / "docs/detect.png" if name == "README.md" else None
        (ROOT / name).write_text(rerun(name, drawn), encoding="utf-8")
