"""How long a computation has to go, or that this cannot be known yet."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from endling.engine.backends.cohorts import COHORT
from endling.sessions.running.computation import Computation
from endling.sessions.running.runs import Run

_SOONEST, _LONGEST = 0.3, 60.0  # seconds, over which a speed is taken
_STEADY = 1.25  # the most that the cost of progress may change by, for it to be relied on


@dataclass(frozen=True)
class TimeLeft:
    rate: float  # events a second, lately
    seconds: float | None = None
    guessed: bool = False  # from the progress so far, or from the cost of only a few paths


class _Sample(NamedTuple):
    seconds: float
    events: float
    progress: float


class Timekeeper:
    """One for each computation, from its start or from a change."""

    def __init__(self) -> None:
        self._samples: list[_Sample] = []

    def see(self, computation: Computation) -> TimeLeft:
        events = sum(run.events for run in computation.runs)
        now = _Sample(computation.seconds, events, computation.progress())
        began_again = self._samples and now.events < self._samples[-1].events
        if began_again or computation.sketching:
            self._samples = []
        self._samples = [*self._since(now.seconds - _LONGEST), now]
        # The later half, as a run takes a moment to come up to speed.
        first = self._samples[0]
        then = self._since((first.seconds + now.seconds) / 2)[0]
        elapsed = now.seconds - then.seconds
        rate = (now.events - then.events) / elapsed if elapsed > 0 else 0.0
        runs = [] if computation.fit_run else computation.unfinished
        unknown = any(run.runaway or (run.scouted and not run.sample) for run in runs)
        if unknown or now.seconds - first.seconds < _SOONEST:
            return TimeLeft(rate)
        if rate and (left := _events_left(runs)):
            few = any(run.sample < COHORT for run in runs)
            return TimeLeft(rate, left / rate, guessed=few)
        gained = now.progress - then.progress
        if gained > 0 and _may_guess(runs, _is_steady(first, then, now)):
            return TimeLeft(rate, (1 - now.progress) * elapsed / gained, guessed=True)
        return TimeLeft(rate)

    def _since(self, seconds: float) -> list[_Sample]:
        """From the last one at or before that moment."""
        after = bisect.bisect_right(self._samples, seconds, key=lambda each: each.seconds)
        return self._samples[max(after - 1, 0) :]


def _events_left(runs: Sequence[Run]) -> float | None:
    """A sweep's point that has no paths yet is taken to be like its neighbours."""
    known = {k: left for k, run in enumerate(runs) if (left := run.events_left) is not None}
    if not known:
        return None
    whole = [left + runs[k].events for k, left in known.items()]
    each = np.interp(range(len(runs)), list(known), whole) - [run.events for run in runs]
    return float(np.maximum(each, 0).sum())


def _is_steady(first: _Sample, then: _Sample, now: _Sample) -> bool:
    """Whether progress has cost the same throughout, which in a growing population it does not."""
    early = (then.events - first.events) * (now.progress - then.progress)
    late = (now.events - then.events) * (then.progress - first.progress)
    return 0 < max(early, late) <= _STEADY * min(early, late)


def _may_guess(runs: Sequence[Run], steady: bool) -> bool:
    """A fit, splitting and leaps have no better measure than their progress."""
    if not runs:
        return True
    plan = runs[0].plan
    return steady or bool(runs[0].sample and (plan.settings.rare or plan.abilities.leaps))
