"""When a session is saved."""

import contextlib
import math
import time
from collections.abc import Sequence

from endling.engine.common.text import Table
from endling.errors import InputError
from endling.sessions.running.computation import COSTLY_SECONDS, Computation
from endling.sessions.running.result_table import result_table
from endling.sessions.session import Session
from endling.sessions.storage.checkpoint import SavedRun
from endling.sessions.storage.store import UNRUN, NameInUse, Store, Warn
from endling.sessions.storage.stored import read_stored
from endling.sessions.storage.targets import session_path
from endling.sessions.workers.messages import Save, Saved
from endling.sessions.workers.provenance import Provenance

AUTOSAVE_SECONDS = 15.0
_IRREPLACEABLE_SECONDS = 300  # of simulating, which not even a nudge may take the place of
_SETTLING_SECONDS = 1.0  # a run of nudges is saved once
_VALUES = ("parameters", "variables", "run", "extinct")  # what changes without an editor


def _form(session: Session) -> Table:
    return {key: each for key, each in session.model.table.items() if key not in _VALUES}


class Autosaver:
    def __init__(self, store: Store, computation: Computation, warn: Warn) -> None:
        self.store, self.computation, self._warn = store, computation, warn
        self.error: str | None = None  # why the last save failed
        self._unsaved = not (computation.finished and store.holds(computation.session))
        self._withdrawn = False
        self._as_found = not self._unsaved
        # It may fail at once, and that must not have cost the work that it was to replace.
        self._due = time.monotonic() + AUTOSAVE_SECONDS if store.replaces else 0.0
        self._invested = False  # since the start it has gained what no command would make again
        self._unrun = False  # it has just been fitted, and no back end has a claim on it
        self.path = store.path_of(computation.session)
        self._provenance = Provenance(store.found, computation, warn)
        session, found = computation.session, store.found
        stale = found and found.outdated and not found.problem and session.includes(found.session)
        if stale and not self._outdated:
            warn(
                f"This session was begun with another version of {session.plan.method}, which "
                "drew other paths. The two are never mixed, so it starts afresh."
            )

    @property
    def _outdated(self) -> bool:
        computation = self.computation
        return not computation.fit_run and any(run.outdated for run in computation.wanted)

    def touch(self) -> None:
        """More has been computed."""
        self._unsaved = True

    def computed(self, going_on: bool) -> None:
        """What is worked out only for a viewer is no reason to write a finished session again."""
        self._provenance.watch()
        self._unrun = False
        if not self._as_found:
            self.touch() if going_on else self.changed()

    def save_before_change(self, session: Session, status: str) -> str | None:
        """Save the present work if it is worth a file of its own. Returns any unnamed one."""
        present, seconds = self.computation.session, self.computation.total_seconds
        other = session.model.name != present.model.name or present.sweep or present.fitting
        costly = seconds > (COSTLY_SECONDS if other else _IRREPLACEABLE_SECONDS)
        keep = not session.keeps_work_of(present) or (costly and not session.continues(present))
        named = self.store.is_home(present)
        edited = session.model.origin == present.model.origin and _form(session) != _form(present)
        self._invested |= (
            edited or seconds > COSTLY_SECONDS or len(session.pins) > len(present.pins)
        )
        saved = self.save(status) if named or keep else None
        if named or saved is None:
            return None
        self.store.leave_unnamed()
        return saved.path

    def changed(self) -> None:
        """The session or its state is another, which the file should show soon."""
        self._unsaved, self._as_found, self._unrun = True, False, False
        self.path = self.store.path_of(self.computation.session)
        # Work with no file yet gets one at once, so that there is a name to come back to.
        self._due = time.monotonic() + _SETTLING_SECONDS * bool(self.path or self.error)
        self._provenance.changed()

    def fitted(self, before: Session) -> None:
        """The session that was being fitted has become its forecast."""
        self.store.hand_on(before, self.computation.session)
        self.changed()
        self._unrun, self._due, self._invested = True, 0.0, True

    def withdraw(self) -> None:
        """Keep no file of this work, unless it had one before."""
        if self.store.withdraw(self.computation.session):
            self._withdrawn, self.path, self.error = True, None, None

    def failed(self) -> None:
        """Someone has seen the run fail. It leaves no session, unless more would go with that."""
        computation = self.computation
        seconds = 0 if computation.hopeless() else computation.total_seconds
        if not self._invested and seconds < COSTLY_SECONDS:
            self.withdraw()

    def fall_back(self) -> None:
        """The work in memory cannot be trusted, so the last checkpoint must stand."""
        runs: Sequence[SavedRun] = ()
        with contextlib.suppress(InputError):
            runs = read_stored(self.path).runs if self.path else ()
        self.computation.start_from(runs)
        self._unsaved = False

    @property
    def seconds_to_save(self) -> float:
        return max(self._due - time.monotonic(), 0) if self._unsaved else math.inf

    def save(self, status: str) -> Saved:
        """A failure is reported once, and the run goes on: there may be room again later."""
        if self._unsaved and not self._withdrawn:
            computation, session = self.computation, self.computation.session
            self._due = time.monotonic() + AUTOSAVE_SECONDS
            try:
                if self._unrun:
                    self.path = self.store.save(session, UNRUN, {}, ())
                else:
                    runs = computation.saved_runs(earlier=not self.store.is_home(session))
                    table, record = result_table(computation, status), self._provenance.table()
                    self.path = self.store.save(session, table, record, runs, self._outdated)
                self._unsaved, self.error = False, None
                self._invested |= status == "finished" and self.store.is_home(session)
            except OSError as error:
                where = self.path or error.filename or "the session"
                warned = self.error
                self.error = (
                    f"{where}: could not be saved ({error.strerror}). Any earlier save is whole. "
                    "Free some space, or save it elsewhere."
                )
                if not warned:
                    self._warn(self.error)
        return Saved(str(self.path) if self.path else None, self.error)

    def save_finally(self, status: str) -> Saved:
        """The last chance. If the session's own disk is full, the user's folder may not be."""
        failed = self.save(status)
        if failed.error and self.store.is_home(self.computation.session):
            self.store.give_up_home()
            rescued = self.save(status)
            kept = f" The work is kept as {rescued.path}." if rescued.path else ""
            self.error = failed.error + kept * (not rescued.error)
        return Saved(failed.path, self.error)

    def save_on_request(self, request: Save, status: str) -> Saved:
        if request.path is None:
            self._unsaved |= self.computation.sweep_alone and self.computation.main.seconds > 0
            return self.save(status)
        try:
            path = session_path(request.path)
            self.store.name(path, self.computation.session, request.force)
        except InputError as error:
            return Saved(None, str(error), taken=isinstance(error, NameInUse))
        self._unsaved, self.path, self._invested = True, path, True
        saved = self.save(status)
        if not saved.error:
            self.store.discard_unnamed()
        return saved
