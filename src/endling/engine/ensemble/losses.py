"""When each of a model's [losses] first held, summed up over the paths."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from endling.engine.backends.cohorts import loss_rows
from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate, known
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.digests import log10_times
from endling.engine.ensemble.loss_record import LossRecord, counts_of
from endling.engine.ensemble.tally import Tally
from endling.engine.kernel.lanes import Row, Status
from endling.engine.model.floors import never_true
from endling.engine.planning.plan import Plan

_RECENT, _PROBED = 200, 8
_AT_ONCE = 2**18  # times that are quickly searched


@dataclass(frozen=True)
class Losses:
    """NaN marks what the paths so far cannot tell."""

    names: tuple[str, ...]
    p_lost: Floats  # [loss, (value, low, high)], by the horizon
    log10_median_time: Floats  # [loss, (value, low, high)]
    recent: Floats  # [entry, (path, loss, log10 of the time, how many then remained)]
    notes: tuple[str, ...] = ()  # how to read the figures, to be shown beside them
    warnings: tuple[str, ...] = ()  # why some are missing or unsure. They are the run's too

    def estimates(self) -> dict[str, dict[str, Estimate | None]]:
        """As the JSON has them."""
        rows = zip(self.names, self.p_lost, self.log10_median_time, strict=True)
        return {name: {"p_lost": known(p), "log10_median_time": known(m)} for name, p, m in rows}


def unobserved(plan: Plan) -> Losses | None:
    """For a run that cannot follow its model's losses."""
    if not (names := tuple(plan.model.losses)):
        return None
    why = (
        "splitting follows only the paths that near the extinct rule. Leave out --rare, or give "
        "the loss as --extinct"
        if plan.settings.rare
        else f"{plan.method} does not follow a path through time. Use the method ssa"
    )
    unknown, warning = np.full((len(names), 3), np.nan), f"No loss is recorded, because {why}."
    return Losses(names, unknown, unknown, np.empty((0, 4)), warnings=(warning,))


def summarise_losses(tally: Tally, counted: int) -> Losses | None:
    """Of the first so many paths, which must all have finished."""
    plan, record = tally.plan, tally.losses
    if record is None:
        return unobserved(plan)
    names, counts = tuple(plan.losses), _counts(tally, record, counted)
    lost, unknown = counts[:-1].reshape(2, -1)
    risks = estimates.wilson(lost, np.full(len(names), counted))
    # What is unknown may have been lost.
    most = estimates.wilson(lost + unknown, np.full(len(names), counted))
    risks[:, 2] = most[:, 0 if plan.deterministic else 2]
    if plan.deterministic:
        risks[:, 1] = risks[:, 0]
    timed = min(counted, len(record.times))
    medians = _medians(tally, record, timed)
    times = record.times[:timed] if counted else tally.gathered(0)[0][loss_rows(plan)].T
    begun = counted or (tally.gathered(0)[0][Row.STATUS] > Status.NEW)[:, None]
    notes = _notes(plan, counted, timed, int(counts[-1]), medians)
    return Losses(
        names,
        risks,
        np.where(np.isfinite(medians).all(axis=1, keepdims=True), medians, np.nan),
        _recent(times if counted else np.where(begun, times, np.inf)),
        notes=tuple(notes),
        warnings=(*_out_of_reach(plan), *_warnings(tally, counted, unknown)),
    )


