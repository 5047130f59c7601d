"""Types of array, the largest count, and small numerical routines."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Arrays = dict[str, NDArray[Any]]

CEILING = 1e15  # a float64 holds every whole number up to nine times this


def round_down(step: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(step * 1.001))
    return float(f"{max(m for m in (1, 2, 5) if m * decade <= step * 1.002) * decade:.0e}")


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20... times a power of ten that is at least this."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))


def probe_levels(dense: int, per_doubling: int) -> NDArray[np.float64]:
    """Every level below `dense`, and a geometric sample of those from there to the ceiling."""
    count = int(per_doubling * np.log2(CEILING / dense))
    return np.unique(np.r_[np.arange(dense), np.floor(np.geomspace(dense, CEILING, count))])


def bisect(
    value: Callable[[Any], Any], before: Any, after: Any, rounds: int = 60
) -> tuple[Floats, Floats]:
    """Narrow each bracket to where a step function first differs from its value `before`."""
    first = value(before)
    for _ in range(rounds):
        middle = (before + after) / 2
        same = value(middle) == first
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return before, after
