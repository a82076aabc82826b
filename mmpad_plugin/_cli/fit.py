"""`mmpad fit`: learn from normal rows once, for `detect` and `watch` to use again and again."""
# ruff: noqa: B008 (typer takes each option's declaration from its default)

from pathlib import Path

from mmpad_plugin._cli.fitting import Fitting, fits
from mmpad_plugin._cli.options import FILE, option, reads_files
from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._reading import ReadOptions


@reads_files
@fits
def fit(
    file: str = FILE,
    out: Path = option("MODEL", "The file to write.", ...),
    *,
    fitting: Fitting,
    reading: ReadOptions,
) -> None:
    """Fit normal data, and write a model for detect and watch."""
    check_outputs([file, *fitting.ignore], out=out)
    rules = fitting.rules(reading)

    from mmpad_plugin._cli.normal import described, fit_file, warn_of_labels

    series, fitted = fit_file(file, reading, fitting.settings(rules), rules)
    warn_of_labels(series)
    fitted.save(out)
    print(*series.describe(), described(fitted.model), f"Wrote {out}", sep="\n")
