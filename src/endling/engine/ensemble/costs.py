"""The events that an ensemble has yet to take, judged by what its counted paths took."""

import math

import numpy as np

from endling.engine.common.estimates import wilson
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.tally import Tally
from endling.engine.kernel.lanes import Row, Status


def events_left(tally: Tally) -> float | None:
    """None until some paths are counted. It errs on the long side while they are few."""
    if not (counted := tally.counted):
        return None
    spent = tally.events[-1]
    known = [costs for cohort, costs in tally.costs.items() if cohort < tally.frontier]
    for cohort, used, _ in tally.leading():
        own = tally.costs.get(cohort, tally.gathered(cohort)[0][Row.EVENTS, :used])
        spent += tally.events.get(cohort, own.sum())
        known += [own] * bool(own.any())
    sample = np.sort(np.concatenate([np.zeros(0), *known]))
    mean = (spent + (sample.std() * math.sqrt(counted) if len(sample) else 0)) / counted
    paths = _paths_needed(tally)
    if any(tally.afar) or paths < tally.paths or not len(sample):  # only the totals will do
        by_events = spent + mean * (paths - counted) - tally.total_events()
        return float(max(by_events, mean * (paths - tally.progress() * tally.paths), 0))
    lanes = tally.open_lanes()
    begun = tally.closed * tally.cohort + np.count_nonzero(lanes[Row.STATUS] > Status.NEW)
    running = lanes[: len(Row), lanes[Row.STATUS] == Status.RUNNING]
    share = running[Row.CURSOR] / (len(tally.grid) + 1)
    return float(mean * (paths - begun) + _more(sample, running[Row.EVENTS], share).sum())


def _more(sample: Floats, taken: Floats, share: Floats) -> Floats:
    """For paths that have `taken` so many events, and crossed a `share` of the grid.

    One is like those of the sorted sample that took more. If none did, it goes on at its own
    pace, for at most as long again.
    """
    first = sample.searchsorted(taken, "right")
    totals, longer = np.r_[sample[::-1].cumsum()[::-1], 0][first], len(sample) - first
    alone = taken * (1 / np.maximum(share, 0.5) - 1)
    return np.where(longer > 0, totals / np.maximum(longer, 1) - taken, alone)


def _paths_needed(tally: Tally) -> float:
    """A run to a precision stops early."""
    precision, count = tally.plan.settings.precision, tally.merged.count[-1]
    if not (precision and count):
        return tally.paths
    share, low, high = wilson(tally.merged.alive[-1], count).T
    needed = count * (np.maximum(high - share, share - low) / precision) ** 2
    return min(float(needed) + tally.cohort, tally.paths)
