"""A scoring's memory and its incidents together. `Stream` and `mmpad watch` each hold one."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._model import Model, Settings
from mmpad_plugin._multiview.live import MultiviewArrivals
from mmpad_plugin._multiview.live.levels import CALM, THRESHOLD
from mmpad_plugin._multiview.reasons import Account
from mmpad_plugin._profile.memory import ProfileArrivals
from mmpad_plugin._profile.scores import ProfileScoring
from mmpad_plugin._scoring import Arrivals
from mmpad_plugin._series import Series
from mmpad_plugin._series.resolution import rows_for_a_neighbor
from mmpad_plugin._stream.incidents import Incidents, Turn
from mmpad_plugin._support.checks import check_whole

# Normal rows pass the fitted windows' highest score now and then, but seldom by this much.
_MARGIN, _ROUNDING = 0.25, 1e-6
_RISE = 16
# An incident is much worse at twice the distance. The profile's score is a distance squared.
_WORSE, _UNSURPASSED = 2.0, 1e300
_ROWS_A_PIECE, _ROWS_REFITTED = 256, 4096


class Event(NamedTuple):
    """A turn of an incident and, if it is an alert, its cause."""

    turn: Turn
    channels: list[Any]  # by name, or else by position; worst first
    reason: str


@dataclass(eq=False)
class Monitor:
    """Scores arriving rows, and says when incidents open, get worse and end."""

    arrivals: Arrivals
    incidents: Incidents
    n_channels: int
    names: list[str] | None
    window: int
    history: int | None

    @classmethod
    def after(cls, model: Model, history: int | None) -> "Monitor":
        """Start at the end of a model's rows."""
        if model.stride > 1:
            raise ValueError(
                f"The budget made this detector keep one row in {model.stride}, so it cannot "
                "score each new row. Fit with budget=None."
            )
        if history is not None:
            history = check_whole("history", history, rows_for_a_neighbor(model.window) + 1)
        series = model.series
        # Multiview puts arriving rows on a grid of its own.
        train, _ = (model.in_order if model.scoring.name == "multiview" else model.on_grid)(series)
        arrivals = model.scoring.arrivals(train, history)
        if isinstance(arrivals, MultiviewArrivals):
            incidents = Incidents(THRESHOLD, CALM, _WORSE, _RISE)
            history = arrivals.n_kept
        else:
            incidents = _profile_incidents(model)
        return cls(arrivals, incidents, series.values.shape[1], series.names, model.window, history)

    @property
    def scoring(self) -> str:
        """The name of the scoring."""
        return "multiview" if isinstance(self.arrivals, MultiviewArrivals) else "profile"

    def take(
        self, rows: Series, bands: list[np.ndarray] | None = None
    ) -> tuple[np.ndarray, list[Event]]:
        """Score the next rows. Return their scores, and what became of incidents in them.

        Multiview adds to `bands` the band of each piece of the rows, in turn.
        """
        arrivals, n_rows, done = self.arrivals, len(rows), 0
        scores, events = np.empty(n_rows), []
        while done < n_rows:
            first, is_all = arrivals.n_rows, done == 0 and n_rows <= _ROWS_A_PIECE
            found = levels = arrivals.score(rows if is_all else rows[done : done + _ROWS_A_PIECE])
            if isinstance(arrivals, MultiviewArrivals):
                levels = arrivals.levels
                if bands is not None:
                    bands.append(arrivals.band())
            for turn in self.incidents.follow(first, found, levels):
                events.append(self._explained(turn, first))
            scores[done : done + len(found)] = found
            done += len(found)
        return scores, events

    def mind_the_seam(self, rows: Series) -> None:
        """Let no alert come of the join to `rows`, which may not follow on from the fitted ones."""
        arrivals = self.arrivals
        if not isinstance(arrivals, MultiviewArrivals):
            self.incidents.first_row = self.window - 1
        elif arrivals.history.clock is None or rows.times is None:  # or their times will tell
            arrivals.interrupt()

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        parts = {"arrivals": self.arrivals.stored(), "incidents": asdict(self.incidents)}
        return {**vars(self), **parts, "scoring": self.scoring}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Monitor":
        """Undo `stored`."""
        arrivals: Arrivals
        incidents = Incidents(**stored["incidents"])
        if stored["scoring"] == "multiview":
            if "since" not in stored["arrivals"]:  # No level on the new scale is known to be worse.
                incidents.told, incidents.levels = _UNSURPASSED, [_UNSURPASSED]
            arrivals = MultiviewArrivals.restored(stored["arrivals"])
        else:
            arrivals = ProfileArrivals.restored(stored["arrivals"])
        plain = (stored[name] for name in ("n_channels", "names", "window", "history"))
        return cls(arrivals, incidents, *plain)

    @classmethod
    def of_format_1(cls, stored: dict[str, Any]) -> "Monitor":
        """Open a profile's stream that has no threshold. Its oldest rows give it one."""
        rows, window = stored["rows"], stored["window"]
        settings = Settings(window, stored["n_neighbors"], stored["rank"], stored["sorting"])
        oldest = Series(rows[: max(_ROWS_REFITTED, 4 * window)])
        try:
            plan = settings.resolve(oldest.values, None)[1]
            scoring, scores = ProfileScoring.fit(oldest, plan, Compute("numba", 1))
            incidents = _profile_incidents(Model(oldest, scoring, 1, scores, 0.0))
        except ValueError:  # They are mostly gaps. Then a window alerts if no other is like it.
            incidents = Incidents(0.5, window, _WORSE**2, window)
        arrivals = ProfileArrivals.restored(stored)
        return cls(arrivals, incidents, rows.shape[1], stored["names"], window, stored["history"])

    def _explained(self, turn: Turn, first: int) -> Event:
        arrivals = self.arrivals
        if turn.kind == "end":
            return Event(turn, [], "")
        if isinstance(arrivals, MultiviewArrivals):
            channels, account = arrivals.cause(turn.row - first, self.names)
        else:
            from mmpad_plugin._explain.blame import blame_latest  # which needs pandas

            rows, n_later = arrivals.stored()["rows"], arrivals.n_rows - 1 - turn.row
            channels = blame_latest(rows[: max(len(rows) - n_later, 0)], self.window)
            account = Account()
        names = self.names or range(self.n_channels)
        return Event(turn, [names[at] for at in channels], account.reason)


def _profile_incidents(model: Model) -> Incidents:
    highest, typical = model.scoring.stored()["highest"], np.median(model.scores)
    threshold = float(highest + max(_MARGIN * (highest - typical), _ROUNDING))
    return Incidents(threshold, model.window, _WORSE**2, model.window)
