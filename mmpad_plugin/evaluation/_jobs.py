"""One detector on one file: the unit that is run, stored and resumed."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from mmpad_plugin.adapters.baselines import Detector
from mmpad_plugin.evaluation._disturbances import Disturbance
from mmpad_plugin.evaluation._f_scores import f_scores
from mmpad_plugin.evaluation._files import LabelledFile, Series
from mmpad_plugin.evaluation._vus import checked_scores, metric_window, vus
from mmpad_plugin.evaluation._worker import DetectorError, DetectorTimeoutError, Worker


class Outcome(NamedTuple):
    """Scores with their time and metrics, or the cause of there being none."""

    scores: np.ndarray | None = None
    seconds: float | None = None
    metrics: dict[str, float] | None = None
    cause: str | None = None
    timed_out: bool = False


@dataclass(frozen=True)
class Job:
    """A detector, a file, and how to disturb and measure it."""

    detector: Detector
    file: LabelledFile
    disturbance: Disturbance | None
    timeout: float | None
    window_rule: str
    all_metrics: bool

    @property
    def scored_from(self) -> dict[str, Any]:
        """All that the scores depend on."""
        return {
            "detector": asdict(self.detector),
            "series": self.file.digest,
            "train_size": self.file.train_size if self.detector.trains else None,
            "disturbance": self.disturbance,
        }

    def run(self, series: Series, worker: Worker, earlier: Outcome | None) -> Outcome:
        """Score the series, unless `earlier` holds its scores, and measure them."""
        try:
            scores, seconds = earlier[:2] if earlier else self._score(series.values, worker)
            checked = checked_scores(np.asarray(scores), len(series.labels))
        except (DetectorError, ValueError) as error:
            return Outcome(cause=str(error), timed_out=isinstance(error, DetectorTimeoutError))
        return Outcome(checked, seconds, self._measure(series, checked))

    def _score(self, values: np.ndarray, worker: Worker) -> tuple[np.ndarray, float]:
        train_size = self.file.train_size
        if self.detector.trains and not train_size:
            raise DetectorError(
                "Needs a training prefix: put tr_N in the name, or give --train-size."
            )
        train = values[:train_size] if self.detector.trains else None
        if self.disturbance:
            values = self.disturbance.apply(values, self.file.name)
        return worker.score(self.detector, values, train, self.timeout)

    def _measure(self, series: Series, scores: np.ndarray) -> dict[str, float]:
        vus_roc, vus_pr = vus(series.labels, scores, metric_window(series.values, self.window_rule))
        metrics = {
            "AUC-PR": float(average_precision_score(series.labels, scores)),
            "AUC-ROC": float(roc_auc_score(series.labels, scores)),
            "VUS-PR": vus_pr,
            "VUS-ROC": vus_roc,
        }
        return metrics | f_scores(series.labels, scores) if self.all_metrics else metrics
