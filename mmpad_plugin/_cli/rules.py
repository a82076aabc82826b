"""The options for the operator's controls, which `detect`, `fit` and `watch` share.

Rules are those that were given, as plain values that compare equal if they say the same.
"""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mmpad_plugin._cli.reading import with_options
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    from mmpad_plugin._model import Settings

Rules = dict[str, Any]
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "direction": (list[str], "[NAME=]WAY", "Count only changes that go up, or only down."),
    "min_change": (list[str], "[NAME=]SIZE", "The least change that counts, such as 50 or 10%."),
    "ignore": (list[str], "FROM..TO|FILE", "Times to neither list nor learn from."),
    "holidays": (list[str], "COUNTRY", "Ignore public holidays, such as those of DE or DE-BY."),
    "max_silence": (str, "DURATION", "Data that stops for longer, such as 2h, is an incident."),
}
_SECONDS = {"s|secs?|seconds?": 1, "m|mins?|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": 86_400}

takes_controls = with_options("controls", _OPTIONS, dict)


def rules_of(controls: dict[str, Any], reading: ReadOptions) -> Rules:
    """Read the options, and refuse at once all that is wrong whatever the data."""
    from mmpad_plugin._cli.ignored import spans_of
    from mmpad_plugin._multiview.controls import holidays_in, sign_of, size_of

    rules: Rules = {}
    for option, read in (("direction", sign_of), ("min_change", size_of)):
        for text in controls[option] or []:
            name, _, value = map(str.strip, text.rpartition("="))  # a name may hold a = too
            read(value)
            if rules.setdefault(option, {}).setdefault(name, value) != value:
                raise ValueError(f"{_flag(option)} is given twice for {name or 'all channels'}.")
    if spans := {span for each in controls["ignore"] or [] for span in spans_of(each, reading)}:
        rules["ignore"] = sorted(map(list, spans), key=str)
    for code in sorted({code.strip().upper() for code in controls["holidays"] or []}):
        holidays_in(code, 2000)
        rules.setdefault("holidays", []).append(code)
    if controls["max_silence"] is not None:
        rules["max_silence"] = _seconds(controls["max_silence"])
    return rules


def with_rules(settings: "Settings", rules: Rules) -> "Settings":
    """Return the settings with those rules that shape a fit."""
    from mmpad_plugin._multiview.controls import Calendar

    if rules and settings.scoring == "profile":
        flag = _flag(next(iter(rules)))
        raise ValueError(f"{flag} needs --scoring multiview, and here the scoring is the profile.")
    named = {x: rules[x] for x in ("direction", "min_change") if x in rules}
    given: Rules = {x: {name or None: own[name] for name in own} for x, own in named.items()}
    ignore = [*rules.get("ignore", []), *map(Calendar, rules.get("holidays", []))]
    return replace(settings, **given, ignore=ignore or None)


def agreed(kept: Rules, asked: Rules, path: object) -> Rules:
    """Return the rules of a model or a state. Only that on silences can change after the fit."""
    for name in asked:
        if name != "max_silence" and asked[name] != kept.get(name):
            raise ValueError(
                f"{path} was not fitted with this {_flag(name)}. Leave that out, or fit afresh."
            )
    return kept | asked


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _seconds(text: str) -> float:
    """Read a duration. pandas would take a bare number as nanoseconds, and 1M as a minute."""
    total, part = 0.0, r" *(\d+(?:\.\d+)?) *([a-z]+) *"
    for count, unit in re.findall(part, text) * bool(re.fullmatch(f"({part})+", text)):
        sizes = (size for names, size in _SECONDS.items() if re.fullmatch(names, unit))
        total += float(count) * next(sizes, float("nan"))
    if not total > 0:
        raise ValueError(f"--max-silence takes a duration like 90s, 30min, 2h or 1d; got {text!r}.")
    return total
