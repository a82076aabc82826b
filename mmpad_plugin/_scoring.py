"""What the model asks of a scoring. `_profile` and `_multiview` are the two."""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._series import Series


class Plan(NamedTuple):
    """The settings, resolved for one series. Rows are counted as the scoring receives them."""

    window: int
    rank: int
    n_neighbors: int
    sorting: str
    smoothing: str
    n_normal: int | None = None  # so many leading rows are known to be normal
    controls: dict[str, Any] | None = None  # multiview's, as `Controls` has them


class Arrivals(Protocol):
    """The memory of a stream."""

    @property
    def n_rows(self) -> int:
        """How many rows have arrived."""

    def score(self, rows: Series) -> np.ndarray:
        """Take in `rows` or the first few, and score each from itself and the rows before it."""

    def stored(self) -> dict[str, Any]:
        """Return the plain values from which it carries on."""


class Scoring(Protocol):
    """All that a fit measured. It never changes, and holds no copy of the series."""

    name: ClassVar[str]

    @property
    def plan(self) -> Plan:
        """What it was fitted with."""

    @classmethod
    def fit(cls, series: Series, plan: Plan, compute: Compute) -> tuple["Scoring", np.ndarray]:
        """Measure a series, and score each of its rows."""

    def score(self, train: Series, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against the fitted ones, themselves or both, on the scale of the fit."""

    def threshold(self, scores: np.ndarray) -> float:
        """Return the score that ordinary rows stay under, given those of the fitted rows."""

    def arrivals(self, train: Series, history: int | None) -> Arrivals:
        """Start to score the rows that follow the fitted ones, remembering `history` at most."""

    def stored(self) -> dict[str, Any]:
        """Return all but the plan as dicts, lists, numbers, strings and arrays."""

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "Scoring":
        """Undo `stored`."""
