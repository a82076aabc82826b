"""The `mmpad` command. Each subcommand is a function in the module of its name."""

import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from mmpad_plugin import __version__
from mmpad_plugin._cli.outputs import printable

_COMMANDS = ["detect", "demo", "diagnose", "compare", "leaderboard", "discords", "fit", "watch"]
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
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find and explain anomalies in time series."""


for _name in _COMMANDS:
    app.command(_name)(getattr(import_module(f"{__name__}.{_name}"), _name))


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


def cause_of(error: BaseException) -> str:
    """Word an error for the user."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error) or ("Out of memory." if isinstance(error, MemoryError) else repr(error))


def _say(kind: str, message: str) -> None:
    print(f"{kind}: {printable(' '.join(message.split()))}", file=sys.stderr)
