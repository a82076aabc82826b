"""The options that shape a fit, which `detect`, `fit` and `watch` share."""

from enum import Enum
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from mmpad_plugin._model import Settings


class Scoring(str, Enum):
    """The detector's `scoring`."""

    multiview = "multiview"
    profile = "profile"


def _count(metavar: str, least: int, text: str) -> Any:
    return Option(metavar=metavar, min=least, help=text)


ScoringOption = Annotated[
    Scoring | None,
    Option(
        help="multiview, the default, sees shape, level and amplitude; profile is the published "
        "method.",
        show_default=False,
    ),
]
Window = Annotated[int | None, _count("ROWS", 3, "The window; by default the period.")]
Neighbors = Annotated[
    int | None, _count("K", 1, "With profile: which neighbour scores; by default the 5th.")
]
Dims = Annotated[
    int | None, _count("R", 1, "With profile: channels an anomaly must span; by default 1.")
]
ModelOption = Annotated[
    Path | None,
    Option("--model", metavar="MODEL", help="What mmpad fit wrote, in place of --train."),
]


def settings_of(
    scoring: Scoring, window: int | None, neighbors: int | None, dims: int | None
) -> "Settings":
    """Return the settings that the options give."""
    if scoring is not Scoring.profile and (neighbors or dims):
        raise ValueError("--neighbors and --dims need --scoring profile.")

    from mmpad_plugin._model import Settings

    given = {"window_size": window, "n_neighbors": neighbors, "n_dims": dims}
    chosen: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return Settings(scoring=scoring.value, contamination="auto", **chosen)


def check_threshold(threshold: float | None) -> None:
    """Refuse NaN and infinity."""
    if threshold is not None and not isfinite(threshold):
        raise ValueError(f"--threshold must be a number; got {threshold}.")


def check_model(model: Path | None, **settled: Any) -> None:
    """Refuse options beside `--model` that the model has settled."""
    given = [f"--{name.replace('_', '-')}" for name, value in settled.items() if value is not None]
    if model is not None and given:
        raise ValueError(f"--model is already fitted, so it takes no {' or '.join(given)}.")
