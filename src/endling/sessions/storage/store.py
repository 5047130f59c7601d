"""Which file a session is kept in, and saving it there without ever costing someone their work."""

import contextlib
import dataclasses
import itertools
import os
import re
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from endling.engine.common.text import Table, decode, parse_toml
from endling.errors import InputError
from endling.sessions.session import Session
from endling.sessions.storage import listing, locations
from endling.sessions.storage.atomic import unwritable, write_together
from endling.sessions.storage.checkpoint import Checkpoint, SavedRun, write_checkpoint
from endling.sessions.storage.locations import checkpoint_path
from endling.sessions.storage.lock import Lock, SessionLocked, holder_of
from endling.sessions.storage.session_file import render
from endling.sessions.storage.stored import StoredSession, read_stored
from endling.sessions.storage.targets import Opening

Warn = Callable[[str], object]

UNRUN: Table = {"status": "paused", "progress": 0.0}  # the [result] before any path

_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*"')


class NameInUse(InputError):
    """The name holds other work."""


@dataclass
class _SessionFile:
    path: Path
    session: Session  # as it was last read or written there
    data: bytes | None = None  # what the file then held
    lock: Lock | None = None
    outdated: bool = False  # as in `Stored`
    made: bool = False  # there was no such file before this store wrote it

    def release(self) -> None:
        if self.lock:
            self.lock.release()
        self.lock = None


