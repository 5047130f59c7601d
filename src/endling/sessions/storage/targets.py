"""Finding what a TARGET names, and reading it."""

from dataclasses import dataclass
from pathlib import Path

from endling.engine.common.text import MAX_TOML_BYTES, Table, decode, parse_toml, read_bytes
from endling.engine.model.catalogue import DEFAULT_MODEL, builtin, builtin_names
from endling.engine.model.lines import with_lines
from endling.engine.model.reading import read_model
from endling.errors import InputError, suggest
from endling.sessions.data.model_files import with_files
from endling.sessions.session import Session
from endling.sessions.storage import locations
from endling.sessions.storage.atomic import check_writable
from endling.sessions.storage.listing import list_sessions
from endling.sessions.storage.session_file import MAX_SESSION_BYTES, is_session, read_session


@dataclass(frozen=True)
class Opening:
    """A session to take up, and the files that go with it."""

    session: Session
    source: str | None = None  # the session file that it came from
    save: str | None = None  # where it is to be kept from now on
    force: bool = False  # `save` may replace other work
    model_file: str | None = None  # the model file that it came from
    changed: bool = False  # options have made it other than its source


def locate(target: str, sessions_only: bool = False) -> Path | None:
    """The file that a target names, or None for a built-in model."""
    if target in builtin_names():
        return None
    try:
        path = Path(target).expanduser()
        unnamed = locations.data_root() / "sessions"
        if path.suffix == ".npz" and path.with_suffix(".toml").exists():
            return path.with_suffix(".toml")
        for candidate in (path, Path(f"{path}.toml"), unnamed / path, unnamed / f"{path}.toml"):
            if candidate.exists() and not candidate.is_dir():
                return candidate
        kind = "session" if sessions_only else "file or built-in model"
        problem = "is a folder" if path.is_dir() else f"there is no such {kind}"
        if sessions_only:
            known = [each.target for each in list_sessions()]
        else:
            known = [*builtin_names(), *map(str, path.parent.glob("*.toml"))]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{target[:200]}: cannot be opened ({error}). Check the path.") from None
    raise InputError(f"{target}: {problem}. {suggest(target, known)}")


def locate_session(name: str) -> Path:
    if (path := locate(name, sessions_only=True)) is None:
        file = f" Give {name}.toml for the file." * Path(f"{name}.toml").is_file()
        raise InputError(f"{name}: is a model, not a session.{file} See: endling list")
    return path


def read_table(path: Path) -> Table:
    """The table of a model file, an SBML file or a session."""
    data = read_bytes(path, MAX_SESSION_BYTES)
    text = decode(data, str(path))
    if path.suffix.lower() in (".xml", ".sbml") or text.lstrip().startswith("<"):
        from endling.engine.model.sbml import sbml_table

        return sbml_table(path)
    if len(text) > MAX_TOML_BYTES and not text.startswith("format") and "packed" not in text:
        raise InputError(f"{path}: is over the limit of {MAX_TOML_BYTES // 10**6} MB for a model.")
    return with_files(parse_toml(text, str(path)), str(path), path.parent)


def load_target(target: str | None) -> Opening:
    """The target as it stands."""
    path = locate(target or DEFAULT_MODEL)
    if path is None:
        return Opening(Session.of(builtin(target or DEFAULT_MODEL)))
    table = read_table(path)
    with with_lines(path):
        if is_session(table):
            return Opening(read_session(table, str(path)), source=str(path.absolute()))
        return Opening(Session.of(read_model(table, str(path))), model_file=str(path.absolute()))


def session_path(name: str | Path) -> Path:
    """Where `--save NAME` goes, once it is known to be writable."""
    path = Path(name).expanduser().absolute()
    if not path.is_dir() and path.suffix != ".toml":
        path = path.with_name(f"{path.name}.toml")
    check_writable(path)
    return path
