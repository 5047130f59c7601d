"""The histogram of extinction times as it is drawn, on the screen and in figures alike."""

import math
from dataclasses import dataclass

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.summary import Summary

# From the 5% point to the last death, beyond which linear bins hide too much. Where the horizon
# cuts the deaths short, log bins rise to a false peak at it, so it takes more to choose them.
_DECADES, _DECADES_IF_CUT = 3, 5


@dataclass(frozen=True)
class DeathTimes:
    """A bin that is not of the usual `width` has its height scaled to that, as in a density."""

    log: bool  # the edges and the width are in log10 of the time
    edges: Floats
    heights: Floats  # shares of all the paths
    width: float
    at_start: float  # the share that was extinct at time 0, which is in no bin
    spared: float  # the share that did not die


def spans_decades(summary: Summary) -> bool:
    """Whether log bins suit the times better than linear ones."""
    if (logs := summary.log10_times) is None or summary.times is None:
        return logs is not None
    shares = np.r_[0, logs.counts.cumsum()] / logs.counts.sum()
    span = logs.edges[-1] - np.interp(0.05, shares, logs.edges)
    return bool(span > (_DECADES_IF_CUT if shares[-2] < 0.99 else _DECADES))


def death_times(summary: Summary, log: bool | None = None, most: int = 100) -> DeathTimes | None:
    """In at most so many bins, of the kind that suits them unless `log` says. None if none died."""
    log = (spans_decades(summary) if log is None else log) or summary.times is None
    bins = summary.log10_times if log else summary.times
    if bins is None or summary.p_extinct is None:
        return None
    firsts = np.arange(0, len(bins.counts), math.ceil(len(bins.counts) / max(most, 1)))
    edges = np.r_[bins.edges[firsts], bins.edges[-1]]
    shares, widths = np.add.reduceat(bins.counts, firsts) / summary.counted, np.diff(edges)
    width, risk = float(np.median(widths) if log else widths[0]), summary.p_extinct.value
    at_start = (round(risk * summary.counted) - bins.counts.sum()) / summary.counted
    return DeathTimes(log, edges, shares * width / widths, width, float(at_start), 1 - risk)
