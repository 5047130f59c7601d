"""The app's end of the worker: it sends changes, and keeps what comes back."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Protocol

from endling.engine.model.definition import Model
from endling.errors import InputError
from endling.sessions.request import FitRequest
from endling.sessions.session import Fitting, Session
from endling.sessions.storage.targets import Opening
from endling.sessions.workers import messages
from endling.sessions.workers.link import Link
from endling.sessions.workers.messages import Saved, Snapshot, Start
from endling.sessions.workers.questions import Answer, FitOrder, Question
from endling.sessions.workers.wire import Closed
from endling.tui.app.client.analysis import AnalysisProcess, AnswerCache
from endling.tui.app.client.listener import Listener
from endling.tui.app.client.state import SENSITIVITY, Need, SessionState
from endling.tui.app.terminal.event_queue import Post
from endling.tui.formatting import fit_text

_HISTORY = 200


class ClientObserver(Protocol):
    def say(self, text: str, severity: str = "information") -> None: ...

    def state_changed(self, urgent: bool = True) -> None: ...


class SessionClient(SessionState):
    def __init__(self, link: Link, start: Start, post: Post) -> None:
        self._post = post
        self._listener: Listener | None = None
        self._cache = AnswerCache(post, lambda: self._observer.state_changed(urgent=False))
        self._answers = self._cache.answers
        self.fitter, self.exporter = AnalysisProcess(post), AnalysisProcess(post)
        self._placement = start.placement
        self.revision = start.revision
        self.ever_ran = False
        self.once_read: Callable[[], None] | None = None  # called when the worker has the fit
        self._connect(link, start.opening)

    def _connect(self, link: Link, opening: Opening) -> None:
        self._link, self.path = link, opening.source
        self.alive, self.headless, self.paused = True, False, False
        self._awaiting: list[Callable[[Saved], None]] = []
        self._stopped: Callable[[], None] | None = None
        self.last_save: Saved | None = None
        self.last_error = ""
        self._takes_fits = True  # the worker is not of an earlier release
        self.history, self.position = [opening.session], 0
        self._left: list[Session] = []  # the last of each model that was left, with its scenarios
        self.before_preset: dict[object, Session] = {}  # by the run that choosing one led to
        self._show(opening.session)

    def _show(self, session: Session) -> None:
        super()._show(session)
        self._sensitivity_asked = False
        self._members_asked: tuple[Need, Snapshot | None] | None = None

    def listen(self, observer: ClientObserver, worker_died: Callable[[str], None]) -> None:
        self._observer, self._worker_died = observer, worker_died
        self._listener = Listener(self._link.channel, self._post, self._receive)

    def send(self, message: object) -> None:
        if self._listener:
            self._listener.send(message)

    def leave(self) -> None:
        """The worker goes on by itself."""
        self._cache.stop()
        self._stop_reading()
        if self._listener:
            self._listener.close()

    def start_fit(self, request: FitRequest, settings: Mapping[str, object]) -> None:
        """Have the table read, and then the worker fit it. The `settings` are for its forecast."""
        model = self.session.model

        def read(answer: Answer) -> None:
            self.reading, self.fit_problem = "", answer.error or ""
            then, self.once_read = self.once_read, None
            try:
                if not answer.error and self.session.model.name == model.name:
                    self._fit(answer.value, model, settings)
                    if then:
                        then()
            except InputError as error:
                self.fit_problem = str(error)
            self._observer.state_changed()

        self.reading, self.fit_problem = str(request.data), ""
        self.fitter.ask(FitOrder(model, request), read)

    def _fit(self, fitting: Fitting, model: Model, settings: Mapping[str, object]) -> None:
        session = dataclasses.replace(self.session, model=model).to_fit(fitting)
        session = session.changed(settings=settings)
        if self._takes_fits:
            self.change(session)
        else:
            self.check_changeable()
            self.stop(lambda: self.open(Opening(session)))

    def _stop_reading(self) -> None:
        self.fitter.stop()
        self.reading, self.once_read = "", None

    def cancel_fit(self) -> None:
        """It stays in the history, from where it can be taken up again."""
        if self.reading:
            self._stop_reading()
        elif self.position and not self.history[self.position - 1].fitting:
            self.step(-1)
        else:
            self.change(self.session.to_fit(None))

    def open(self, opening: Opening) -> None:
        """In a new worker, once the last has stopped or died."""
        self.revision += 1
        link = Link(Start(opening, self._placement, revision=self.revision))
        self.leave()
        if self._link.process:
            self._link.process.poll()
        self._connect(link, opening)
        self.listen(self._observer, self._worker_died)

    @property
    def stopping(self) -> bool:
        return self._stopped is not None

    @property
    def saving(self) -> bool:
        return self.stopping or bool(self._awaiting)

    def request(self, needs: Sequence[Need]) -> None:
        """Have these worked out, and give up on any others."""
        if SENSITIVITY in needs and not self._sensitivity_asked:
            self._sensitivity_asked = True
            self.send(messages.FindSensitivity())
        for need in (each for each in needs if each.topic == "members"):
            asked = self._members_asked
            if not asked or asked[0] != need or asked[1] is not self.snapshot:
                self._members_asked = need, self.snapshot
                self.send(messages.FindMembers(tuple(map(str, need.details))))
        model, settings = self.session.model, self.session.settings
        backend = self._placement.backend or "auto"
        questions = {
            self._key(need): Question(need.topic, model, settings, need.details, backend)
            for need in needs
            if need.topic != "sensitivity" and need.topic != "members"
        }
        # While the worker starts, it needs the cores.
        starting = self.alive and (self.snapshot is None or self.snapshot.state == "compiling")
        self._cache.want({} if starting else questions)

    def change(self, session: Session) -> None:
        """Run this instead, as the newest entry in the history."""
        self.check_changeable()
        before = self.session.fitting
        if before and session.fitting and session.fitting.observations is before.observations:
            if not self.fit_failure:  # a stray key must not start it again
                raise InputError("A fit is under way. To cancel it, press 9 and then esc.")
            session = session.to_fit(None)
        session.plan  # noqa: B018
        session = self._with_scenarios(session)
        self.history = [*self.history[: self.position + 1][-_HISTORY:], session]
        self.position = len(self.history) - 1
        self._run(session)

    def amend(self, session: Session) -> None:
        """For a change that leaves the results as they are, such as a pin."""
        self.check_changeable()
        if self._link.attached and self.snapshot and not self.snapshot.compares:
            raise InputError("An earlier Endling is running this session. Quit, and open it again.")
        self.session = self.history[self.position] = session
        self.revision += 1
        self._sensitivity_asked = False
        self.send(messages.Change(session, self.revision))

    def step(self, by: int) -> None:
        """Back or forward in the history."""
        if not 0 <= self.position + by < len(self.history):
            raise InputError(f"There is no {'earlier' if by < 0 else 'later'} parameter set.")
        self.check_changeable()
        self.position += by
        self._run(self._with_scenarios(self.history[self.position]))

    def _with_scenarios(self, session: Session) -> Session:
        """They stay with their model, and are there again when the user comes back to it."""
        if not session.same_model(now := self.session):
            self._left = [now, *(each for each in self._left if not each.same_model(now))]
        own = next((each for each in (now, *self._left) if each.same_model(session)), None)
        return dataclasses.replace(session, pins=own.pins if own else ())

    def check_changeable(self) -> None:
        if not self.alive:
            raise InputError("The worker has died. Press space to go on from the checkpoint.")
        if self.stopping:
            raise InputError("The session is being saved.")
        if self.headless:
            raise InputError(
                "This run belongs to a command elsewhere, so it can be watched but not changed."
            )

    def _run(self, session: Session) -> None:
        self.revision += 1
        self._changed_at = time.monotonic() if self.has_results else self._changed_at
        self._show(session)
        self.send(messages.Change(session, self.revision))

    def toggle_pause(self) -> None:
        self.paused = not self.paused
        self.send(messages.Pause(self.paused))

    def recompute(self) -> None:
        if not (self.snapshot and self.snapshot.outdated):
            raise InputError("This result is from today's method, so it would come out the same.")
        self.check_changeable()
        self.replay = None
        self.send(messages.Again())

    def save(
        self, then: Callable[[Saved], None], path: Path | None = None, force: bool = False
    ) -> None:
        if not self.alive or self.stopping:
            self.check_changeable()
        self._awaiting.append(then)
        self.send(messages.Save(str(path) if path else None, force))

    def stop(self, then: Callable[[], None]) -> None:
        """`then` is called once the worker has saved and gone."""
        if not self.alive:
            then()
        elif not self.stopping:
            self.last_save = None
            self.send(messages.Stop())
            self._stopped = then

    def _receive(self, message: object) -> None:
        match message:
            case Snapshot() if message.revision >= self.revision:
                self._receive_snapshot(message)
                return
            case messages.Current(revision=revision) if self.ever_ran and revision < self.revision:
                return  # a change is on its way to the worker, and will take its place
            case messages.Current(session, self.revision) if self._is_only_further(session):
                self.session = dataclasses.replace(self.session, pins=session.pins)
            case messages.Current(session, revision):
                if self.session.fitting and session.fit and not session.fitting:
                    back = "; [ goes back" * bool(self.position)
                    ended = fit_text.ended(self.session, session)
                    self._observer.say(f"The fit has ended. 1 shows its forecast{back}.{ended}")
                elif self._link.attached and not (self.ever_ran or session.continues(self.session)):
                    words = (
                        "This session is running already, so it is shown with the values it has."
                    )
                    self._observer.say(words, "warning")
                self.revision = revision
                self.history[self.position] = session
                self._show(session)
            case messages.Replay() if message.revision == self.revision:
                self.replay = message
            case messages.Notice(text, severity):
                self.last_error = text if severity == "error" else self.last_error
                self._observer.say(text, severity)
            case Saved():
                self.path = self.path if message.error else message.path or self.path
                if self._awaiting:
                    self._awaiting.pop(0)(message)
                else:
                    self.last_save = message
            case Closed():
                self._disconnected(str(message))
            case _:
                return
        self._observer.state_changed()

    def _is_only_further(self, session: Session) -> bool:
        """Whether the worker has only got further with the scenarios."""
        mine, its = (
            (each.model.table, each.settings, each.sweep, each.fitting, each.fit_mark)
            for each in (self.session, session)
        )
        return bool(session.pins) and mine == its

    def _receive_snapshot(self, snapshot: Snapshot) -> None:
        before = self.snapshot and self.snapshot.state, self.has_results
        known = self.summary is not None and self.summary.counted > 0
        self.snapshot, self.headless, self.ever_ran = snapshot, snapshot.headless, True
        self.path, self._takes_fits = snapshot.path or self.path, snapshot.fits
        if snapshot.state != before[0] and snapshot.state != "compiling":
            self.paused = snapshot.state == "paused"
        news = before != (snapshot.state, self.has_results) or known != (
            snapshot.summary.counted > 0
        )
        shows = self.has_results or snapshot.state not in ("running", "compiling")
        self._observer.state_changed(urgent=news and shows)

    def _disconnected(self, reason: str) -> None:
        self.alive, self._awaiting = False, []
        stopped, self._stopped = self._stopped, None
        if stopped:
            stopped()
        elif self.last_save and not self.last_save.error:
            self._worker_died("The run was saved and stopped from elsewhere.")
        else:
            self._worker_died(f"The worker has died. {self.last_error or reason}".strip())
