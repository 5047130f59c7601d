"""The loop that owns a run: it computes, saves, and answers whoever is watching."""

import contextlib
import re
import traceback
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from endling.engine.fitting.results import Fit
from endling.errors import EndlingError, InputError, RunError
from endling.sessions.analyses.fitting import forecast_of
from endling.sessions.hardware.selection import open_hardware
from endling.sessions.running.backend_choice import BackendChoice
from endling.sessions.running.computation import COSTLY_SECONDS, Computation
from endling.sessions.running.runs import Outdated
from endling.sessions.storage.store import Store
from endling.sessions.time_axis import horizon_cautions
from endling.sessions.workers import messages
from endling.sessions.workers.autosave import Autosaver
from endling.sessions.workers.messages import Current, Notice, Snapshot, Start, State
from endling.sessions.workers.processes import deferred_signals
from endling.sessions.workers.replays import Replayer
from endling.sessions.workers.snapshots import Snapshots
from endling.sessions.workers.viewers import Viewers
from endling.sessions.workers.wire import Channel

_SLICE = 0.04
_IDLE_WAIT = 0.5  # a signal is noticed within this long


class Worker:
    """With no first viewer it is headless: someone's command or script, which others may watch."""

    def __init__(
        self,
        start: Start,
        first: Channel | None = None,
        *,
        warn: Callable[[str], object] | None = None,
        own_process: bool = True,
    ) -> None:
        self.headless, self._own_warn = first is None, warn
        self.revision, self._limit = start.revision, start.seconds
        self._fills, self._only_fit = start.fills, start.only_fit
        self.fitted: Fit | None = None  # what a fit in this worker came to
        self.paused = self.stopped = False
        self.failure: EndlingError | None = None
        self._replay: Replayer | None = None
        self._compiling = False
        self._shown: object = None
        self._warned: set[str] = set()
        self.warnings: list[str] = []
        with contextlib.ExitStack() as stack:
            self.viewers = stack.enter_context(contextlib.closing(Viewers(first)))
            store = Store(self.viewers.address, self._warn, unnamed=own_process)
            stack.callback(store.close)
            try:
                session = store.open(start.opening)
                hardware = open_hardware(start.placement, self._warn, own_process=own_process)
                saved = store.found.runs if store.found else ()
                outdated: Outdated = "none" if start.again else "finished"
                choice = BackendChoice.of(start.placement.backend, store.found)
                self.computation = Computation(session, hardware, saved, outdated, choice)
            except EndlingError as error:
                self.viewers.tell(Notice(str(error), "error"))
                raise
            self.autosaver = Autosaver(store, self.computation, self._warn)
            self._snapshots = Snapshots(self.computation, self.headless)
            store.found = None  # a checkpoint can be large
            self._resources = stack.pop_all()
        if session is not start.opening.session:
            self.viewers.tell(Current(session, self.revision))
        self._warn_once(
            [*start.cautions, *self.computation.cautions(), *self.computation.backend_warnings()]
        )

    def _warn_once(self, texts: Iterable[str]) -> None:
        """Each kind once, and not again at every nudge."""
        for text in texts:
            if (kind := re.sub(r"[-+\d.e]", "", text)) not in self._warned:
                self._warned.add(kind)
                self._warn(text)

    def _warn(self, text: str) -> None:
        self.warnings.append(text)
        self.viewers.tell(Notice(text))
        if self._own_warn:
            self._own_warn(text)

    @property
    def _watched(self) -> bool:
        return bool(self.viewers) and not self.headless

    @property
    def state(self) -> State:
        if self.failure:
            return "failed"
        if self.computation.is_idle(self._watched):
            return "finished"
        return "paused" if self.paused else "compiling" if self._compiling else "running"

    @property
    def _busy(self) -> bool:
        return self.state in ("running", "compiling")

    @property
    def _status(self) -> str:
        """For the file."""
        if self.failure or self.computation.finished:
            return "failed" if self.failure else "finished"
        return "paused" if self.paused or self.stopped else "running"

    def serve(
        self, caught: Sequence[int] = (), watch: Callable[[Snapshot], object] | None = None
    ) -> None:
        """Until there is no work and no viewer, or a signal is `caught`. Then save."""
        with self._resources:
            while not (self.stopped or caught):
                if self.autosaver.seconds_to_save == 0:
                    self.autosaver.save(self._status)
                self._fill_the_time()
                busy = self._busy
                if not busy and not self._watched and not (self.paused and self.viewers):
                    break
                idle = 0.002 if self._replay else min(self.autosaver.seconds_to_save, _IDLE_WAIT)
                wait = 0 if busy or not self._shown else idle
                self._handle_all(self.viewers.receive(wait, self._greet))
                if self._replay and self._replay.go_on(self.revision):
                    self._replay = None
                if self._busy and not self.stopped:
                    self._compute()
                self._show(watch)
            self.stopped = True
            self.computation.close_fit()
            if not self.computation.finished and not self.failure:
                self.autosaver.touch()
            if self.headless and not (self.failure or self._only_fit):
                for text in self.computation.warnings():
                    self._warn(text)
            if self.failure and (self.headless or self.viewers):  # else its session must tell of it
                self.autosaver.failed()
            saved = self.autosaver.save_finally(self._status)
            self._show(None)
            self.viewers.tell(saved)

    def _fill_the_time(self) -> None:
        computation = self.computation
        wanted = self._fills and self._limit and computation.session.settings.rare
        if wanted and not self.failure and computation.finished and computation.sharpen():
            self.autosaver.changed()
            self.viewers.tell(Current(computation.session, self.revision))

    def _compute(self) -> None:
        computation = self.computation
        seconds = 0.005 if self._replay else _SLICE
        if self._limit is not None:
            seconds = max(min(seconds, self._limit - computation.seconds), 0)
        compiled, before = computation.hardware.compile_seconds, computation.session
        try:
            computation.advance(seconds, self._watched)
            if runaway := computation.runaway():
                self._warn_once([runaway])
            if reason := computation.hopeless():
                # Whoever watches, or has set a limit, may want the part that can be had.
                if self.headless and self._limit is None:
                    raise RunError(reason)
                self._warn_once([reason] * (not runaway))
            if self._limit is not None and computation.seconds >= self._limit:
                computation.finish_jobs()
                self.paused, self._limit = True, None
            if self._end_fit():
                return
        except EndlingError as error:
            self.failure = error
        except Exception as error:
            traceback.print_exc()
            self.failure = RunError(f"the run met an unforeseen fault: {error!r:.300}")
            self.autosaver.fall_back()
            return
        self._compiling = computation.hardware.compile_seconds - compiled > seconds / 2
        self._warn_once(computation.backend_warnings())
        self.autosaver.computed(going_on=self._busy)
        if computation.session is not before:  # its scenarios have got further
            self.viewers.tell(Current(computation.session, self.revision))
        if self.state == "finished" and not self.headless:
            self._warn_once(computation.warnings())

    def _end_fit(self) -> bool:
        """If the session's fit has ended, the session becomes its forecast."""
        computation, before = self.computation, self.computation.session
        if not ((fit_run := computation.fit_run) and (fit := fit_run.result)):
            return False
        self.fitted, self._compiling = fit, False
        computation.switch_to(forecast_of(before, fit))
        self.autosaver.fitted(before)
        self.stopped |= self._only_fit
        cheap = fit_run.seconds < COSTLY_SECONDS
        if self._only_fit and cheap and not self.autosaver.store.is_home(computation.session):
            self.autosaver.withdraw()
        self._snapshots.restart()
        self._shown = None
        self.viewers.tell(Current(computation.session, self.revision))
        self._warn_once(horizon_cautions(computation.session))
        if not self._only_fit:
            for text in fit.warnings * self.headless:  # the app has them beside the estimates
                self._warn(text)
            self._warn_once(computation.cautions())
        return True

    def _greet(self, channel: Channel) -> None:
        channel.send(Current(self.computation.session, self.revision))
        self._shown = None

    def _handle_all(self, said: list[tuple[Channel, object]]) -> None:
        for position, (channel, message) in enumerate(said):
            match [message, *(each for _, each in said[position + 1 : position + 2])]:
                case [messages.Change(now), messages.Change(then)] if then.keeps_work_of(now):
                    continue  # a held key sends changes faster than they are worth starting
            try:
                self._handle(channel, message)
            except InputError as error:
                channel.send(Notice(str(error), "error"))
                if isinstance(message, messages.Change):
                    self.revision = max(self.revision, message.revision)
                    channel.send(Current(self.computation.session, self.revision))
            self._shown = None

    def _handle(self, channel: Channel, message: object) -> None:
        match message:
            case messages.Stop():
                self.stopped = True
            case messages.Pause(paused):
                self.paused = paused
                self.autosaver.changed()
            case (
                messages.Change()
                | messages.Again()
                | messages.FindSensitivity()
                | messages.Save(str())
            ) if self.headless:
                raise InputError("A command is running this session. Stop it to change anything.")
            case messages.Save():
                channel.send(self.autosaver.save_on_request(message, self._status))
            case messages.Change(session, revision):
                status = self._status.replace("running", "paused")
                if kept := self.autosaver.save_before_change(session, status):
                    words = f"The work before this is kept as {Path(kept).stem}. o opens it."
                    self.viewers.tell(Notice(words, "information"))
                restarted = not self.computation.session.continues(session)
                self.computation.switch_to(session)
                self.revision, self.failure, self._replay = revision, None, None
                self.paused &= not restarted
                self._snapshots.restart()
                self.autosaver.changed()
                self.viewers.tell(Current(session, revision), but=channel)
                self._warn_once(self.computation.cautions())
            case messages.Again():
                self.computation.recompute_outdated()
                self.paused, self._replay = False, None
                self.autosaver.changed()
            case messages.FindSensitivity():
                self.computation.find_sensitivity()
                self.paused = False
            case messages.FindMembers(labels):
                self._snapshots.members += labels
            case messages.FindReplay(path):
                self._replay = Replayer(self.computation, path, channel)

    def _show(self, watch: Callable[[Snapshot], object] | None) -> None:
        news = state, path = self.state, self.autosaver.path
        if news == self._shown and (state != "running" or not self._snapshots.due):
            return
        self._shown = news
        if not watch and not self.viewers:
            return
        with self._snapshots.paced():
            snapshot = self._snapshots.take(
                self.revision, state, self.failure, path, bool(self.viewers)
            )
            self.viewers.tell(snapshot, droppable=state == "running")
            if watch:
                watch(snapshot)


def run_in_process(
    start: Start,
    warn: Callable[[str], object],
    watch: Callable[[Snapshot], object] | None = None,
    own_process: bool = True,
) -> tuple[Worker, int | None]:
    """Run a session in this process. Also returns the signal that stopped it, if one did."""
    with deferred_signals() as caught:
        worker = Worker(start, warn=warn, own_process=own_process)
        worker.serve(caught, watch)
    worker.computation.close_fit(wait=True)
    return worker, next(iter(caught), None)
