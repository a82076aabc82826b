"""`mmpad leaderboard`: from the downloaded benchmark to the two files of an entry."""

import shutil
import time
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmpad_plugin._cli.compare import Scheduler, Settings, parsed_settings, warn_of_failures
from mmpad_plugin._support.atomic import written_whole

_TRACKS = {"Uni": "TSB-AD-U", "Multi": "TSB-AD-M"}


def leaderboard(
    datasets: Annotated[
        Path, Argument(metavar="DIR", help="The folder with TSB-AD-U, TSB-AD-M and File_List.")
    ],
    out: Annotated[Path, Option(metavar="FOLDER", help="Where results go. A run resumes from it.")],
    detector: Annotated[
        str, Option(metavar="NAME", help="Any one name that compare takes.")
    ] = "MMPAD_MV_Semi",
    uni_files: Annotated[
        Path | None, Option(metavar="LIST.csv", help="Default: DIR/File_List/TSB-AD-U-Eva.csv.")
    ] = None,
    multi_files: Annotated[
        Path | None, Option(metavar="LIST.csv", help="Default: DIR/File_List/TSB-AD-M-Eva.csv.")
    ] = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
) -> None:
    """Write Uni_NAME.csv and Multi_NAME.csv for TSB-AD's leaderboard."""
    start = time.monotonic()
    from mmpad_plugin.evaluation import compare
    from mmpad_plugin.evaluation._folder import on_disk

    lists = _file_lists(datasets, {"Uni": uni_files, "Multi": multi_files})
    name = on_disk(detector.strip())
    incomplete = []
    for track, files in lists.items():
        comparison = compare(
            datasets / _TRACKS[track],
            [detector],
            out / track,
            files=files,
            settings=parsed_settings(settings or []),
            all_metrics=True,
            scheduler=scheduler,
            verbose=True,
        )
        warn_of_failures(comparison)
        entry = out / f"{track}_{name}.csv"
        if len(comparison.failures):
            incomplete.append(f"{entry.name} (see {out / track / 'failures.csv'})")
            continue
        with written_whole(entry) as draft:
            shutil.copyfile(out / track / f"{name}.csv", draft)
        means = comparison.summary.iloc[0]
        print(f"{entry}: mean VUS-PR {means['VUS-PR']:.4f}, files {means['files']}")
    if incomplete:
        raise ValueError(
            f"An entry needs every listed file, so nothing went to {' or '.join(incomplete)}."
        )
    print(f"Took {time.monotonic() - start:,.0f} s in all.")


def _file_lists(datasets: Path, given: dict[str, Path | None]) -> dict[str, Path]:
    """Return the list of each track that was downloaded, checked before any work starts."""
    from mmpad_plugin.evaluation._files import find_files

    absent = [track for track, folder in _TRACKS.items() if not (datasets / folder).is_dir()]
    if len(absent) == len(_TRACKS):
        raise FileNotFoundError(
            f"{datasets} has neither TSB-AD-U nor TSB-AD-M. Give the folder that holds them."
        )
    lists = {}
    for track, folder in _TRACKS.items():
        if track in absent:
            warnings.warn(f"{datasets} has no {folder}, so that track is left out.", stacklevel=1)
            continue
        lists[track] = given[track] or datasets / "File_List" / f"{folder}-Eva.csv"
        if not (given[track] or lists[track].is_file()):
            raise FileNotFoundError(
                f"{lists[track]} is missing. It is in TSB-AD's repository, under Datasets; "
                f"or name another list with --{track.lower()}-files."
            )
        find_files(datasets / folder, lists[track])
    return lists
