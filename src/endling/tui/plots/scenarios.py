"""Each scenario's risk against time."""

from collections.abc import Sequence

from endling.sessions.analyses.comparison import Comparison
from endling.tui.formatting import wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.chart import chart
from endling.tui.plots.layers import Curve
from endling.tui.plots.picture import Frame, Picture
from endling.tui.plots.scales import PlotAxis, along_time


def scenarios_picture(comparison: Comparison, inks: Sequence[str], frame: Frame) -> Picture:
    rows, time, layers = comparison.scenarios, comparison.axis, []
    names = shortened((each.name for each in rows), max(frame.width // 4, 10))
    for k, (row, ink) in enumerate(zip(rows, inks, strict=True)):
        times, risks = comparison.curve(row)
        at = 1 - 0.15 * (k % 5)
        layers.append(Curve(times, risks[:, 0], ink, "fine", tag=names[row.name], tag_at=at))
    x = along_time(time, comparison.endless)
    y = PlotAxis("risk of extinction", include=(0,), show=wording.percent)
    return chart(layers, x, PlotAxis(y.label, "log10") if comparison.split else y, frame)
