"""The Risk tab's figures: by time, and by threshold."""

from collections.abc import Sequence

import numpy as np

from endling.engine.common.estimates import Estimate, known
from endling.engine.common.numbers import Floats, round_step
from endling.engine.ensemble.summary import Summary
from endling.engine.ensemble.thresholds import ThresholdRisk
from endling.engine.theory.answers import Exact
from endling.sessions.fitted_risk import FittedRisk
from endling.sessions.time_axis import TimeAxis
from endling.tui.formatting import doubt_text, wording
from endling.tui.plots.picture import Line, Picture, length, table


def _by_when(time: float, axis: TimeAxis) -> str:
    return wording.risk_label(time, axis).replace("extinct", "").strip()


def event(curve: ThresholdRisk, until: float, axis: TimeAxis) -> str:
    """What the risk by threshold is the chance of."""
    either, verb = "extinct, or " * curve.or_extinct, "rises" if curve.rising else "falls"
    return f"{either}{curve.quantity} {verb} to threshold {_by_when(until, axis)}"


def aligned(rows: Sequence[Line], width: int) -> list[Picture]:
    """Each row's lines. Where room is short the exact values go, but a range never does."""
    lines = table(rows)
    if any(length(each) > width for each in lines):
        lines = table([[cell for cell in row if cell[1] != "good"] for row in rows])
    if all(length(each) <= width or len(each) < 3 for each in lines):
        return [[each] for each in lines]
    return [[each[:2], [(" " * length(each[:1]), ""), *each[2:]]] for each in lines]


def _at(rows: Floats | None, row: int) -> Estimate | None:
    return None if rows is None else known(rows[row])


def _range(fitted: FittedRisk | None, ends: Estimate | None) -> Line:
    if not (fitted and fitted.p_extinct):
        return []
    return [(doubt_text.ends(fitted, ends), "warning" * bool(fitted.caveat))]


def heading(fitted: FittedRisk | None, forecast: bool) -> list[Line]:
    if not (fitted and fitted.p_extinct):
        return []
    middle = "mean risk" if forecast else "at the best fit"
    return [[("", ""), (middle, "dim"), (doubt_text.LABEL.removeprefix("range "), "dim")]]


def time_rows(
    summary: Summary,
    until: float,
    exact: Exact | None,
    fitted: FittedRisk | None,
    axis: TimeAxis,
    count: int,
) -> list[Line]:
    truths = exact.survival if exact and not summary.rare else None  # near 1, it has no digits
    show = wording.number if summary.rare else wording.percent
    picks = np.unique(np.linspace(0, len(summary.grid) - 1, count + 1).round().astype(int))
    risks, ranges = summary.risks, fitted.by_time if fitted else None
    found = [
        (
            float(summary.grid[k]),
            _at(risks, k),
            _at(ranges, k),
            None if truths is None or 0 < 1 - truths[k] < 1e-8 else 1 - float(truths[k]),
        )
        for k in picks[picks > 0]
        if summary.grid[k] < until
    ]
    last = fitted.p_extinct if fitted else None
    found.append((until, summary.p_extinct, last, exact.p_extinct if exact else None))
    rows = []
    for time, risk, ends, truth in found:
        figure = wording.estimate(risk) if summary.rare else wording.risk(risk)
        rows.append([(_by_when(time, axis), "dim"), (figure, ""), *_range(fitted, ends)])
        if truth is not None and (truth or not exact or not exact.p_extinct):  # not by rounding
            rows[-1].append((f"exact {show(max(truth, 0), 4)}", "good"))
    return rows


def threshold_rows(curve: ThresholdRisk, fitted: FittedRisk | None, count: int) -> list[Line]:
    """The first level, and about so many round ones across those where the risk changes."""
    levels, risks = curve.levels, curve.risks[:, 0]
    first = int((risks == risks[0]).sum()) - 1
    last = min(int((risks < 0.99).sum()), len(risks) - 1)
    picks = np.arange(first, last + 1)
    if len(picks) > count:
        steps = levels[picks] / round_step(abs(levels[last] - levels[first]) / count)
        picks = picks[np.isclose(steps, steps.round(), 0, 1e-6)]
    ranges = fitted.by_threshold if fitted else None
    return [
        [
            (f"{curve.test} {wording.number(levels[k], 6)}", "dim"),
            (wording.risk(_at(curve.risks, k)), ""),
            *_range(fitted, _at(ranges, k)),
        ]
        for k in sorted({0, *picks.tolist()})
    ]
