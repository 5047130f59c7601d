"""Axes. All cleaning, clipping, taking of logarithms and choosing of ticks happens here."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from endling.engine.common.numbers import Floats, round_step
from endling.sessions.time_axis import MODEL_TIME, TimeAxis
from endling.tui.formatting import wording

_HUGE = 1e300  # so that the distance between two values is a float too


@dataclass(frozen=True)
class PlotAxis:
    label: str = ""
    kind: Literal["linear", "log", "log10"] = "linear"  # log10: the data are logarithms already
    include: tuple[float, ...] = ()  # values to show, besides the data
    show: Callable[[float, int], str] = wording.number
    tight: bool = False  # end at the data, not at the next round number
    whole: bool = False
    cuts: bool = False  # it holds only what it is to `include`, and marks whatever leaves it
    # From the ends and the most ticks, their places and texts. A linear axis may have its own.
    ticks: Callable[[float, float, int], tuple[Sequence[float], Sequence[str]]] | None = None


def along_time(time: TimeAxis, log: bool = False, span: Sequence[float] = ()) -> PlotAxis:
    """A log scale is of the time since time 0, and a linear one of the times that are `shown`.

    `span` has the model's times that a linear one must include.
    """
    label = time.elapsed_label if log else time.label
    label = "t" if label == MODEL_TIME.label and not time.own else label
    if log:
        return PlotAxis(label, "log10", tight=True)
    ends, ticks = tuple(time.shown(span).tolist()), time.ticks if time.own else None
    return PlotAxis(label, include=ends, tight=True, ticks=ticks)


@dataclass(frozen=True)
class Scale:
    axis: PlotAxis
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]  # (share of the way along, label)

    def shares(self, values: ArrayLike, clip: bool = True) -> Floats:
        """How far along each value is, from 0 to 1. NaN if it cannot be shown."""
        shares = (_transformed(self.axis, values) - self.low) / (self.high - self.low)
        outside = (shares < -1e-9) | (shares > 1 + 1e-9)
        return np.where(outside & (not clip), np.nan, np.clip(shares, 0, 1))

    def beyond(self, values: ArrayLike) -> Floats:
        """1 for each that is cut above, -1 below, or else 0. Zero is at a log scale's foot."""
        shares = (_transformed(self.axis, values) - self.low) / (self.high - self.low)
        cut = np.isfinite(shares) & (abs(shares - 0.5) > 0.5 + 1e-9) & self.axis.cuts
        return np.where(cut, np.sign(shares), 0.0)


def _transformed(axis: PlotAxis, values: ArrayLike) -> Floats:
    array = np.atleast_1d(np.asarray(values, float))
    array = np.where(array == np.inf, np.nan, np.clip(array, -_HUGE, _HUGE))
    with np.errstate(all="ignore"):
        logs: Floats = np.log10(np.maximum(array, 0))
    return logs if axis.kind == "log" else np.where(array == -_HUGE, -np.inf, array)


def make_scale(axis: PlotAxis, data: Sequence[ArrayLike], most_ticks: int) -> Scale:
    parts = [
        _transformed(axis, each).ravel() for each in (*(() if axis.cuts else data), axis.include)
    ]
    values = np.concatenate(parts)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if high - low <= max(1e-9 * abs(high), 1 / _HUGE if axis.kind == "linear" else 1e-12):
        pad = 0.1 * abs(high) if axis.kind == "linear" and abs(high) > 1e-290 else 1.0
        low, high = (low - pad if low or axis.kind != "linear" else low), high + pad
    most_ticks = max(most_ticks, 2)
    if axis.kind == "linear":
        step = round_step((high - low) / most_ticks)
        step = max(step, 1) if axis.whole else step
        if not axis.tight:
            # Finer than the ticks, so that little of a small plot is left empty.
            grain = round_step(step / 2.5)
            low, high = (
                grain * math.floor(low / grain + 1e-9),
                grain * math.ceil(high / grain - 1e-9),
            )
        places: Sequence[float] = _multiples(low, high, step)
        labels: Sequence[str] = _told_apart(places, axis.show)
        if axis.ticks:
            places, labels = axis.ticks(low, high, most_ticks + 1)  # with one at each end
    else:
        if not axis.tight:
            low, high = low - 0.02 * (high - low), high + 0.02 * (high - low)
        places = _log_places(low, high, most_ticks)
        labels = _told_apart(places, wording.duration)
    shares = [min(max((place - low) / (high - low), 0), 1) for place in places]
    return Scale(axis, low, high, tuple(zip(shares, labels, strict=True)))


def _multiples(low: float, high: float, step: float) -> list[float]:
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [float(f"{k * step:.12g}") for k in range(first, last + 1)]


def _log_places(low: float, high: float, most: int) -> list[float]:
    if high - low < 1:
        decade = math.floor(low)
        ends = 10 ** (low - decade), 10 ** (high - decade)
        step = round_step((ends[1] - ends[0]) / most)
        return [decade + math.log10(each) for each in _multiples(*ends, step)]
    if 3 * (high - low) <= most + 2:
        decades = range(math.floor(low), math.ceil(high) + 1)
        places = (d + math.log10(k) for d, k in itertools.product(decades, (1, 2, 5)))
        return [place for place in places if low - 1e-9 <= place <= high + 1e-9]
    return _multiples(low, high, max(round_step((high - low) / most), 1))


def _told_apart(places: Sequence[float], show: Callable[[float, int], str]) -> list[str]:
    for digits in range(4, 13):
        labels = [show(place, digits) for place in places]
        if len(set(labels)) == len(labels):
            break
    return labels
