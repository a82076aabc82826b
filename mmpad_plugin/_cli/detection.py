"""The result of `detect` and `demo`: one ranking over all series, and the forms that it takes."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mmpad_plugin._cli import overview
from mmpad_plugin._cli.messages import printable
from mmpad_plugin._cli.outputs import as_spreadsheet_text, save_picture
from mmpad_plugin._cli.scoring import Scored
from mmpad_plugin._cli.silences import spoken_length
from mmpad_plugin._cli.tables import print_json, print_table
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._reading.table import listed
from mmpad_plugin._series.spelling import spelled
from mmpad_plugin._support.atomic import written_whole

_TEXT_COLUMNS = ("file", "group", "from", "to", "channels", "reason", "most like", "series")
_MOST_CHARTS, _MOST_DOUBTS = 12, 20


@dataclass(frozen=True, eq=False)
class Detection:
    """Each series that was scored, and why others were not."""

    series: list[Scored]
    top: int
    files: list[str]
    failures: list[dict[str, Any]]

    @cached_property
    def ranked(self) -> list[tuple[Scored, dict[str, Any]]]:
        """The strongest anomalies of all, each with its series."""
        every = [(each, anomaly) for each in self.series for anomaly in each.anomalies]
        every.sort(key=lambda pair: (not pair[1]["above_threshold"], -pair[1]["score"]))
        return every[: self.top]

    @property
    def n_anomalies(self) -> int:
        """How many stretches score above their threshold, whether listed or not."""
        return sum(each.facts["n_anomalies"] for each in self.series)

    @cached_property
    def silences(self) -> list[dict[str, Any]]:
        """The silences of all series."""
        return [self._keyed(each) | x for each in self.series for x in each.facts["silences"]]

    def _silences_told(self) -> list[str]:
        """Word the silences, the worst first. Channels that fell silent together share a line."""
        lines: dict[str, list[str]] = {}
        for each in sorted(self.silences, key=lambda x: (not x["too_long"], -(x["seconds"] or 0))):
            start, end = _spelled([each["start_time"], each["end_time"]])
            of = ", ".join(self._short(each[key]) for key in self._keys if each[key])
            end = "the end" if each["ongoing"] else end
            rest = f" of {of}" * bool(of) + f" from {start} to {end}"
            rest += f" ({spoken_length(each['seconds'])})" if each["seconds"] else ""
            rest += ", longer than --max-silence" * each["too_long"]
            lines.setdefault(rest, []).append(each["channel"])
        told = [f"Silence: no data in {listed(names, 5)}{rest}." for rest, names in lines.items()]
        return overview.first(told, _MOST_DOUBTS)

    @property
    def _at_least(self) -> str:
        return "" if all(each.facts["all_counted"] for each in self.series) else "At least "

    @property
    def _worst(self) -> Scored:
        return self.ranked[0][0] if self.ranked else self.series[0]

    @cached_property
    def _keys(self) -> list[str]:
        """The facts that tell the series apart."""
        is_grouped = any(each.facts["group"] is not None for each in self.series)
        return ["file"] * (len(self.files) > 1) + ["group"] * is_grouped

    def _keyed(self, series: Scored) -> dict[str, Any]:
        return {key: series.facts[key] for key in self._keys}

    @cached_property
    def _folder(self) -> str:
        """The folder that holds all the files, with its closing slash."""
        folders = [os.path.join(folder, "") for folder in Path(self.files[0]).parents]
        return next((each for each in folders if all(f.startswith(each) for f in self.files)), "")

    def _short(self, name: str) -> str:
        return name.removeprefix(self._folder)

    @property
    def _subject(self) -> str:
        if len(self.files) == 1:
            return self.files[0]
        return f"{len(self.files):,} files" + f" in {self._folder}" * bool(self._folder)

    def show(self, as_json: bool = False) -> None:
        """Print what was read and what was found."""
        if as_json:
            whole = {
                "rows": sum(each.facts["rows"] for each in self.series),
                "n_anomalies": self.n_anomalies,
                "all_counted": not self._at_least,
                "anomalies": [self._keyed(each) | anomaly for each, anomaly in self.ranked],
                "silences": self.silences,
                "series": [each.facts for each in self.series],
                "failures": self.failures,
            }
            print_json(self._worst.facts | whole)
            return
        print(*self._summary(), "", sep="\n")
        if self.ranked:
            spare = ["neighbor", "most like", *["end", "start", "to"] * ("from" in self._cells)]
            print_table(self._cells, _TEXT_COLUMNS, spare)
        if remark := self._remark():
            print(remark)
        for line in self._silences_told():
            print(printable(line))

    def save(self, tables: dict[str, Path], plot: Path | None, report: Path | None) -> None:
        """Write the files that were asked for."""
        for name, path in tables.items():
            self._save_table(name, path)
        if plot is not None:
            from mmpad_plugin._explain.plot import draw

            save_picture(plot, draw, self._picture(self._worst))
        if report is not None:
            self._save_report(report)

    def _save_table(self, name: str, path: Path) -> None:
        by_file: dict[str, list[pd.DataFrame]] = {}
        for each in self.series:
            rows = each.tables[name]
            keys = {key: as_spreadsheet_text(x or "") for key, x in self._keyed(each).items()}
            table = rows.assign(**keys)[[*keys, *rows]].rename(columns=as_spreadsheet_text)
            by_file.setdefault(each.facts["file"], []).append(table)
        # A file's groups may be interleaved. After a pivot, each counts its own rows from 0.
        tables = [pd.concat(parts) for parts in by_file.values()]
        whole = pd.concat([each.sort_index() if each.index.is_unique else each for each in tables])
        with written_whole(path) as draft:
            whole.to_csv(draft, index=False, errors="replace")

    def _save_report(self, path: Path) -> None:
        from mmpad_plugin._explain.chart import charts, plotly_script
        from mmpad_plugin._support.report import write_page

        shown = list(dict.fromkeys(each for each, _ in self.ranked)) or [self._worst]
        doubts = dict.fromkeys(x for each in self.series for x in each.doubts + each.warnings)
        subject = Path(self.files[0]).name if len(self.files) == 1 else f"{len(self.files):,} files"
        train = self._worst.facts["train"] or self.files[0]
        names = {train: Path(train).name, **{each: self._short(each) for each in self.files}}
        names[self._subject] = subject
        failures = _without_folders((each["cause"] for each in self.failures), names)
        write_page(
            path,
            "detect.html",
            title=f"Anomalies in {subject}",
            verdict=self._verdict(),
            remark=self._remark() if self.ranked else "",
            silences=self._silences_told(),
            failures=overview.first(failures, _MOST_DOUBTS),
            doubts=overview.first(_without_folders(doubts, names), _MOST_DOUBTS),
            cells=self._cells.drop(columns=["neighbor"] * ("most like" in self._cells)),
            text_columns=_TEXT_COLUMNS,
            trained=self._worst.facts["train"] is not None,
            charts=charts(list(map(self._picture, shown[:_MOST_CHARTS]))),
            plotly=plotly_script(),
            summary=_without_folders(self._summary(), names),
            overview=overview.table(self.series, self._short) if len(self.series) > 1 else None,
        )

    def _picture(self, series: Scored) -> Picture:
        """Return the picture of a series, with only the anomalies that made the list."""
        assert series.picture is not None
        ranks = [rank for rank, (each, _) in enumerate(self.ranked, start=1) if each is series]
        findings = series.picture.findings
        findings = replace(findings, anomalies=findings.anomalies[: len(ranks)])
        title = self._short(series.title) if self._keys else ""
        return replace(series.picture, findings=findings, ranks=ranks, title=title)

    def _verdict(self) -> str:
        """Say in one sentence how many anomalies there are, and which is the worst."""
        n_series, count = len(self.series), self.n_anomalies
        if count == 0:
            scope = f" in {n_series:,} series" * (n_series > 1)
            return f"No anomalies{scope}: no row scores above the threshold."
        n_hit = sum(each.facts["n_anomalies"] > 0 for each in self.series)
        scope = f" in {f'{n_hit:,} of ' * (n_hit < n_series)}{n_series:,} series" * (n_series > 1)
        worst, picture = self._cells.iloc[0], self._picture(self._worst)
        opening = f"{count:,} anomalies{scope}. The worst is" if count > 1 else f"1 anomaly{scope},"
        where = listed(list(map(picture.name, picture.findings.anomalies[0].channels)), 3)
        title = picture.title.removeprefix(f"{self._short(self._subject)}, ")
        where += f" ({title})" * bool(title)
        when = f"at {worst['from']}" if worst.get("from") else f"at row {worst.start}"
        why = f": {worst.reason.rstrip('.')}" if worst.get("reason") else ""
        return f"{self._at_least}{opening} in {where} {when}{why}."

    def _remark(self) -> str:
        """Say which of the listed stretches are no anomalies, or that there are more."""
        n_above, n_listed = self.n_anomalies, len(self.ranked)
        if n_listed == 0:
            return "No anomalies: no row scores above the threshold. --all lists the strongest."
        if n_above == 0:
            return "No anomalies: these are the strongest candidates, all under the threshold."
        if n_above > n_listed:
            return f"{self._at_least}{n_above - n_listed:,} more above the threshold: see --top."
        return f"From #{n_above + 1} on they are under the threshold." * (n_above < n_listed)

    def _summary(self) -> list[str]:
        """Describe the one series; or all together, by what is true of any of them."""
        if len(self.series) == 1 and not self.failures:
            return self.series[0].summary
        lines = overview.summary(self._subject, self.series, self._short)
        names = [", ".join(filter(None, (each["file"], each["group"]))) for each in self.failures]
        return lines + [f"Not scored: {listed(names)}"] * bool(names)

    @cached_property
    def _cells(self) -> pd.DataFrame:
        rows = [anomaly for _, anomaly in self.ranked]
        cells = pd.DataFrame({"#": [str(rank + 1) for rank in range(len(rows))]})
        for key in self._keys:
            cells[key] = [self._short(each.facts[key] or "") for each, _ in self.ranked]
        cells["start"], cells["end"] = ([str(row[end]) for row in rows] for end in ("start", "end"))
        if any("start_time" in row for row in rows):
            times = _spelled([row.get(end) for end in ("start_time", "end_time") for row in rows])
            cells["from"], cells["to"] = times[: len(rows)], times[len(rows) :]
        cells["score"] = [f"{row['score']:#.4g}" for row in rows]
        cells["channels"] = [listed(row["channels"], 5) for row in rows]
        if any(row.get("reason") for row in rows):
            cells["reason"] = [row["reason"] for row in rows]
        cells["neighbor"] = [
            str(row["neighbor"]) if row["neighbor"] >= 0 else "none" for row in rows
        ]
        if any("neighbor_time" in row for row in rows):
            cells["most like"] = _spelled([row.get("neighbor_time") for row in rows])
        return cells


def _spelled(times: list[Any]) -> list[str]:
    """Spell times alike, unless files differ in their kind of time or in their zone."""
    together = pd.Series(times)
    if together.dtype != object:
        return spelled(together)
    return ["" if pd.isna(time) else spelled(pd.Series([time]))[0] for time in times]


def _without_folders(lines: Iterable[str], short_names: dict[str, str]) -> list[str]:
    """Put the short names in place of their paths, which tell of the user and the machine."""
    paths = re.compile("|".join(map(re.escape, sorted(short_names, key=len, reverse=True))))
    return [paths.sub(lambda path: short_names[path[0]], line) for line in lines]
