"""The options that every command which reads a file shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from mmpad_plugin._reading import ReadOptions

FORMATS = "CSV or other text, JSON, xlsx, xls, ods, Parquet or .npy, perhaps as .gz or .zip"
File = Annotated[
    str, typer.Argument(metavar="FILE", help=f"{FORMATS}; - is standard input.", show_default=False)
]

_OPTIONS: dict[str, tuple[Any, str, str]] = {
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


def with_options(
    name: str, options: dict[str, tuple[Any, str, str]], gather: Callable[..., Any]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command some shared options. It receives them as one argument, of that name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapped(**arguments: Any) -> None:
            gathered = gather(**{each: arguments.pop(each) for each in options})
            command(**arguments, **{name: gathered})

        signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        parameters = [each for each in signature.parameters.values() if each.name != name]
        for each, (kind, metavar, text) in options.items():
            option = typer.Option("--" + each.replace("_", "-"), metavar=metavar, help=text)
            hint: Any = Annotated[kind | None, option]
            parameters.append(inspect.Parameter(each, keyword, default=None, annotation=hint))
        wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapped

    return decorate


reads_files = with_options("reading", _OPTIONS, ReadOptions)
