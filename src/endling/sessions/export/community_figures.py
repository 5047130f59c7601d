"""Panels for many members at once: the number remaining, and who is at risk."""

import numpy as np
from matplotlib.axes import Axes

from endling.engine.common.text import printable
from endling.engine.ensemble.losses import Losses
from endling.engine.ensemble.ranking import mean_remaining, order_caveat, ranked
from endling.engine.model.definition import REMAINING
from endling.sessions.export.drawn_run import DrawnRun, by_horizon
from endling.sessions.export.panels import error_lengths, label_axes, say_empty, with_band
from endling.sessions.export.phrases import counted
from endling.sessions.export.risk_panels import INTERVAL
from endling.sessions.export.ticks import time_ticks, whole_ticks

MOST_NAMED = 15
_LONGEST = 22  # characters of a name


def draw_remaining(run: DrawnRun, losses: Losses, axes: Axes) -> str:
    summary, count = run.summary, len(losses.names)
    rows, x = mean_remaining(summary), run.time.shown(summary.grid)
    words = f"How many of the {count:,} are not yet lost"
    if summary.paths == 1:
        axes.plot(x, rows[:, 0])
    else:
        with_band(axes, x, rows, "mean", INTERVAL * (summary.counted > 1))
        few, many = summary.band[[0, 2], summary.outputs.index(REMAINING)]
        axes.plot(x, few, ":", color="0.2", linewidth=1, label="5% and 95% of paths")
        axes.plot(x, many, ":", color="0.2", linewidth=1)
        words += ": the mean" + f", with its {INTERVAL}," * (summary.counted > 1)
        words += f" and the 5% and 95% points of {counted(run.banded_paths, 'path')}"
    axes.update_datalim([(x[0], max(count - 2, 0)), (x[-1], count)])
    axes.autoscale_view()
    whole_ticks(axes.yaxis)
    time_ticks(axes, run.time)
    label_axes(axes, run.time.label, f"number remaining, of {count:,}")
    return f"{words}."


def _short(names: list[str]) -> list[str]:
    """Cut in the middle, unless two would then read alike."""
    half = _LONGEST // 2
    cut = [e if len(e) <= _LONGEST else f"{e[: half - 1]}…{e[-half:]}" for e in names]
    return list(map(printable, cut if len(set(cut)) == len(cut) else names))


def _bands(run: DrawnRun) -> str:
    return f", with its {INTERVAL} for Monte Carlo error" * (not run.plan.deterministic)


def draw_ranking(run: DrawnRun, losses: Losses, axes: Axes) -> str:
    """The most at risk, by name."""
    order, by = ranked(losses)[:MOST_NAMED], by_horizon(run.session)
    rows, places = losses.p_lost[order], np.arange(len(order))
    axes.errorbar(rows[:, 0], places, xerr=error_lengths(rows), fmt="o", ms=3, capsize=2, lw=0.9)
    axes.set_yticks(places, _short([losses.names[k] for k in order]))
    axes.set(xlim=(-0.02, 1.02), ylim=(len(order) - 0.5, -0.5))
    if np.isnan(rows).all():
        say_empty(axes, "no estimate yet")
    label_axes(axes, f"probability of loss{by}", "")
    most = f", for the {len(order)} most at risk" * (len(order) < len(losses.names))
    return " ".join([f"The risk of each loss{by}{_bands(run)}{most}.", *order_caveat(run.summary)])


def draw_every_risk(run: DrawnRun, losses: Losses, axes: Axes) -> str:
    ranks, by = np.arange(1, len(losses.names) + 1).astype(float), by_horizon(run.session)
    with_band(axes, ranks, losses.p_lost[ranked(losses)], "")
    axes.set(xlim=(1, len(ranks)), ylim=(-0.02, 1.02))
    whole_ticks(axes.xaxis)
    label_axes(axes, "rank, from the most at risk", f"probability of loss{by}")
    return f"The risk of every loss, in order{_bands(run)}."
