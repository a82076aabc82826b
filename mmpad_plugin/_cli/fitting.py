"""The options that shape a fit, which `detect`, `fit` and `watch` share.

Rules are the operator's controls that were given, as plain values that compare equal if they say
the same.
"""

import re
from enum import Enum
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmpad_plugin._cli.options import READING, flag_of, option, with_options
from mmpad_plugin._reading import ReadOptions

if TYPE_CHECKING:
    from mmpad_plugin._model import Settings

Rules = dict[str, Any]


class Scoring(str, Enum):
    """The detector's `scoring`."""

    multiview = "multiview"
    profile = "profile"


_VIEWS = "multiview, the default, sees shape, level and amplitude; profile is the published method."
_OPTIONS: dict[str, tuple[Any, Any, str]] = {
    "scoring": (Scoring, None, _VIEWS),
    "window": (int, "ROWS", "The window; by default the period."),
    "neighbors": (int, "K", "With profile: which neighbour scores; by default the 5th."),
    "dims": (int, "R", "With profile: channels an anomaly must span; by default 1."),
    "direction": (list[str], "[NAME=]WAY", "Count only changes that go up, or only down."),
    "min_change": (list[str], "[NAME=]SIZE", "The least change that counts, such as 50 or 10%."),
    "ignore": (list[str], "FROM..TO|FILE", "Times to neither list nor learn from."),
    "holidays": (list[str], "COUNTRY", "Ignore public holidays, such as those of DE or DE-BY."),
    "max_silence": (str, "DURATION", "Data that stops for longer, such as 2h, is an incident."),
}
_PARAMETERS = {"window": "window_size", "neighbors": "n_neighbors", "dims": "n_dims"}
_SECONDS = {"s|secs?|seconds?": 1, "m|mins?|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": 86_400}


class Fitting:
    """How to read normal rows and fit them: as the options ask, or as a stored fit settles it."""

    def __init__(self, scoring: Scoring | None, **options: Any) -> None:
        self.scoring = scoring.value if scoring else "multiview"
        self.given: dict[str, Any] = {"scoring": scoring and scoring.value}  # None if not given
        self.given |= {name: options[name] for name in _PARAMETERS}
        self.ignore: list[str] = options["ignore"] or []  # which may name files
        self.reading = ReadOptions(**{name: options[name] for name in READING})
        self.rules = _rules_of(options, self.reading)

    def adopt(self, scoring: str, rules: Rules, path: Path) -> None:
        """Go by a model or a state. Only the rule on silences can change after the fit."""
        for name, asked in self.rules.items():
            if name != "max_silence" and asked != rules.get(name):
                fault = f"{path} was not fitted with this {flag_of(name)}."
                raise ValueError(f"{fault} Leave that out, or fit afresh.")
        self.scoring, self.rules = scoring, rules | self.rules

    def settings(self) -> "Settings":
        """Return the settings of a fit, or refuse what the scoring cannot do."""
        from mmpad_plugin._model import Settings
        from mmpad_plugin._multiview.controls import Calendar

        scoring, rules = self.scoring, self.rules
        if scoring != "profile" and (self.given["neighbors"] or self.given["dims"]):
            raise ValueError("--neighbors and --dims need --scoring profile.")
        if scoring == "profile" and rules:
            rule = flag_of(next(iter(rules)))
            raise ValueError(
                f"{rule} needs --scoring multiview, and here the scoring is the profile."
            )
        chosen = {key: self.given[name] for name, key in _PARAMETERS.items() if self.given[name]}
        for rule in rules.keys() & {"direction", "min_change"}:
            chosen[rule] = {name or None: value for name, value in rules[rule].items()}
        ignore = [*rules.get("ignore", []), *map(Calendar, rules.get("holidays", []))]
        return Settings(scoring=scoring, contamination="auto", ignore=ignore or None, **chosen)

    def check(self, model: Path | None, threshold: float | None, **sources: Any) -> None:
        """Refuse options that `--model` has settled, and a threshold of NaN or infinity."""
        given = [flag_of(name) for name, x in (sources | self.given).items() if x is not None]
        if model is not None and given:
            raise ValueError(f"--model is already fitted, so it takes no {' or '.join(given)}.")
        if threshold is not None and not isfinite(threshold):
            raise ValueError(f"--threshold must be a number; got {threshold}.")


fits = with_options("fitting", _OPTIONS | READING, Fitting, window=3, neighbors=1, dims=1)
SCORING = option(None, _VIEWS)


def _rules_of(controls: dict[str, Any], reading: ReadOptions) -> Rules:
    """Read the controls, and refuse at once all that is wrong whatever the data."""
    from mmpad_plugin._cli.ignored import spans_of
    from mmpad_plugin._multiview.controls import holidays_in, sign_of, size_of

    rules: Rules = {}
    for rule, read in (("direction", sign_of), ("min_change", size_of)):
        for text in controls[rule] or []:
            name, _, value = map(str.strip, text.rpartition("="))  # a name may hold a = too
            read(value)
            if rules.setdefault(rule, {}).setdefault(name, value) != value:
                raise ValueError(f"{flag_of(rule)} is given twice for {name or 'all channels'}.")
    if spans := {span for each in controls["ignore"] or [] for span in spans_of(each, reading)}:
        rules["ignore"] = sorted(map(list, spans), key=str)
    for code in sorted({code.strip().upper() for code in controls["holidays"] or []}):
        holidays_in(code, 2000)
        rules.setdefault("holidays", []).append(code)
    if controls["max_silence"] is not None:
        rules["max_silence"] = _seconds(controls["max_silence"])
    return rules


def _seconds(text: str) -> float:
    """Read a duration. pandas would take a bare number as nanoseconds, and 1M as a minute."""
    total, part = 0.0, r" *(\d+(?:\.\d+)?) *([a-z]+) *"
    for count, unit in re.findall(part, text) * bool(re.fullmatch(f"({part})+", text)):
        sizes = (size for names, size in _SECONDS.items() if re.fullmatch(names, unit))
        total += float(count) * next(sizes, float("nan"))
    if not total > 0:
        raise ValueError(f"--max-silence takes a duration like 90s, 30min, 2h or 1d; got {text!r}.")
    return total
