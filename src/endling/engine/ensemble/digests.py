"""The records of finished paths, boiled down a block at a time.

Blocks are fixed by path number, and a full one is worked through only once. So a summary of
millions of paths is quick, and does not depend on when the earlier ones were made.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.kernel.lanes import Status

BLOCK = 2**16


def log10_times(times: Floats, logarithmic: bool) -> Floats:
    with np.errstate(divide="ignore"):
        return times / math.log(10) if logarithmic else np.log10(times)


def _spread(values: Floats) -> tuple[float, float]:
    """Their sum, and their squares about the mean."""
    with np.errstate(all="ignore"):
        total = values.sum()
        return float(total), float(np.square(values - total / len(values)).sum())


def extremes(record: NDArray[Any], sign: int) -> Floats:
    """Each path's least value of the population times this sign."""
    return np.asarray(sign * record["low" if sign > 0 else "peak"])


def _are_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


@dataclass(frozen=True)
class Digest:
    paths: int
    exploded: int
    logs: Floats  # log10 of the times of extinction, sorted
    finals: Floats  # sorted
    whole: bool  # whether those are all whole numbers
    lows: tuple[float, float]  # the `_spread`
    times: tuple[float, float]  # the same as shares of the longest, if every path died
    whole_times: bool  # of extinction
    whole_extremes: bool
    record: NDArray[Any]  # a view, which takes no memory
    _spared: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, record: NDArray[Any], logarithmic: bool) -> "Digest":
        outcome, finals = record["outcome"].copy(), np.sort(record["final"])
        times, lows = record["time"].copy()[outcome == Status.EXTINCT.value], record["low"].copy()
        logs = log10_times(times, logarithmic)
        timed = len(logs) == len(record) and np.isfinite(top := logs.max())
        return cls(
            paths=len(record),
            exploded=int(np.count_nonzero(outcome == Status.EXPLODED.value)),
            logs=np.sort(logs),
            finals=finals,
            whole=_are_whole(finals),
            lows=_spread(lows),
            times=_spread(10 ** (logs - top)) if timed else (0.0, 0.0),
            whole_times=not logarithmic and _are_whole(times),
            whole_extremes=_are_whole(lows) and _are_whole(record["peak"].copy()),
            record=record,
        )

    def spared(self, sign: int) -> Floats:
        """The `extremes` of the paths that did not die, sorted."""
        if sign not in self._spared:
            alive = self.record["outcome"] != Status.EXTINCT.value
            self._spared[sign] = np.sort(extremes(self.record, sign)[alive])
        return self._spared[sign]


def _mean(digests: Sequence[Digest], totals: Floats, squares: Floats) -> Estimate | None:
    sizes = np.array([each.paths for each in digests])
    if (count := int(sizes.sum())) < 2 or not np.isfinite(totals).all():
        return None
    mean = totals.sum() / count
    variance = (squares + sizes * np.square(totals / sizes - mean)).sum() / (count - 1)
    return Estimate.around(mean, estimates.student(count - 1) * (variance**0.5 / math.sqrt(count)))


def mean_low(digests: Sequence[Digest]) -> Estimate | None:
    return _mean(digests, *np.array([each.lows for each in digests]).reshape(-1, 2).T)


def log10_mean_time(digests: Sequence[Digest]) -> Estimate | None:
    """With the delta method's interval. None unless every path died."""
    if not digests or any(len(each.logs) < each.paths for each in digests):
        return None
    tops = np.array([each.logs[-1] for each in digests])
    if not np.isfinite(top := tops.max()):
        return None
    scales, (totals, squares) = 10 ** (tops - top), np.array([each.times for each in digests]).T
    if (scaled := _mean(digests, totals * scales, squares * scales**2)) is None:
        return None
    half_width = scaled.half_width / scaled.value / math.log(10)
    return Estimate.around(top + math.log10(scaled.value), half_width)


def log10_median_time(digests: Sequence[Digest]) -> Estimate | None:
    parts = [each.logs for each in digests if len(each.logs)]
    known = sum(map(len, parts))
    if not (ranks := estimates.median_ranks(sum(each.paths for each in digests), known)):
        return None
    # A quantile of the whole lies between the least and the greatest of the parts' own.
    least = min(part[max(ranks[0] * len(part) // known - 1, 0)] for part in parts)
    most = max(part[min(ranks[-1] * len(part) // known + 1, len(part) - 1)] for part in parts)
    firsts = [int(part.searchsorted(least)) for part in parts]
    lasts = [int(part.searchsorted(most, "right")) for part in parts]
    near = np.concatenate([part[a:b] for part, a, b in zip(parts, firsts, lasts, strict=True)])
    return estimates.median_at(near, [rank - sum(firsts) for rank in ranks])


def binned(
    parts: Sequence[Floats], edges: Floats, side: Literal["left", "right"] = "left"
) -> Floats:
    """How many of these sorted values each bin has, with its edge on this `side`.

    The first and last take all beyond them.
    """
    below = np.sum([part.searchsorted(edges[1:-1], side) for part in parts], axis=0)
    return np.array(np.diff(below, prepend=0, append=sum(map(len, parts))), float)
