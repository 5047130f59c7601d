"""What a worker shows of its computation, and how often."""

import collections
import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from endling.engine.ensemble.series import condensed
from endling.sessions.running.computation import Computation
from endling.sessions.running.scenario_runs import outcome_of
from endling.sessions.running.time_left import Timekeeper
from endling.sessions.workers.messages import Snapshot, State

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.02, 0.25  # seconds between snapshots, if they cost little
_PAUSE_PER_COST = 12  # so that summing up never slows the run


class Snapshots:
    def __init__(self, computation: Computation, headless: bool) -> None:
        self._computation, self._headless = computation, headless
        self.members: collections.deque[str] = collections.deque(maxlen=24)  # asked for by name
        self._next = self._cost = 0.0
        self.restart()

    def restart(self) -> None:
        """The computation has turned to other work."""
        self._timekeeper, self._changed_at = Timekeeper(), time.monotonic()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextlib.contextmanager
    def paced(self) -> Iterator[None]:
        """Around taking and sending one. The next is due soonest just after a change."""
        began = time.monotonic()
        yield
        pause = min(_LONGEST_PAUSE, max((began - self._changed_at) / 2, _SHORTEST_PAUSE))
        # One slow snapshot, such as the first to look at the theory, must not hold up the next.
        before, self._cost = self._cost, time.monotonic() - began
        self._next = began + max(pause, _PAUSE_PER_COST * min(before, self._cost))

    def take(
        self,
        revision: int,
        state: State,
        failure: Exception | None,
        path: Path | None,
        viewed: bool,
    ) -> Snapshot:
        """One that is not `viewed` is only for a progress line, which needs less."""
        computation = self._computation
        own, left = computation.main.result(), self._timekeeper.see(computation)
        runaway = computation.runaway()
        sweep = computation.sweep_run if viewed else None
        compared = viewed and (own.finished or computation.session.pins)
        return Snapshot(
            revision=revision,
            state=state,
            error=str(failure) if failure else None,
            path=str(path) if path else None,
            device=computation.hardware.label,
            method=computation.main.plan.method,
            dt=own.plan.dt,
            progress=computation.progress(),
            rate=left.rate,
            seconds_left=left.seconds,
            summary=condensed(own.plan.model, computation.sketch() or own.summary, self.members),
            sweep=sweep.result() if sweep else None,
            sensitivity=computation.sensitivity.result() if computation.sensitivity else None,
            headless=self._headless,
            doubt=own.doubt,
            remarks=(*filter(None, [runaway]), *own.remarks),
            outdated=any(run.outdated for run in computation.runs),
            choosing=not (own.finished or computation.fit_run)
            and computation.main.checked.choosing,
            backend=computation.backend,
            fit=computation.fit_run.best if computation.fit_run else None,
            fits=True,
            guessed=left.guessed,
            runaway=bool(runaway),
            outcome=outcome_of(computation.session, computation.main) if compared else None,
            compares=True,
        )
