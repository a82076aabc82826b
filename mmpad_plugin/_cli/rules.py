"""The options for the operator's controls, which `detect`, `fit` and `watch` share."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    from mmpad_plugin._model import Settings

_SECONDS = {"s|secs?|seconds?": 1, "m|mins?|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": 86_400}
_PART = r"(\d+(?:\.\d+)?) *([a-z]+) *"

_Texts = list[str] | None
Direction = Annotated[
    _Texts, Option(metavar="[NAME=]WAY", help="Count only changes that go up, or only down.")
]
MinChange = Annotated[
    _Texts, Option(metavar="[NAME=]SIZE", help="The least change that counts, such as 50 or 10%.")
]
Ignore = Annotated[
    _Texts, Option(metavar="FROM..TO|FILE", help="Times to neither list nor learn from.")
]
Holidays = Annotated[
    _Texts, Option(metavar="COUNTRY", help="Ignore public holidays, such as those of DE or DE-BY.")
]
MaxSilence = Annotated[
    str | None,
    Option(metavar="DURATION", help="Data that stops for longer, such as 2h, is an incident."),
]


class Rules(NamedTuple):
    """What those options say, as plain values that compare equal if they say the same."""

    direction: dict[str, str] | None = None  # by channel; "" stands for all others
    min_change: dict[str, str] | None = None
    ignore: list[list[Any]] | None = None
    holidays: list[str] | None = None
    max_silence: float | None = None  # in seconds

    @classmethod
    def of(
        cls,
        direction: _Texts,
        min_change: _Texts,
        ignore: _Texts,
        holidays: _Texts,
        max_silence: str | None,
        reading: ReadOptions,
    ) -> "Rules":
        """Read the options, and refuse at once all that is wrong whatever the data."""
        from mmpad_plugin._cli.ignored import spans_of
        from mmpad_plugin._multiview.controls import holidays_in, sign_of, size_of

        codes = sorted({code.strip().upper() for code in holidays or []})
        for code in codes:
            holidays_in(code, 2000)
        spans = {span for each in ignore or [] for span in spans_of(each, reading)}
        return cls(
            _by_channel("--direction", direction, sign_of, "up, down or both"),
            _by_channel("--min-change", min_change, size_of, "a size such as 50, 0.5 or 10%"),
            sorted(map(list, spans), key=str) or None,
            codes or None,
            None if max_silence is None else _seconds(max_silence),
        )

    def added_to(self, settings: "Settings") -> "Settings":
        """Return the settings with these rules."""
        from mmpad_plugin._multiview.controls import Calendar

        if any(self) and settings.scoring == "profile":
            flag = next(name for name, value in self._asdict().items() if value).replace("_", "-")
            raise ValueError(f"--{flag} needs --scoring multiview: the profile expects no values.")
        named = {"direction": self.direction, "min_change": self.min_change}
        given: dict[str, Any] = {
            name: {key or None: each[key] for key in each} for name, each in named.items() if each
        }
        ignore = [*(self.ignore or []), *map(Calendar, self.holidays or [])]
        return replace(settings, **given, ignore=ignore or None)


def _by_channel(
    flag: str, texts: _Texts, check: Callable[[str], Any], wanted: str
) -> dict[str, str] | None:
    found: dict[str, str] = {}
    for text in texts or []:
        name, _, value = map(str.strip, text.rpartition("="))  # a name may hold a = too
        try:
            check(value)
        except ValueError:
            raise ValueError(f"{flag} takes {wanted}, perhaps after NAME=; got {text!r}.") from None
        if found.setdefault(name, value) != value:
            raise ValueError(f"{flag} is given twice for {name or 'all channels'}.")
    return found or None


def _seconds(text: str) -> float:
    """Read a duration. pandas would take a bare number as nanoseconds."""
    total, spelled = 0.0, text.strip()
    for count, unit in re.findall(_PART, spelled) * bool(re.fullmatch(f"({_PART})+", spelled)):
        sizes = (size for names, size in _SECONDS.items() if re.fullmatch(names, unit))
        total += float(count) * next(sizes, float("nan"))
    if not total > 0:
        raise ValueError(f"--max-silence takes a duration like 90s, 30min, 2h or 1d; got {text!r}.")
    return total
