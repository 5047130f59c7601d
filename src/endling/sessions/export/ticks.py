"""The marks on a figure's axes: the data's own dates, powers of ten, and large numbers."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from endling.engine.common.numbers import Floats
from endling.sessions.export.phrases import figure, from_log10
from endling.sessions.time_axis import TimeAxis

_ROUND = [1, 2, 5, 10]
_LETTER = 0.06  # the inches that a digit takes
_CHARACTERS = 54  # that fit under a panel, with the gaps between marks


def time_ticks(axes: Axes, time: TimeAxis) -> None:
    """On an x axis of times as they are `shown`, once its limits are set."""
    if not time.years:
        return
    limits, place = axes.get_xlim(), axes.get_subplotspec()
    room = _CHARACTERS * (len(place.colspan) if place else 1)
    for most in range(12, 1, -1):
        places, texts = time.ticks(*limits, most)
        if sum(len(each) + 3 for each in texts) <= room:
            break
    axes.set_xticks(places, texts)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=_ROUND, min_n_ticks=1))


def _plain(least: float, most: float) -> range:
    """The exponents that are written out, so that an axis has all its marks alike."""
    return range(-9, 7) if least >= 1e-4 and most < 1e7 else range(0)


def _decades(axis: Axis, low: float, high: float) -> tuple[Floats, list[str]]:
    """Round numbers between two, all as log10, and their texts."""
    first, most = math.floor(low), 7 if isinstance(axis, XAxis) else 8
    if high - low > (most - 1) / 2.5:
        found = np.array(
            MaxNLocator(most, integer=True, steps=[1, 2, 3, 5, 10]).tick_values(low, high)
        )
    elif high - low > 0.9:
        found = np.add.outer(np.arange(first, high), np.log10(_ROUND[:-1])).ravel()
    else:
        plain = MaxNLocator(most - 3, steps=_ROUND).tick_values(
            *10 ** np.r_[low - first, high - first]
        )
        found = first + np.log10([each for each in plain if each > 0])
    places = np.array([each for each in found if low - 1e-9 <= each <= high + 1e-9])
    plain = _plain(*10 ** np.clip([low, high], -9, 9))
    return places, [from_log10(each, 6, plain) for each in places]


def log10_ticks(axis: Axis) -> None:
    """On an axis of log10s, which are marked as the numbers that they stand for."""
    low, high = axis.get_view_interval()
    axis.set_ticks(*_decades(axis, low, high))
    axis.set_view_interval(low, high, ignore=True)


def log_ticks(axes: Axes, x: Floats) -> None:
    """A logarithmic x axis, marked at a few of these values."""
    longest = max(len(figure(each, 4)) for each in x)
    marked = x[:: -(-len(x) // min(_CHARACTERS // (longest + 3), 8))]
    axes.set_xscale("log")
    axes.set_xticks(marked, [figure(each, 4, _plain(x.min(), x.max())) for each in marked])
    axes.set_xticks([], minor=True)


def finish_ticks(axis: Axis, inches: float) -> None:
    """Where a panel has set none. Matplotlib's own would be formulas, or have a factor apart."""
    low, high = sorted(axis.get_view_interval())
    size = max(-low, high)
    if axis.get_scale() == "log" and axis.isDefault_majloc:
        places, texts = _decades(axis, math.log10(low), math.log10(high))
        axis.set_ticks((10**places).clip(low, high), texts)
        axis.set_minor_formatter("")
        if high > 1e6 * low:
            axis.set_ticks([], minor=True)
        return
    if isinstance(axis.get_major_formatter(), ScalarFormatter) and not 1e-3 <= size < 1e3:
        plain = _plain(size, size)
        axis.set_major_formatter(lambda x, _: figure(x * (abs(x) > 1e-12 * size), 10, plain))
    if isinstance(locator := axis.get_major_locator(), MaxNLocator):
        for most in range(12 if inches > 4 else 8, 1, -1):
            locator.set_params(steps=_ROUND, nbins=most)
            texts = axis.get_major_formatter().format_ticks(list(locator()))
            crowded = (len(texts) - 2) * (max(map(len, texts)) + 2) * _LETTER > inches
            if not (crowded and isinstance(axis, XAxis)):
                break
