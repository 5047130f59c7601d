"""Renaming and deleting sessions. Neither touches a model file, or a session that is running."""

import contextlib
import os
import shlex
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from endling.engine.common.text import parse_toml, read_text
from endling.errors import InputError
from endling.sessions.storage import listing, locations
from endling.sessions.storage.atomic import unwritable, write_together
from endling.sessions.storage.locations import checkpoint_path
from endling.sessions.storage.lock import Lock, SessionLocked
from endling.sessions.storage.session_file import MAX_SESSION_BYTES, is_session
from endling.sessions.storage.store import NameInUse
from endling.sessions.storage.targets import session_path


def _holds_a_session(path: Path) -> bool:
    """Its model need not be sound, nor its TOML, if it still starts as a session does."""
    text = read_text(path, MAX_SESSION_BYTES)
    try:
        return is_session(parse_toml(text, str(path)))
    except InputError:
        return text.startswith("format = ")


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        lock = Lock(path)
    except SessionLocked:
        name = listing.short_name(path)
        raise InputError(
            f"{name}: is in use. Stop it first, with: endling stop {shlex.quote(name)}"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be changed ({error.strerror}).") from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def _taken(path: Path) -> Iterator[None]:
    if not _holds_a_session(path):
        raise InputError(f"{path}: is not a session, so it is left alone. See: endling list")
    with _locked(path):
        yield


def check_manageable(path: Path) -> None:
    """Refuse now what `rename` or `delete` would refuse of this session."""
    with _taken(path):
        pass


def _remove(path: Path) -> None:
    try:
        listing.remove(path)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be deleted ({error.strerror}).") from None


def delete(path: Path) -> None:
    """The session's file and its checkpoint."""
    with _taken(path):
        _remove(path)


def destination(path: Path, name: str) -> Path:
    """A bare name keeps a named session in its folder. A folder keeps its name."""
    if not name.strip():
        raise InputError("Give the session a name.")
    try:
        new = Path(name).expanduser()
        if os.sep not in name and name not in (".", "..", "~"):
            new = new if locations.is_unnamed(path) else path.with_name(name)
            return session_path(new if new.suffix == ".toml" else f"{new}.toml")
        return session_path(new / path.name if new.is_dir() or name.endswith(os.sep) else new)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{name:.200}: is not a usable path ({error}).") from None


def _copy(source: Path, file: BinaryIO) -> None:
    with source.open("rb") as read:
        shutil.copyfileobj(read, file)


def rename(path: Path, name: str, force: bool = False) -> Path:
    """Returns its new place. With `force` it may replace another session, but no other file.

    It is copied whole before the old pair goes, so a crash or a full disk loses nothing.
    """
    with _taken(path):
        new = destination(path, name)
        if new.exists() and new.samefile(path):
            return path
        moves = {checkpoint_path(path): checkpoint_path(new), path: new}
        with _locked(new):
            if there := [each for each in moves.values() if each.exists()]:
                if not (new.exists() and _holds_a_session(new)):
                    raise InputError(
                        f"{there[-1]}: exists, and is no session. Choose another name."
                    )
                if not force:
                    raise NameInUse(
                        f"{new}: already holds other work. "
                        "Choose another name, or replace it with --force."
                    )
            present = {old: moved for old, moved in moves.items() if old.exists()}
            try:
                write_together({moved: partial(_copy, old) for old, moved in present.items()})
                if len(present) < len(moves):
                    checkpoint_path(new).unlink(missing_ok=True)
            except OSError as error:
                raise unwritable(new, error) from None
            for old, moved in present.items():
                with contextlib.suppress(OSError):
                    shutil.copystat(old, moved)
        listing.remember(new)
        _remove(path)
    return new