def _counts(tally: Tally, record: LossRecord, counted: int) -> Floats:
    parts = []
    for cohort in (-1, *range(tally.frontier, -(-counted // tally.cohort))):
        if (part := record.counts(cohort)) is None:  # a short last one, or part of the first
            lanes = tally.gathered(cohort)[0][:, : counted - cohort * tally.cohort]
            part = counts_of(lanes[Row.STATUS], lanes[loss_rows(tally.plan)])
        parts.append(part)
    total: Floats = np.sum(parts, axis=0)
    return total


def _medians(tally: Tally, record: LossRecord, paths: int) -> Floats:
    """While a large run goes on, they are found again only once it has grown by an eighth."""
    if paths < len(record.times) and paths * record.times.shape[1] > _AT_ONCE:
        paths &= -1 << max(paths.bit_length() - 4, 0)
    if not record.medians or record.medians[0] != paths:
        ends, endless = tally.record[:paths], tally.plan.settings.until == math.inf
        soonest = np.where((ends["outcome"] == Status.EXPLODED) | endless, ends["time"], 0.0)
        found = np.full((record.times.shape[1], 3), np.nan)
        width = max(_AT_ONCE // max(paths, 1), 8)
        for first in range(0, len(found) if paths else 0, width):
            times = record.times[:paths, first : first + width].T
            found[first : first + width] = _median(times, soonest, tally.plan.deterministic)
        record.medians = paths, found
    return record.medians[1]


def _median(times: Floats, soonest: Floats, exact: bool) -> Floats:
    """For [loss, path]. An unknown time is between its path's `soonest` and never."""
    if exact:
        return np.repeat(log10_times(times, False), 3, axis=1)
    if not (ranks := estimates.median_ranks(len(soonest), len(soonest))):
        return np.full((len(times), 3), np.nan)

    def ranked(unknown: Floats | float) -> Floats:
        ordered = np.sort(np.ascontiguousarray(np.where(np.isnan(times), unknown, times)))
        return log10_times(ordered[:, ranks].T, False)

    low, below, above, high = ranked(np.inf)
    with np.errstate(invalid="ignore"):
        middle = (below + above) / 2
    return np.column_stack([middle, ranked(soonest)[0] if np.isnan(times).any() else low, high])


def _recent(times: Floats) -> Floats:
    """The last losses of [path, loss], by path and then by time."""
    paths, end = np.zeros(0, np.int64), len(times)
    width = max(_AT_ONCE // 16 // times.shape[1], 1)
    while len(paths) < _RECENT and end > max(len(times) - 64 * width, 0):
        first = max(end - width, 0)
        paths, end = np.r_[first + np.nonzero(times[first:end] < np.inf)[0], paths], first
    paths = np.unique(paths[-_RECENT:])
    order = np.argsort(times[paths], axis=1, kind="stable")
    ordered = np.take_along_axis(times[paths], order, axis=1)
    row, rank = (each[-_RECENT:] for each in np.nonzero(ordered < np.inf))
    when = ordered[row, rank]
    left = (~(ordered[row] <= when[:, None])).sum(axis=1)
    return np.asarray(np.c_[paths[row], order[row, rank], log10_times(when, False), left], float)


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)


def _notes(plan: Plan, counted: int, timed: int, cut_short: int, medians: Floats) -> Iterator[str]:
    if cut_short:
        which = "the path" if counted == 1 else f"{cut_short:,} of {counted:,} paths"
        yield (
            f"The extinct rule ended {which} with something left, which counts as not lost. "
            'To see later losses, use --extinct "".'
        )
    if early := [plan.losses[k] for k in np.flatnonzero(medians[:, 1] == -np.inf)]:
        yield f"No median time is given for {listed(early)}, because it may be 0."
    if timed < counted:
        yield (
            f"Times of loss are kept for the first {timed:,} paths, and the medians come from "
            "those. The chances and the number remaining come from all."
        )


@functools.lru_cache(maxsize=4)
def _out_of_reach(plan: Plan) -> tuple[str, ...]:
    """Only a few are probed, as the members of a family are alike."""
    model = plan.model
    if model.step or not plan.abilities.clips(model):
        return ()
    tests = list(model.losses.items())
    for label, test in tests[:: -(-len(tests) // _PROBED)]:
        # A threshold that is a parameter may be put out of reach on purpose.
        reads = model.reads(test)
        written = len(reads) <= _PROBED and reads.isdisjoint(model.parameters)
        if written and (stopped := never_true(model, test)):
            why = f"because {stopped[0]} stops at zero"
            return (f"The loss {label} can never hold, {why}. Test for <= 0.",)
    return ()


def _warnings(tally: Tally, counted: int, unknown: Floats) -> Iterator[str]:
    if not (names := [tally.plan.losses[k] for k in np.flatnonzero(unknown)]):
        return
    outcomes, causes = tally.record["outcome"][:counted], []
    if (outcomes == Status.EXPLODED.value).any():
        causes.append("a path that explodes is followed no further")
    if tally.plan.kernel.module == "endless":
        causes.append("a path that cannot die out is followed no further (give a finite until)")
    why = ", and ".join(causes) or "its test stayed too close to call for too long"
    yield (
        f"Whether {listed(names)} would be lost is unknown on up to {int(unknown.max()):,} of "
        f"{counted:,} paths, because {why}. Those count as not lost, and the intervals allow "
        "for either."
    )
