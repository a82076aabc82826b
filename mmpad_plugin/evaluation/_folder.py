"""A comparison on disk: TSB-AD's layout, and a record of what each result was made from."""

import json
import shutil
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._support.atomic import written_whole
from mmpad_plugin.evaluation._f_scores import F_SCORES
from mmpad_plugin.evaluation._jobs import Job, Outcome

FORMAT_VERSION = 1
_MARKER = "comparison.json"
_OWN_NAMES = ("records", "perturbed", "report", "summary", "per-file", "failures", "robustness")
_DRAFT_SECONDS = 3600


class Folder:
    """The only code that reads or writes a comparison's files."""

    def __init__(self, path: Path, detectors: Iterable[str]) -> None:
        self.path = path
        marker = path / _MARKER
        if marker.exists():
            _check_version(marker)
        else:
            ours = {*_OWN_NAMES, *map(on_disk, detectors)}
            for taken in sorted(entry for entry in path.glob("*") if entry.stem in ours):
                raise FileExistsError(
                    f"{taken} would be overwritten, and is not from a comparison. "
                    "Choose another output folder."
                )
            _write_json(marker, {"format_version": FORMAT_VERSION})
        for draft in list(path.rglob(".draft-????????*")):  # left by a killed run
            if draft.stat().st_mtime < time.time() - _DRAFT_SECONDS:
                shutil.rmtree(draft, ignore_errors=True)
                draft.unlink(missing_ok=True)

    def earlier(self, job: Job) -> Outcome | None:
        """Return as much of the stored outcome as holds for `job`: all, the scores, or nothing."""
        record, timeout = self._record(job), job.timeout or np.inf
        if record and record["timed_out"] and timeout <= record["timeout"]:
            return Outcome(cause=record["cause"], timed_out=True)
        if not record or record["cause"] or record["seconds"] > timeout:
            return None
        try:
            scores = np.load(self._scores_path(job))
        except (OSError, ValueError, EOFError):
            return None
        if scores.shape != (job.file.n_rows,):
            return None
        lacks_some = job.all_metrics and not set(F_SCORES) <= set(record["metrics"])
        is_stale = lacks_some or record["window_rule"] != job.window_rule
        return Outcome(scores, record["seconds"], None if is_stale else record["metrics"])

    def save(self, job: Job, outcome: Outcome) -> None:
        """Store an outcome. The record goes first and returns last, so it never lies."""
        record, scores = self._record_path(job), self._scores_path(job)
        record.unlink(missing_ok=True)
        if outcome.scores is None:
            scores.unlink(missing_ok=True)
        else:
            scores.parent.mkdir(parents=True, exist_ok=True)
            with written_whole(scores) as draft:
                np.save(draft, outcome.scores)
        facts = {key: value for key, value in outcome._asdict().items() if key != "scores"}
        settings = {"window_rule": job.window_rule, "timeout": job.timeout}
        _write_json(record, {"scored_from": job.scored_from, **settings, **facts})

    def write_metrics(self, outcomes: list[tuple[Job, Outcome]]) -> None:
        """Write a `NAME.csv` for each detector under each disturbance."""
        columns = ["file", "Time", "AUC-PR", "AUC-ROC", "VUS-PR", "VUS-ROC"]
        columns += F_SCORES * outcomes[0][0].all_metrics
        tables: dict[Path, list[dict[str, Any]]] = {}
        for job, outcome in outcomes:
            rows = tables.setdefault(self._run_path(job) / f"{on_disk(job.detector.name)}.csv", [])
            if outcome.metrics:
                rows.append({"file": job.file.name, "Time": outcome.seconds, **outcome.metrics})
        for name, rows in tables.items():
            self.write_table(name, pd.DataFrame(rows, columns=columns))

    def write_table(self, name: str | Path, table: pd.DataFrame) -> None:
        """Write a table whose text no spreadsheet will take for a formula."""
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with written_whole(path) as draft:
            safe = table.rename(columns=_inert).map(_inert)
            safe.to_csv(draft, index=False, errors="replace")

    def _record(self, job: Job) -> dict[str, Any] | None:
        try:
            record = json.loads(self._record_path(job).read_bytes())
            return record if record["scored_from"] == json.loads(_json(job.scored_from)) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def _run_path(self, job: Job) -> Path:
        return Path("perturbed", str(job.disturbance)) if job.disturbance else Path()

    def _scores_path(self, job: Job) -> Path:
        folder = self.path / self._run_path(job) / on_disk(job.detector.name)
        return folder / f"{job.file.stem}.npy"

    def _record_path(self, job: Job) -> Path:
        folder = self.path / self._run_path(job) / "records" / on_disk(job.detector.name)
        return folder / f"{job.file.stem}.json"


def on_disk(detector: str) -> str:
    """Return the name of a detector's files."""
    return detector.replace(":", "_")  # Windows allows no colon


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _json(value: Any) -> str:
    return json.dumps(value, indent=1, default=repr)


def _write_json(path: Path, value: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with written_whole(path) as draft:
        draft.write_text(_json(value) + "\n", encoding="utf-8")


def _check_version(marker: Path) -> None:
    try:
        version = int(json.loads(marker.read_bytes())["format_version"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{marker} is not a comparison's. Choose another output folder.") from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{marker.parent} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mmpad-plugin, or choose another output folder."
        )
