"""How options are declared, and those that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

from mmpad_plugin._reading import ReadOptions

_Command = Callable[..., None]
READING = {
    "columns": (list[str], "A,B", "The channels, by name or by number from 1."),
    "time": (str, "COLUMN", "The time column, or 'none'."),
    "label": (str, "COLUMN", "The column of 0/1 labels, or 'none'."),
    "header": (int, "LINE", "The line with the column names; 0 if there is none."),
    "delimiter": (str, "CHAR", "What separates cells: a character, 'tab', 'space' or 'none'."),
    "decimal": (str, "MARK", "The decimal mark: '.' or ','."),
    "dates": (str, "ORDER", "The order in dates like 01/02/03: dmy, mdy or ymd."),
    "timezone": (str, "ZONE", "The local clock, such as Europe/Berlin, for times in UTC."),
    "blank_rows": (str, "RULE", "What a row with nothing in it is: 'skip' or 'gap'."),
    "encoding": (str, "NAME", "The text encoding, such as cp1251."),
    "sheet": (str, "NAME", "The workbook's sheet, by name or by number from 1."),
    "missing": (str, "CODES", "Numbers that mean no reading, such as -9999,-1; or 'none'."),
    "name": (str, "COLUMN", "With a row for each sensor and moment: the sensor's name, or 'none'."),
    "value": (str, "COLUMN", "With a row for each sensor and moment: the reading."),
    "by": (str, "COLUMN", "With several machines in a file: the machine's name, or 'none'."),
    "group": (str, "NAME", "Read only this one of those machines."),
}


def option(
    metavar: str | None, text: str, default: Any = None, name: str = "", least: int | None = None
) -> Any:
    """Declare an option that takes a value. With `...` as its default, it is required."""
    names = [name] if name else []  # or else the parameter's
    return typer.Option(default, *names, metavar=metavar, help=text, min=least)


def flag(name: str, text: str, **more: Any) -> Any:
    """Declare an option that takes no value."""
    return typer.Option(False, name, help=text, **more)


def argument(metavar: str, text: str) -> Any:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def flag_of(name: str) -> str:
    """Spell a parameter as the user types it."""
    return f"--{name.replace('_', '-')}"


def with_options(
    name: str, options: dict[str, tuple[Any, str, str]], gather: Callable[..., Any], **least: int
) -> Callable[[_Command], _Command]:
    """Give a command options, each by its type, metavar and help, as one argument of that name."""

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def wrapped(**arguments: Any) -> None:
            gathered = gather(**{each: arguments.pop(each) for each in options})
            command(**arguments, **{name: gathered})

        signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        parameters = [each for each in signature.parameters.values() if each.name != name]
        for each, (kind, metavar, text) in options.items():
            own = option(metavar, text, name=flag_of(each), least=least.get(each))
            parameters.append(inspect.Parameter(each, keyword, default=own, annotation=kind | None))
        wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapped

    return decorate


reads_files = with_options("reading", READING, ReadOptions)
FORMATS = "CSV or other text, JSON, xlsx, xls, ods, Parquet or .npy, perhaps as .gz or .zip"
FILE = argument("FILE", f"{FORMATS}; - is standard input.")
JSON = flag("--json", "Print JSON in place of the table.")
PLOT = option("OUT.png", "Draw it all (or .svg, .pdf).")
MODEL = option("MODEL", "What mmpad fit wrote, in place of --train.", name="--model")
REPORT = option("OUT.html", "Write a page to share.")
