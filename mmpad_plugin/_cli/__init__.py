"""The `mmpad` command. Subcommands import what is heavy only when they run, so help is quick."""

import io
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NoReturn

import typer

from mmpad_plugin import __version__
from mmpad_plugin._cli import compare, detect, diagnose, discords, watch
from mmpad_plugin._cli.messages import cause_of, printable
from mmpad_plugin._cli.options import flag

_COMMANDS: list[Callable[..., None]] = [detect.detect, detect.demo, diagnose.diagnose]
_COMMANDS += [compare.compare, compare.leaderboard, discords.discords, watch.fit, watch.watch]
_USER_ERRORS = (ValueError, OSError, ImportError, MemoryError)
_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,  # drawing the help with rich doubles its time
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mmpad {__version__}")
        raise typer.Exit


@app.callback()
def _mmpad(
    version: bool = flag("--version", "Show the version and exit.", callback=_show_version),
) -> None:
    """Find and explain anomalies in time series."""


for _command in _COMMANDS:
    app.command(_command.__name__)(_command)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command and exit. A user's mistake, like a warning, takes one line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        sys.exit(_run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"]))


def _run(arguments: list[str]) -> int:
    try:
        return typer.main.get_command(app).main(arguments, "mmpad", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except _USER_ERRORS as error:
        _say("error", cause_of(error))
        return 1
    except Exception as error:
        # A misused option. Its class is click's or typer's own, depending on typer's version.
        if not hasattr(error, "format_message"):
            raise
        _say("error", f"{error.format_message()} See --help.")
        return 2


def _say(kind: str, message: str) -> None:
    print(f"{kind}: {printable(' '.join(message.split()))}", file=sys.stderr)
