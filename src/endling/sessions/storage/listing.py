"""The sessions that this user has, wherever they are kept."""

import contextlib
import hashlib
import itertools
from dataclasses import dataclass
from pathlib import Path

from endling.engine.common.text import Table, parse_toml, read_text
from endling.engine.model.vocabulary import NEVER
from endling.errors import InputError
from endling.sessions.storage import locations
from endling.sessions.storage.lock import holder_of
from endling.sessions.storage.session_file import MAX_SESSION_BYTES, is_session

# Unnamed sessions that finished within this many seconds are cheap to make again.
_CHEAP_SECONDS = 10
_CHEAP_KEPT = 20


@dataclass(frozen=True)
class Listed:
    path: Path
    named: bool
    model: str
    status: str  # "running", "paused", "finished" or "failed"
    progress: float
    paths: int
    points: int  # of its sweep, or 0
    p_extinct: float | None
    has_rule: bool  # of extinction, without which the risk is 0 and means nothing
    modified: float
    cheap: bool
    fitting: bool = False  # its status and its progress are those of a fit
    fitted: bool = False  # so that its risk is in more doubt than its paths show
    p_extinct_at_most: float | None = None  # the top of the range over that doubt

    @property
    def target(self) -> str:
        """The shortest text that opens it from the current folder."""
        return short_name(self.path)

    def json(self) -> Table:
        facts = {key: value for key, value in vars(self).items() if key != "cheap"}
        return {"session": self.target, **facts, "path": str(self.path)}


def short_name(path: Path) -> str:
    if locations.is_unnamed(path):
        return path.stem
    with contextlib.suppress(OSError, ValueError):
        return str(path.relative_to(Path.cwd()))
    return str(path)


def _link(path: Path) -> Path:
    return locations.known_folder() / hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]


def remember(path: Path) -> None:
    if not locations.is_unnamed(path):
        with contextlib.suppress(OSError):
            _link(path).symlink_to(path.resolve())


def remove(path: Path) -> None:
    """A session's two files, and its link in the list. Raises OSError."""
    if not (path.is_symlink() or locations.is_unnamed(path)):  # a link's session stays
        with contextlib.suppress(OSError):
            _link(path).unlink()
    for each in (path, locations.checkpoint_path(path)):
        each.unlink(missing_ok=True)


def _describe(path: Path, table: Table) -> Listed:
    result = table.get("result", {})
    status = str(result.get("status", "paused"))
    if status != "finished" and holder_of(path):
        status = "running" if status != "paused" else status
    elif status == "running":  # whatever was running it has died
        status = "paused"
    doubt = result.get("fitted_risk") or result.get("doubt", {})
    cheap = status == "finished" and result.get("seconds", 0) < _CHEAP_SECONDS
    return Listed(
        path=path,
        named=not locations.is_unnamed(path),
        model=str(table.get("name", path.stem)),
        status=status,
        progress=float(result.get("progress", 0)),
        paths=int(result["rare"]["replicates"] if "rare" in result else table["run"]["paths"]),
        points=len(result.get("points", ())),
        p_extinct=float(result["p_extinct"]["value"]) if "p_extinct" in result else None,
        has_rule=table.get("extinct", NEVER) != NEVER,
        modified=path.stat().st_mtime,
        cheap=cheap and "pins" not in table and "fit" not in table,
        fitting="fitting" in table,
        fitted="fit" in table or "doubt" in table,
        p_extinct_at_most=float(doubt["p_extinct"]["high"]) if "p_extinct" in doubt else None,
    )


def _read(path: Path) -> Listed | None:
    with contextlib.suppress(InputError, OSError, KeyError, TypeError, ValueError, AttributeError):
        if path.is_file() and "format" in (text := read_text(path, MAX_SESSION_BYTES)):
            table = parse_toml(text, str(path))
            return _describe(path, table) if is_session(table) else None
    return None


def list_sessions() -> list[Listed]:
    """The unnamed ones, all that were ever named, and those in this folder. Newest first."""
    root = locations.data_root()
    places = (root.glob("sessions/*.toml"), root.glob("known/*"), Path.cwd().glob("*.toml"))
    found = filter(None, map(_read, {path.resolve() for path in itertools.chain(*places)}))
    return sorted(found, key=lambda each: -each.modified)


def prune() -> None:
    """Delete all but the latest unnamed sessions that are cheap to make again."""
    with contextlib.suppress(OSError):
        paths = sorted(locations.sessions_folder().glob("*.toml"), key=lambda p: p.stat().st_mtime)
        for old in filter(None, map(_read, paths[:-_CHEAP_KEPT])):
            if old.cheap and not holder_of(old.path):
                remove(old.path)
