"""`mmpad demo`: plant an anomaly and find it."""

from mmpad_plugin._cli.detect import PlotOption, ReportOption, check_picture
from mmpad_plugin._cli.outputs import check_outputs
from mmpad_plugin._cli.settings import Scoring, ScoringOption


def demo(
    plot: PlotOption = None, report: ReportOption = None, scoring: ScoringOption = None
) -> None:
    """Make eight channels with an anomaly in one of them, and find it."""
    check_picture(plot)
    check_outputs({"--plot": plot, "--report": report}, [])

    import pandas as pd

    from mmpad_plugin._backends import Compute
    from mmpad_plugin._cli.detection import Detection
    from mmpad_plugin._cli.scoring import Request, score
    from mmpad_plugin._model import Settings
    from mmpad_plugin._reading.series import SeriesFile
    from mmpad_plugin.datasets import make_k_of_n

    data = make_k_of_n(spans=(1,), n_channels=8)
    names = [f"sensor {number}" for number in range(1, 9)]
    series = SeriesFile("A generated series", pd.DataFrame(data.X, columns=names))
    request = Request(
        Settings(scoring=(scoring or Scoring.multiview).value, contamination="auto"), top=3
    )
    scored = score(series, None, request, Compute(verbose=True))
    found = Detection([scored], request.top, [series.name], failures=[])
    found.save(None, plot, report)
    found.show()

    [(start, end, [channel])] = data.anomalies
    planted = f"rows {start} to {end} of {names[channel]}"
    if not any(
        first["start"] < end and start < first["end"] and first["channels"][0] == names[channel]
        for first in scored.anomalies[:1]
    ):
        raise ValueError(f"The anomaly was planted in {planted}, and did not come first.")
    print(f"\nFound: the anomaly was planted in {planted}.")
