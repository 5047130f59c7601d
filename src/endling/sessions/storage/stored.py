"""Reading a session's two files, and judging whether its checkpoint still serves it."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from endling.engine.common.text import Table, decode, parse_toml, read_bytes
from endling.engine.methods.table import METHODS
from endling.engine.model.lines import with_lines
from endling.engine.planning.plan import Plan
from endling.errors import InputError
from endling.sessions.session import Session
from endling.sessions.storage import migrations
from endling.sessions.storage.checkpoint import Checkpoint, SavedRun, read_checkpoint
from endling.sessions.storage.locations import checkpoint_path
from endling.sessions.storage.session_file import MAX_SESSION_BYTES, is_session, read_session


@dataclass(frozen=True)
class StoredSession:
    """A session's two files, as they were found."""

    data: bytes
    session: Session
    table: Table
    checkpoint: Checkpoint | None
    problem: str | None  # why the checkpoint cannot be used
    outdated: bool = False  # it holds results from a version of the method that drew other paths

    @property
    def runs(self) -> Sequence[SavedRun]:
        return self.checkpoint.runs if self.checkpoint else ()

    @property
    def backend(self) -> str | None:
        """What computed it, or None if nothing has. One that names none had only XLA."""
        result, made_with = (self.table.get(key) for key in ("result", "made_with"))
        if isinstance(made_with, dict) and made_with:
            return "native" if made_with.get("backend") == "native" else "xla"
        return "xla" if isinstance(result, dict) and result.get("seconds") else None


def read_stored(path: Path) -> StoredSession:
    data = read_bytes(path, MAX_SESSION_BYTES)
    table = parse_toml(decode(data, str(path)), str(path))
    if not is_session(table):
        raise InputError(f"{path}: is not a session. Make one with: endling run TARGET --save NAME")
    with with_lines(path):
        session, beside = read_session(table, str(path)), checkpoint_path(path)
    try:
        checkpoint = read_checkpoint(beside)
        problem = None if checkpoint else f"{beside}: the checkpoint is damaged"
    except FileNotFoundError:
        checkpoint, problem = None, f"{path}: has no checkpoint {beside.name} beside it"
    outdated = False
    with contextlib.suppress(InputError):  # it cannot be run, which running it will say
        outdated = not session.fitting and _is_outdated(table, session)
    if checkpoint:
        checkpoint, belongs = _examined(checkpoint, session)
        if not belongs:
            problem = f"{path}: was edited, and no longer matches its checkpoint"
        elif not session.fitting and (own := _own_runs(checkpoint, session)):
            outdated = any(saved.is_outdated(plan) for saved, plan in own)
    return StoredSession(data, session, table, checkpoint, problem, outdated)


def _is_outdated(table: Table, session: Session) -> bool:
    """By what the TOML records, for when there is no checkpoint to ask."""
    result, made_with = (table.get(key) for key in ("result", "made_with"))
    if not (isinstance(result, dict) and isinstance(made_with, dict) and result.get("seconds")):
        return False
    method, versions = session.plan.method, made_with.get("methods")
    if not isinstance(versions, dict):
        versions = {method: migrations.unversioned(session.model)}
    return versions.get(method) not in (None, METHODS[method].version)


def _own_runs(checkpoint: Checkpoint, session: Session) -> list[tuple[SavedRun, Plan]]:
    """Those that lead the checkpoint and that the session's run or sweep passes through."""
    plans = [(session.plan, False), *((plan, True) for plan in session.sweep_plans[:1])]
    return [
        (saved, plan)
        for plan, point in plans
        for saved in checkpoint.runs[:2]
        if saved.serves(plan, point)
    ]


def _examined(checkpoint: Checkpoint, session: Session) -> tuple[Checkpoint, bool]:
    """The checkpoint up to date, and whether the work that it was saved for is all of use."""
    try:
        saved_for = read_session(parse_toml(checkpoint.text, "checkpoint"), "checkpoint")
        if any(saved.version is None for saved in checkpoint.runs):
            plans = [saved_for.plan, *saved_for.sweep_plans]
            checkpoint = Checkpoint(checkpoint.text, migrations.upgraded(checkpoint.runs, plans))
        includes = session.includes(saved_for)
        serves = session.fitting or not checkpoint.runs or _own_runs(checkpoint, session)
        return checkpoint, includes and bool(serves)
    except InputError:
        return checkpoint, False