class Store:
    """A worker has a home, the file that it opened or named, and one unnamed file for all else."""

    def __init__(self, channel: str, warn: Warn, unnamed: bool = True) -> None:
        self._channel, self._warn, self._keeps_unnamed = channel, warn, unnamed
        self._home: _SessionFile | None = None
        self._unnamed: _SessionFile | None = None
        self._at_risk: StoredSession | None = None  # what the home's first save would destroy
        self.found: StoredSession | None = None
        self.replaces = False  # the home's first save will take the place of other work

    def open(self, opening: Opening) -> Session:
        """Take the lock and read what is saved. Returns the session to work on."""
        session = opening.session
        source = Path(opening.source) if opening.source else None
        self.found = read_stored(source) if source else None
        if opening.save:
            there = self.name(Path(opening.save), session, opening.force)
            if there and not (self.found and self.found.runs and not there.runs):
                self.found = there
                pins, fit = session.pins or there.session.pins, session.fit or there.session.fit
                session = dataclasses.replace(session, pins=pins, fit=fit)
        elif source and self.found:
            self._home = _SessionFile(source, self.found.session, self.found.data)
            self._home.outdated = self.found.outdated
            self._at_risk = self.found
            if self.is_home(session):
                self._hold(self._home, insist=True)
            elif self._keeps_unnamed:
                self._warn(f"This is a new, unnamed session. {source.name} stays as it is.")
        if self.found and self.found.problem:
            other = ", with a newer method that draws other paths" * self.found.outdated
            self._warn(f"{self.found.problem}. Computing again from the TOML{other}.")
        return session

    def name(self, path: Path, session: Session, force: bool) -> StoredSession | None:
        """Make this file the home. Returns what it holds, if the session carries that on."""
        held = [p for p in (self._home, self._unnamed) if p and p.path.resolve() == path.resolve()]
        place = held[0] if held else _SessionFile(path, session)
        fresh = place.lock is None
        try:
            place.lock = place.lock or Lock(path, self._channel)
            there = _continued(path, session, force or place is self._unnamed)
        except (InputError, OSError) as error:
            if fresh:
                place.release()
            raise (unwritable(path, error) if isinstance(error, OSError) else error) from None
        if self._home is not place:
            self.give_up_home()
        if place is self._unnamed:
            self._unnamed = None
        place.session, place.data = session, _contents(path)
        place.outdated = bool(there and there.outdated)
        self._home, self._at_risk = place, there
        self.replaces = there is None and place.data is not None
        return there

    def is_home(self, session: Session) -> bool:
        kept = self._home and self._home.session
        return bool(kept and bool(kept.sweep) == bool(session.sweep) and session.continues(kept))

    def holds(self, session: Session) -> bool:
        """Whether the home's files are sound, and say all that there is to say of this session."""
        found = self.found
        if not (found and found.checkpoint and not found.problem and self.is_home(session)):
            return False
        # The two files may be a save apart, if a crash came between them.
        in_step = found.table.get("result") == parse_toml(found.checkpoint.text, "").get("result")
        there = self._home and self._home.data == found.data
        mine, its = (
            (each.settings, [pin.baseline for pin in each.pins])
            for each in (session, found.session)
        )
        return bool(there and in_step) and mine == its

    def path_of(self, session: Session) -> Path | None:
        place = self._home if self.is_home(session) else self._unnamed
        return place.path if place and place.data is not None else None

    def _hold(self, place: _SessionFile, insist: bool = False) -> bool:
        """Lock the home, or give it up if it is no longer ours to write."""
        try:
            held, place.lock = place.lock, place.lock or Lock(place.path, self._channel)
            data = _contents(place.path)
            reason = None if data in (place.data, None) else "was changed meanwhile"
            if data is None and place.data is not None and not held:
                reason = "was renamed or deleted"
            if place.path.exists() and not os.access(place.path, os.W_OK):
                reason = "is read-only"
        except SessionLocked:
            if insist:
                raise
            reason = "is being run by another process"
        except OSError as error:
            reason = f"cannot be written ({error.strerror})"
        if reason:
            self._warn(f"{place.path}: {reason}, so it is left alone. New work is kept unnamed.")
            self._let_go(place)
        return reason is None

    def _let_go(self, place: _SessionFile | None) -> None:
        if place:
            place.release()
        self._home, self._unnamed = (p if p is not place else None for p in self._places)

    @property
    def _places(self) -> tuple[_SessionFile | None, _SessionFile | None]:
        return self._home, self._unnamed

    def _place_for(self, session: Session) -> _SessionFile | None:
        if self._home and self.is_home(session) and self._hold(self._home):
            return self._home
        if self._keeps_unnamed and not (self._unnamed and self._hold(self._unnamed)):
            self._unnamed = self._new_unnamed(session)
        return self._unnamed

    def _new_unnamed(self, session: Session) -> _SessionFile:
        listing.prune()
        label = re.sub(r"[^A-Za-z0-9]+", "-", session.model.name).strip("-")[:40] or "model"
        stem = f"{label}-{time.strftime('%m%d-%H%M%S')}"
        for count in itertools.count(1):
            path = locations.sessions_folder() / f"{stem}{f'-{count}' * (count > 1)}.toml"
            with contextlib.suppress(SessionLocked):
                lock = Lock(path, self._channel)
                if not path.exists():
                    break
                lock.release()
        return _SessionFile(path, session, lock=lock)

    def save(
        self,
        session: Session,
        result: Table,
        made_with: Table,
        runs: Sequence[SavedRun],
        outdated: bool = False,
    ) -> Path | None:
        """Raises OSError, and then the files are as they were. `outdated` is as in `Stored`."""
        place = self._place_for(session)
        if place is None:
            return None
        if place is self._home and self._at_risk:
            self._set_aside(place.path, self._at_risk)
            self._at_risk = None
        if place.outdated and not outdated and place is self._home:
            self._keep_earlier(place.path)
        place.outdated = outdated
        text = render(session, result, made_with)
        data, checkpoint = text.encode(), Checkpoint(text, runs)
        beside, write = checkpoint_path(place.path), partial(write_checkpoint, checkpoint)
        write_together({place.path: lambda file: file.write(data), beside: write})
        place.made |= place.data is None
        place.session, place.data, self.replaces = session, data, False
        listing.remember(place.path)
        # A file is locked only while it is the one being run.
        for other in self._places:
            if other and other is not place:
                other.release()
        return place.path

    def _set_aside(self, path: Path, found: StoredSession) -> None:
        beside = checkpoint_path(path)
        text = decode(found.data, str(path))
        written = found.checkpoint and found.checkpoint.text
        if "#" in _STRING.sub("", text):
            copy = _unused(path, "commented", ".txt")
            copy.write_bytes(found.data)
            self._warn(f"Saving drops the comments in {path.name}. They are kept in {copy.name}.")
        if found.problem and beside.exists():
            kept = _unused(path, "earlier" if written else "damaged", ".npz")
            if written:
                kept.with_suffix(".toml").write_text(written, encoding="utf-8")
                self._warn(f"The earlier results are kept as {kept.with_suffix('.toml').name}.")
            beside.rename(kept)
            if self._home and written:
                self._home.outdated = False

    def _keep_earlier(self, path: Path) -> None:
        """Results of another version are never written over, since they may have been published."""
        kept = _unused(path, "earlier", ".toml")
        for old, new in ((path, kept), (checkpoint_path(path), checkpoint_path(kept))):
            if old.exists():
                shutil.copy2(old, new)
        self._warn(f"The earlier results are kept as {kept.name}.")

    def hand_on(self, session: Session, successor: Session) -> None:
        """The session has become another, which is to be kept where it was."""
        if self._home and self.is_home(session):
            self._home.session = successor

    def withdraw(self, session: Session) -> bool:
        """Leave things as they were before the session was opened, if that can still be done."""
        place = self._home if self.is_home(session) else self._unnamed
        if place and place.made:
            with contextlib.suppress(OSError):
                listing.remove(place.path)
            place.data = None
        return not place or place.data is None or self.replaces

    def give_up_home(self) -> None:
        self._let_go(self._home)

    def leave_unnamed(self) -> None:
        """It stays as it is, and other work gets an unnamed file of its own."""
        self._let_go(self._unnamed)

    def discard_unnamed(self) -> None:
        """The work has just been given a name, so the unnamed copy of it can go."""
        if not (self._unnamed and self._home):
            return
        named, unnamed = self._home.session, self._unnamed.session
        if named.continues(unnamed) and named.keeps_work_of(unnamed):
            with contextlib.suppress(OSError):
                listing.remove(self._unnamed.path)
            self.leave_unnamed()

    def close(self) -> None:
        for place in filter(None, self._places):
            place.release()


