"""An ensemble that advances a slice at a time, and can stop and go on at any point."""

import concurrent.futures
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import NDArray

from endling.engine.backends.protocol import (
    Backend,
    CrowdedOutError,
    HoldingRunner,
    Runner,
    SummingRunner,
)
from endling.engine.common.numbers import Arrays, Floats
from endling.engine.ensemble.faults import explain
from endling.engine.ensemble.held import HeldCohorts
from endling.engine.ensemble.stalls import StallDetector
from endling.engine.ensemble.summary import Summary, summarise
from endling.engine.ensemble.tally import Tally
from endling.engine.kernel.lanes import Progress, Row, Status, new_lanes
from endling.engine.planning.plan import Plan, check_start
from endling.errors import RunError


class Ensemble:
    """Without `keep`, no path is kept whole, so the summary has no band and no samples."""

    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        saved: Mapping[str, NDArray[Any]] | None = None,
        keep: bool = True,
    ) -> None:
        self.plan, self.backend = plan, backend
        self.tally = self._new_tally(keep)
        self.hopeless: str | None = None  # why it would take longer than anyone could wait
        self._stalls = StallDetector(plan)
        self._runner: Runner | None = None
        self._summing: SummingRunner | None = None
        self._held: HeldCohorts | None = None  # in place of `_waiting`, where devices keep lanes
        self._waiting = np.zeros((len(Row), 0))
        # A job's lanes as they were handed out, which is where a checkpoint takes them up.
        self.jobs: dict[Future[Any], Floats] = {}
        if saved is not None:
            self.tally.restore(saved)
            self._waiting = saved["lanes"]
            self._drop_unwanted()

    def _new_tally(self, keep: bool) -> Tally:
        return Tally(self.plan, keep)

    @property
    def finished(self) -> bool:
        if self._held:
            return self._held.finished and not self.jobs
        return self.tally.issued == self.tally.paths and not self.jobs and not self._waiting.size

    @property
    def runaway(self) -> str | None:
        """A warning, if the population grows without bound."""
        return self._stalls.growth.warning

    def summary(self) -> Summary:
        return summarise(self.tally)

    def save(self) -> Arrays:
        if self._held:
            return self._held.save()
        parts = [part for part in (self._waiting, *self.jobs.values()) if part.size]
        return self.tally.save() | {"lanes": np.hstack(parts or [self._waiting])}

    def run(self) -> "Ensemble":
        run_to_the_end(self)
        return self

    def _holding(self, runner: Runner) -> TypeGuard[HoldingRunner]:
        """Pairs, a lone path and the lanes of a large model are too few to gain by staying put."""
        few = self.plan.paired or self.plan.deterministic or self.plan.model.has_arrays
        return not few and isinstance(runner, HoldingRunner)

    def warm(self) -> None:
        """Have the kernel compiled, and start no path."""
        runner = self.backend.runner(self.plan)
        if self._holding(runner):
            runner.warm()
        else:
            runner.submit(np.zeros((runner.rows, runner.width)), refill=False)

    def _prepare(self) -> Runner:
        check_start(self.plan)
        runner = self._runner = self.backend.runner(self.plan)
        if self._holding(runner):
            self._held = HeldCohorts(runner, self.tally, self._waiting)
            self._waiting = np.zeros((len(Row), 0))
        elif isinstance(runner, SummingRunner) and not self.plan.paired:
            self._summing = runner
        return runner

    def hand_out(self) -> bool:
        """Start one more job, if there is work for one."""
        if self.finished:
            return False
        runner, tally = self._runner or self._prepare(), self.tally
        if self._held:
            # One job runs while the results of the one before it are taken in.
            if job := self._held.hand_out() if len(self.jobs) < 2 else None:
                self.jobs[job] = self._waiting
            return job is not None
        tally.make_room(runner.max_lanes * self.backend.slots)
        out = [lanes.shape[1] for lanes in self.jobs.values()]
        waiting = self._waiting.shape[1]
        total = sum(out) + waiting + tally.room()
        tiles = -(-total // runner.width)
        # As the last paths thin out, wait for the others and share a tile with them.
        if total == sum(out) or sum(-(-count // runner.width) for count in out) >= tiles:
            return False
        summing, size = self._summing, -(-tiles // self.backend.slots) * runner.width
        whole = summing and runner.max_lanes >= tally.cohort
        size = min(runner.max_lanes, max(size, tally.cohort) if whole else size)
        fresh = min(max(size - waiting * (not self._is_closing(runner)), 0), tally.room())
        # A cohort that is split between two jobs cannot be summed by either.
        if summing and (split := (tally.issued + fresh) % tally.cohort) < fresh < tally.room():
            fresh -= split
        lanes = new_lanes(runner.rows, tally.issued, fresh)
        if self._is_closing(runner) and waiting:
            self._waiting = self._waiting[:, np.argsort(self._waiting[Row.CURSOR], kind="stable")]
        if waiting:
            lanes = np.hstack([self._waiting[:, : size - fresh], lanes])
        self._waiting = self._waiting[:, size - fresh :]
        tally.issue(fresh)
        refill = tally.room() > 0
        if summing:
            self.jobs[summing.submit_summing(lanes, refill, tally.cohorts)] = lanes
        else:
            self.jobs[runner.submit(lanes, refill)] = lanes
        return True

    def _is_closing(self, runner: Runner) -> bool:
        """A large model's last tiles take turns, or the very last would have one core to itself."""
        left = self.tally.paths - self.tally.issued
        return self.plan.model.has_arrays and left <= runner.width

    def take_back(self, job: Future[Any]) -> None:
        if self._held:
            try:
                self._inspect(self._held.take_back(job))
            except CrowdedOutError:
                self._stalls = StallDetector(self.plan)  # its path goes back in time
            del self.jobs[job]
            return
        progress: Progress = job.result()
        self._inspect(progress.lanes)
        self.tally.absorb(progress)
        del self.jobs[job]
        going = progress.lanes[:, progress.lanes[Row.STATUS] <= Status.RUNNING]
        self._waiting = np.hstack([self._waiting, going]) if self._waiting.size else going
        self._drop_unwanted()

    def _inspect(self, lanes: Floats) -> None:
        """The job that fails here stays where it is, so taking it back again fails again."""
        failed = lanes[:, lanes[Row.STATUS] > Status.EXPLODED]
        if failed.size:
            raise RunError(explain(self.plan.integrated, failed[:, failed[Row.PATH].argmin()]))
        self.hopeless = self._stalls.see(lanes) or self.hopeless

    def _drop_unwanted(self) -> None:
        """Oldest first, because they hold up the statistics. A precise enough run needs no more."""
        order = np.argsort(self._waiting[Row.PATH], kind="stable")
        self._waiting = self._waiting[:, order[self._waiting[Row.PATH, order] < self.tally.paths]]


class Advancing(Protocol):
    """An `Ensemble`, or several that go together."""

    backend: Backend

    @property
    def jobs(self) -> Mapping[Future[Any], Floats]: ...

    def hand_out(self) -> bool: ...

    def take_back(self, job: Future[Any]) -> None: ...


class Finishing(Advancing, Protocol):
    @property
    def finished(self) -> bool: ...

    @property
    def hopeless(self) -> str | None: ...


def run_to_the_end(work: Finishing) -> None:
    while not work.finished:
        advance([work], 1.0)
        if work.hopeless:
            raise RunError(work.hopeless)


def advance(ensembles: Sequence[Advancing], seconds: float) -> None:
    """Work for about this long, on the earlier ensembles first. They share one back end.

    Jobs may still be running on return, so the devices stay busy while the caller draws or saves.
    """
    deadline = time.monotonic() + seconds
    while True:
        busy = sum(len(each.jobs) for each in ensembles)
        for each in ensembles:
            while busy < each.backend.slots and each.hand_out():
                busy += 1
        owners = {job: each for each in ensembles for job in each.jobs}
        left = deadline - time.monotonic()
        done = concurrent.futures.wait(owners, max(left, 0.001), "FIRST_COMPLETED").done
        for job in done:
            owners[job].take_back(job)
        if not owners or left <= 0:
            return
