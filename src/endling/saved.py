"""The public functions that list, rename and delete saved sessions."""

import os
from pathlib import Path
from typing import Any

from endling.sessions.storage import listing, managing
from endling.sessions.storage.targets import locate_session


def list_sessions() -> list[dict[str, Any]]:
    """Your sessions, the newest first, each with the keys of `endling list --json`.

    Its `session` serves as a target.

    >>> [each["paths"] for each in endling.list_sessions() if each["session"] == "small.toml"]
    [2000]
    """
    return [each.json() for each in listing.list_sessions()]


def rename(
    session: str | os.PathLike[str], name: str | os.PathLike[str], *, force: bool = False
) -> Path:
    """Give a `session` another `name`, with its checkpoint, and return its new path.

    A bare name keeps it in its folder, and a path moves it. `force` may replace another session.

    >>> endling.rename("small", "colony").name
    'colony.toml'
    """
    return managing.rename(locate_session(os.fspath(session)), os.fspath(name), force)


def delete(session: str | os.PathLike[str]) -> None:
    """Delete a `session` and its checkpoint for good. It refuses a model file, or one in use.

    >>> endling.delete("colony")
    """
    managing.delete(locate_session(os.fspath(session)))