def _contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _unused(path: Path, tag: str, suffix: str) -> Path:
    stems = (f"{path.stem}.{tag}{f'-{count}' * (count > 1)}" for count in itertools.count(1))
    taken = {each.stem for each in path.parent.iterdir()}
    return path.with_name(next(stem for stem in stems if stem not in taken) + suffix)


def _continued(path: Path, session: Session, force: bool) -> StoredSession | None:
    """What the path holds, if the session carries it on. Other work there is refused."""
    occupied = [each for each in (path, checkpoint_path(path)) if each.exists()]
    advice = "Choose another name, or replace it with --force."
    with contextlib.suppress(InputError):
        stored = read_stored(path)
        if session.continues(stored.session):
            return stored
        advice = f"To carry that on, give {listing.short_name(path)} as the target. {advice}"
    if occupied and not force:
        raise NameInUse(f"{occupied[0]}: already holds other work. {advice}")
    return None


def check_free(path: Path, session: Session, force: bool) -> None:
    """Refuse now a name that saving would refuse."""
    if holder := holder_of(path):
        raise SessionLocked(path, holder)
    _continued(path, session, force)


def save_new(session: Session, path: Path, force: bool = False) -> None:
    """Write a session that has yet to be run."""
    with contextlib.closing(Store("", lambda _: None)) as store:
        there = store.name(path, session, force)
        runs = there.runs if there and not there.problem else ()
        outdated = bool(runs and there and there.outdated)
        try:
            store.save(session, UNRUN, {}, runs, outdated)
        except OSError as error:
            raise unwritable(path, error) from None
