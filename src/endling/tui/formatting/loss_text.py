"""A model's losses in words, shared by the app and the commands."""

import math
from collections.abc import Iterable

from endling.engine.common.estimates import known
from endling.engine.ensemble.losses import Losses
from endling.engine.ensemble.ranking import mean_remaining
from endling.engine.ensemble.step_error import Doubt
from endling.engine.ensemble.summary import Summary
from endling.engine.planning.settings import Settings
from endling.sessions.time_axis import TimeAxis
from endling.tui.formatting import time_text, wording

Row = tuple[str, str, str]


def _risk_label(until: float, axis: TimeAxis) -> str:
    return "ever lost" if until == math.inf else f"lost by {axis.text(until)}"


def risk(losses: Losses, loss: int) -> str:
    return wording.risk(known(losses.p_lost[loss]))


def _median_time(losses: Losses, loss: int, until: float) -> str:
    if median := known(losses.log10_median_time[loss]):
        return wording.estimate(median, wording.duration)
    if losses.p_lost[loss, 2] < 0.5:
        return "never" if until == math.inf else f"more than {wording.number(until, 6)}"
    return "unknown"


def ranking(
    losses: Losses, order: Iterable[int], until: float, doubt: Doubt | None, axis: TimeAxis
) -> list[Row]:
    """A heading, and each one's name, risk and median time."""
    marks = {(b.figure, b.name): f" ! step {b.amount}" for b in (doubt.biases if doubt else ())}
    rows = [("most at risk", _risk_label(until, axis), time_text.heading("median time", axis))]
    for k in order:
        name, time = losses.names[k], _median_time(losses, k, until)
        time += marks.get(("log10_median_time", name), "")
        rows.append((name, risk(losses, k) + marks.get(("p_lost", name), ""), time))
    return rows


def remaining_label(settings: Settings, ended: bool, axis: TimeAxis) -> str:
    """If the extinct rule `ended` some paths early, they lost no more."""
    if ended and settings.until < math.inf:  # with no horizon, paths outlive the grid
        return "remaining as paths end"
    return f"remaining {axis.at_time(settings.span)}"


def remaining(summary: Summary) -> str:
    """The mean number at the end of the grid, out of all."""
    assert summary.losses
    row = mean_remaining(summary)[-1]
    if math.isnan(row[0]) or not (known(row) or summary.paths == 1):
        return wording.UNKNOWN
    figure = wording.estimate(known(row)) if known(row) else wording.number(row[0])
    return f"{figure} of {len(summary.losses.names):,}"
