"""From outcomes to tables whose means are over the same files for every detector."""

from dataclasses import asdict, dataclass, field
from functools import cached_property

import pandas as pd

from mmpad_plugin.evaluation._jobs import Job, Outcome
from mmpad_plugin.evaluation._published import Published

# Results that agree this far are tied: published tables were rounded on their way to text.
TIED_DECIMALS = 9


@dataclass
class Results:
    """A run's outcomes. Read the tables only once all are in."""

    detectors: list[str]
    published: Published
    outcomes: list[tuple[Job, Outcome]] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)

    @cached_property
    def files(self) -> pd.DataFrame:
        """The facts of each file that could be read."""
        files = dict.fromkeys(job.file for job, _ in self.outcomes)
        return pd.DataFrame(map(asdict, files)).set_index("name").rename_axis("file")

    @cached_property
    def per_file(self) -> pd.DataFrame:
        """VUS-PR by file and detector."""
        return self._by_file("VUS-PR", self.published.vus_pr)

    @cached_property
    def shared(self) -> pd.DataFrame:
        """The part of `per_file` that means are taken over, best detector first.

        A detector with no result at all, or a published method with gaps, would take files from
        all the others, so it is left out instead.
        """
        ran = self.per_file[self.detectors].dropna(axis=1, how="all")
        files = ran.dropna().index if len(ran.columns) else ran.index[:0]
        if len(in_tables := files[files.isin(self.published.vus_pr.index)]):
            files = in_tables
        table = self.per_file.loc[files].dropna(axis=1).dropna(axis=1, how="all")
        return table[table.mean().sort_values(ascending=False, kind="stable").index]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each detector's means over the shared files."""
        shared = self.shared
        seconds = self._by_file("seconds", self.published.seconds).reindex_like(shared)
        columns = {
            "VUS-PR": shared.mean(),
            "rank": shared.round(TIED_DECIMALS).rank(axis=1, ascending=False).mean(),
            "seconds": seconds.sum(skipna=False),
            "files": len(shared),
            "published": ~shared.columns.isin(self.detectors),
        }
        return pd.DataFrame(columns, index=shared.columns).rename_axis("detector")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The cause of each missing result."""
        rows = [(file, "all", "", cause) for file, cause in self.unreadable.items()]
        rows += [
            (job.file.name, job.detector.name, str(job.disturbance or ""), outcome.cause)
            for job, outcome in self.outcomes
            if outcome.cause
        ]
        return pd.DataFrame(rows, columns=["file", "detector", "disturbance", "cause"])

    @cached_property
    def robustness(self) -> pd.DataFrame:
        """Mean VUS by disturbance, over the files that have every result. Empty if none was run."""
        keys = ["detector", "disturbance", "strength", "seed"]
        runs = self._runs[self._runs["detector"].isin(self.shared.columns)]
        runs = runs[runs["file"].isin(self.shared.index)]
        runs = runs[~runs["file"].isin(runs.loc[runs["VUS-PR"].isna(), "file"])]
        if (runs["disturbance"] == "none").all():
            runs = runs[:0]
        means = runs.groupby(keys, sort=False)[["VUS-PR", "VUS-ROC"]].mean()
        table = means.assign(files=runs["file"].nunique()).reset_index()
        best_first = self.shared.columns.get_indexer(table["detector"]).argsort(kind="stable")
        return table.iloc[best_first].reset_index(drop=True)

    @cached_property
    def notes(self) -> list[str]:
        """What the means leave out."""
        notes = []
        n_files = len(self.files) + len(self.unreadable)
        if len(self.shared) < n_files:
            notes.append(
                f"Means are over {len(self.shared)} of {n_files} files: "
                "the others lack a result from at least one detector or table."
            )
        if left_out := [name for name in self.per_file if name not in self.shared]:
            notes.append(f"Left out for lack of results on these files: {', '.join(left_out)}.")
        return notes

    @cached_property
    def _runs(self) -> pd.DataFrame:
        rows = [
            (
                job.file.name,
                job.detector.name,
                *(job.disturbance or ("none", 0, 0)),
                outcome.seconds,
                *map((outcome.metrics or {}).get, ("VUS-PR", "VUS-ROC")),
            )
            for job, outcome in self.outcomes
        ]
        measures = ["seconds", "VUS-PR", "VUS-ROC"]
        keys = ["file", "detector", "disturbance", "strength", "seed"]
        return pd.DataFrame(rows, columns=keys + measures).astype(dict.fromkeys(measures, float))

    def _by_file(self, measure: str, published: pd.DataFrame) -> pd.DataFrame:
        clean = self._runs[self._runs["disturbance"] == "none"]
        table = clean.pivot(index="file", columns="detector", values=measure)[self.detectors]
        return table.join(published).reindex(self.files.index).rename_axis(columns=None)
