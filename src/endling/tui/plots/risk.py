"""Risk against time and against the threshold, side by side over one key."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from endling.engine.common.estimates import complement
from endling.engine.common.numbers import Floats, Ints
from endling.engine.ensemble.summary import Summary
from endling.engine.ensemble.thresholds import ThresholdRisk
from endling.engine.theory.answers import Exact
from endling.sessions.fitted_risk import FittedRisk
from endling.sessions.time_axis import MODEL_TIME, TimeAxis
from endling.tui.formatting import doubt_text, wording
from endling.tui.plots.chart import chart
from endling.tui.plots.extinction import doubt_band, exact_survival, survival_curve
from endling.tui.plots.layers import Band, Curve, Marks
from endling.tui.plots.picture import Frame, Line, Picture, beside, flowed
from endling.tui.plots.scales import PlotAxis, along_time

_NARROWEST = 24  # a chart that still has a shape
_FEW_LEVELS, _FEWEST_TICKS = 8, 5
_NEARLY_ALL = 0.999
_DECADES_BELOW = 2  # the least simulated risk, to which a log scale follows the doubt


@dataclass(frozen=True)
class RiskChart:
    title: str
    along: PlotAxis
    layers: Sequence[Band | Curve | Marks]
    risks: Floats  # as simulated

    def drawn(self, frame: Frame, log: bool) -> Picture:
        """With its title, and no key."""
        up = PlotAxis(self.title, include=(0,), show=wording.percent)
        if log:
            heights = np.concatenate([np.ravel(y) for e in self.layers for y in e.extent()[1]])
            heights = heights[heights > 0]
            foot = self.risks[self.risks > 0].min(initial=0.01) / 10**_DECADES_BELOW
            ends = max(heights.min(initial=1), foot), heights.max(initial=foot)
            up = PlotAxis(self.title.removeprefix("risk "), "log", ends, cuts=True)
        layers = [dataclasses.replace(each, label="") for each in self.layers]
        return chart(layers, self.along, up, frame)


def _layers(
    x: Floats, risks: Floats, doubt: Band | None, frame: Frame
) -> list[Band | Curve | Marks]:
    layers: list[Band | Curve | Marks] = [doubt] if doubt else []
    if (risks[:, 2] > risks[:, 1]).any():
        layers.append(Band(x, risks[:, 1], risks[:, 2], 0, "95% interval"))
    return [*layers, Curve(x, risks[:, 0], "line0", "fine" if frame.tints else "bold")]


def time_chart(
    summary: Summary,
    exact: Exact | None,
    fitted: FittedRisk | None,
    time: TimeAxis,
    frame: Frame,
    *,
    log_time: bool,
) -> RiskChart:
    x, alive = survival_curve(summary, time, log_time)
    risks = complement(alive.T)
    layers = _layers(x, risks, doubt_band(summary, fitted, time, log_time), frame)
    if truth := exact_survival(summary, exact, time, log_time):
        layers.append(dataclasses.replace(truth, y=1 - truth.y))
    return RiskChart(
        "risk by time", _with_ticks(along_time(time, log_time), time), layers, risks[:, 0]
    )


def threshold_chart(
    curve: ThresholdRisk, fitted: FittedRisk | None, frame: Frame, *, one_path: bool
) -> RiskChart:
    ranges = fitted.by_threshold if fitted else None
    at = rows = _telling(curve, ranges)
    levels = curve.levels[at]
    if one_path or (curve.whole and (abs(np.diff(levels)) == 1).all()):  # it moves only in steps
        at, rows = at.repeat(2)[1:], at.repeat(2)[:-1]
    order = slice(None, None, -1 if curve.rising else 1)
    at, rows = at[order], rows[order]
    x, doubt = curve.levels[at], None
    if ranges is not None:
        doubt = Band(x, ranges[rows, 1], ranges[rows, 2], 1, doubt_text.LABEL)
    layers = _layers(x, curve.risks[rows], doubt, frame)
    if len(levels) <= _FEW_LEVELS:
        layers.append(Marks(levels, curve.risks[np.unique(at), 0], "line0"))
    decades = 0 < 100 * levels.min() < levels.max()
    along = PlotAxis(curve.quantity, "log" if decades else "linear", tight=True, whole=curve.whole)
    if len(levels) > _FEW_LEVELS:
        along = _with_ticks(along, MODEL_TIME)
    return RiskChart("risk by threshold", along, layers, curve.risks[:, 0])


def _telling(curve: ThresholdRisk, ranges: Floats | None) -> Ints:
    """The rows to draw, without a long flat end that would squeeze all the rest."""
    levels, risks = curve.levels, curve.risks[:, :1]
    risks = risks if ranges is None else np.c_[risks, ranges]
    last = min(int((risks.min(axis=1) < _NEARLY_ALL).sum()) or len(levels), len(levels) - 1)
    first = int((risks - risks[0] < 1 - _NEARLY_ALL).all(axis=1).sum()) - 1
    squeezed = 5 * abs(levels[last] - levels[first]) < abs(levels[last] - levels[0])
    return np.arange(first if squeezed and last - first > _FEW_LEVELS else 0, last + 1)


def _with_ticks(along: PlotAxis, of: TimeAxis) -> PlotAxis:
    """A narrow chart would be left with only one."""
    return dataclasses.replace(
        along, ticks=lambda low, high, most: of.ticks(low, high, max(most + 2, _FEWEST_TICKS))
    )


def risk_picture(
    charts: Sequence[RiskChart], frame: Frame, notes: Sequence[Line], *, log: bool
) -> Picture:
    """It fills the frame, and where there is no room beside the first, a frame for each chart."""
    keys = {each.label: each.key(frame) for one in charts for each in one.layers if each.label}
    foot = flowed([*keys.values(), *notes], frame.width, 2)
    room, width = frame.less(len(foot)), (frame.width - 1) // 2
    if len(charts) < 2 or width < _NARROWEST:
        return [line for each in charts for line in (*each.drawn(room, log), *foot)]
    gap = 1 + 2 * (width > 2 * _NARROWEST)
    left, right = (
        each.drawn(dataclasses.replace(room, width=(frame.width - gap) // 2), log)
        for each in charts
    )
    return beside(left, right, (frame.width - gap) // 2 + gap) + foot
