"""Estimates with 95% intervals for Monte Carlo error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from endling.engine.common.numbers import Floats

Z = 1.959963984540054
_STUDENT = (12.7062, 4.3027, 3.1824, 2.7764, 2.5706)


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float) -> "Estimate":
        return cls(float(value), float(value - half_width), float(value + half_width))

    @property
    def half_width(self) -> float:
        return max(self.high - self.value, self.value - self.low)


def known(row: ArrayLike) -> Estimate | None:
    """From (value, low, high), if all are finite."""
    ends = np.asarray(row, float).tolist()
    return Estimate(*ends) if all(map(math.isfinite, ends)) else None


def complement(rows: Floats) -> Floats:
    """The chances of the opposite, for rows of (value, low, high)."""
    return 1 - rows[:, [0, 2, 1]]


def student(freedom: int) -> float:
    """The 97.5% point of Student's t, to four figures. SciPy takes too long to import for it."""
    if freedom <= len(_STUDENT):
        return _STUDENT[freedom - 1]
    terms = (
        (Z**3 + Z) / 4,
        (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96,
        (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384,
        (79 * Z**9 + 776 * Z**7 + 1482 * Z**5 - 1920 * Z**3 - 945 * Z) / 92160,
    )
    return Z + sum(term / freedom ** (k + 1) for k, term in enumerate(terms))


def wilson(hits: Any, trials: Any) -> Floats:
    """Shares with Wilson's interval, as [..., (value, low, high)]. NaN where there is no trial."""
    with np.errstate(all="ignore"):
        n = np.asarray(trials, float)
        p = hits / n
        centre = (p + Z * Z / (2 * n)) / (1 + Z * Z / n)
        half = Z * np.sqrt(p * (1 - p) / n + Z * Z / (4 * n * n)) / (1 + Z * Z / n)
        low, high = np.where(p == 0, 0, centre - half), np.where(p == 1, 1, centre + half)
    return np.stack([p, low, high], axis=-1)


def proportion(hits: int, trials: int) -> Estimate | None:
    return Estimate(*wilson(hits, trials).tolist()) if trials else None


def difference(a: Estimate, b: Estimate) -> Estimate:
    """a - b for independent estimates, by Newcombe's method of squaring and adding."""
    gap = a.value - b.value
    below = math.hypot(a.value - a.low, b.high - b.value)
    return Estimate(gap, gap - below, gap + math.hypot(a.high - a.value, b.value - b.low))


def paired_shares(before: NDArray[np.bool_], after: NDArray[np.bool_]) -> Estimate:
    """The rise in a share, with Agresti and Min's interval, which is not empty if none differ."""
    gained, lost, count = int((after & ~before).sum()), int((before & ~after).sum()), len(before)
    centre = (gained - lost) / (count + 2)
    half = Z * math.sqrt(gained + lost + 1 - (gained - lost) * centre) / (count + 2)
    return Estimate((gained - lost) / count, centre - half, centre + half)


def mean(values: Floats) -> Estimate | None:
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    error = values.std(ddof=1) / math.sqrt(len(values))
    return Estimate.around(values.mean(), student(len(values) - 1) * error)


def median_ranks(count: int, known: int) -> list[int] | None:
    """Of the interval's ends and of the two middle values, among `count`.

    Only the lowest `known` are known. None if the interval would reach past those.
    """
    outside = math.floor((count + 1) / 2 - Z * math.sqrt(count) / 2)
    ranks = [outside - 1, (count - 1) // 2, count // 2, count - outside]
    return None if outside < 1 or ranks[-1] >= known else ranks


def median_at(values: Floats, ranks: list[int]) -> Estimate | None:
    low, below, above, high = np.partition(values, ranks)[ranks].tolist()
    return Estimate((below + above) / 2, low, high) if math.isfinite(low) else None


def strict(value: Any) -> Any:
    """For JSON: a number that is not finite is null, and so is an estimate that holds one."""
    if isinstance(value, Estimate):
        ends = strict(vars(value))
        return None if None in ends.values() else ends
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_rows(rows: Floats) -> list[dict[str, float] | None]:
    """As `strict` gives estimates, from rows of (value, low, high)."""
    return [
        {"value": value, "low": low, "high": high} if math.isfinite(value + low + high) else None
        for value, low, high in rows.tolist()
    ]
