"""The histograms of final sizes and of times of extinction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from endling.engine.common.numbers import Floats, round_down
from endling.engine.ensemble.digests import Digest, binned, log10_times

_BINS = 60
_USUAL, _CROWDED = 0.95, 4
_LARGEST_WHOLE = 1e12
_LARGEST_LOG10 = 290


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    counts: Floats


def of_final_sizes(sample: Sequence[Digest]) -> Histogram | None:
    parts = [each.finals for each in sample]
    if not (ends := _ends(parts)):
        return None
    edges = even_edges(*ends, all(each.whole for each in sample))
    return Histogram(edges, binned(parts, edges))


def of_usual_sizes(sample: Sequence[Digest]) -> Histogram | None:
    """Without the largest final sizes, if those would crowd the rest into a few bins."""
    parts = [each.finals for each in sample]
    if not (ends := _ends(parts)) or ends[0] == ends[1]:
        return None
    above = (part[part.searchsorted(ends[0], "right") :] for part in parts)  # the dead are alike
    usual = float(np.median([part[int(_USUAL * len(part))] for part in above if len(part)]))
    if ends[1] - ends[0] < _CROWDED * (usual - ends[0]):
        return None
    edges = even_edges(ends[0], usual, all(each.whole for each in sample))
    return Histogram(edges, binned([p[: p.searchsorted(edges[-1], "right")] for p in parts], edges))


def of_times(sample: Sequence[Digest], until: float) -> tuple[Histogram | None, Histogram | None]:
    """Of the deaths after time 0: in linear bins, and in bins of the log10."""
    logs = [each.logs for each in sample]
    parts = [part[part.searchsorted(-np.inf, "right") : part.searchsorted(np.inf)] for part in logs]
    if not (ends := _ends(parts)):
        return None, None
    whole = all(each.whole_times for each in sample)
    edges = log10_time_edges(*ends, whole)
    in_logs = Histogram(edges, binned(parts, edges))
    if abs(ends[1]) > _LARGEST_LOG10:
        return None, in_logs
    edges = time_edges(10 ** ends[0], 10 ** ends[1], until, whole)
    return Histogram(edges, binned(parts, log10_times(edges, False), "right")), in_logs


def _ends(parts: Sequence[Floats]) -> tuple[float, float] | None:
    """The least and the most of some sorted parts, if both are finite."""
    ends = np.array([part[[0, -1]] for part in parts if len(part)])
    if not len(ends) or not np.isfinite(ends).all():
        return None
    return float(ends.min()), float(ends.max())


def even_edges(low: float, high: float, whole: bool = False) -> Floats:
    if whole and max(-low, high) < _LARGEST_WHOLE:
        width = math.ceil((high - low + 1) / _BINS)  # every bin holds as many whole numbers
        return low - 0.5 + width * np.arange(math.ceil((high - low + 1) / width) + 1.0)
    pad = max(0.5, 1e-6 * abs(low)) if high - low <= 1e-9 * abs(low) else 0
    return np.linspace(low - pad, high + pad, _BINS + 1)


def log10_time_edges(low: float, high: float, whole: bool) -> Floats:
    """Between two logarithms. With whole times they lie halfway, so that no bin is left empty."""
    if not whole or 10 ** min(high, 99) > _LARGEST_WHOLE:
        return even_edges(low, high)
    first, last = round(10**low), round(10**high)
    return np.log10(np.unique(np.geomspace(first - 0.5, last + 0.5, _BINS + 1) // 1) + 0.5)


def time_edges(low: float, high: float, until: float, whole: bool) -> Floats:
    """A round width apart, but that the last bin ends at the horizon. Each holds its right edge."""
    low = 0.0 if low < high / 2 or high - low <= 1e-9 * high else low
    width = max(round_down(2 * (high - low) / _BINS), whole)
    steps = range(max(math.ceil(low / width - 1e-6) - 1, 0), math.ceil(high / width - 1e-9) + 1)
    edges = np.array([float(f"{k * width:.15g}") for k in steps])
    return edges.clip(max=np.floor(until)) + 0.5 if whole else edges.clip(max=until)
