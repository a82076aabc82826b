"""`mmpad fit`: learn from normal rows once, for `detect` and `watch` to use again and again."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmpad_plugin._cli.inputs import warn_of_labels
from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.reading import File, reads_files
from mmpad_plugin._cli.rules import Rules, rules_of, takes_controls
from mmpad_plugin._cli.settings import Dims, Neighbors, Scoring, ScoringOption, Window, settings_of
from mmpad_plugin._reading import ReadOptions


@reads_files
@takes_controls
def fit(
    file: File,
    out: Annotated[Path, Option(metavar="MODEL", help="The file to write.", show_default=False)],
    scoring: ScoringOption = None,
    window: Window = None,
    neighbors: Neighbors = None,
    dims: Dims = None,
    *,
    controls: Rules,
    reading: ReadOptions,
) -> None:
    """Fit normal data, and write a model for detect and watch."""
    check_outputs({"--out": out}, [file, *(controls["ignore"] or [])])
    rules = rules_of(controls, reading)
    settings = settings_of(scoring or Scoring.multiview, window, neighbors, dims)

    from mmpad_plugin._cli.model_file import fit_file

    series, fitted = fit_file(file, reading, settings, rules)
    warn_of_labels(series)
    fitted.save(out)
    model = fitted.model
    print(*series.describe(), sep="\n")
    print(
        f"Scoring: {model.scoring.name}, window {model.window:,}, threshold {model.threshold:.4g}"
    )
    print(f"Wrote {out}")
