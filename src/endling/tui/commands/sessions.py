"""`endling list`, `stop`, `rename` and `delete`: for sessions that exist."""

import itertools
import shlex
import shutil
import sys
import textwrap
from typing import Annotated

import typer

from endling.errors import InputError
from endling.tui.commands import output
from endling.tui.commands.options import Ascii, Json

_SESSION = "A session's file, or its name in `endling list`."
_WIDTH, _PROMPT_ROWS, _FEWEST_ROWS = 80, 2, 5

SessionName = Annotated[str, typer.Argument(metavar="SESSION", help=_SESSION)]


def _screen() -> tuple[int, int]:
    """Columns and rows. A pipe has room for every row."""
    return shutil.get_terminal_size() if sys.stdout.isatty() else (_WIDTH, sys.maxsize)


def list_(
    every: Annotated[
        bool, typer.Option("--all", help="Also the older ones, which a screen has no room for.")
    ] = False,
    json: Json = False,
    ascii: Ascii = False,
) -> None:
    """List your running, paused and finished sessions, the newest first, and the models."""
    from endling.engine.common.estimates import strict
    from endling.engine.model.catalogue import builtin_names
    from endling.sessions.storage.listing import list_sessions
    from endling.tui.formatting.session_text import session_rows

    found = list_sessions()
    if json:
        entries = [each.json() for each in found]
        output.say_json({"sessions": strict(entries), "models": builtin_names()})
        return
    width, height = _screen()
    names = f"Built-in models: {', '.join(builtin_names())}"
    below = ["", *textwrap.wrap(names, min(width, _WIDTH), break_on_hyphens=False)]
    rows = session_rows(found, width, output.fitted)
    room = max(height - _PROMPT_ROWS - len(below), _FEWEST_ROWS)
    if not every and sum(map(len, rows)) > room:
        kept = max(sum(end < room for end in itertools.accumulate(map(len, rows))), 2)
        running = sum(each.status == "running" for each in found[kept - 1 :])
        older = f"{len(rows) - kept:,} older" + f", of which {running} running" * bool(running)
        rows = [*rows[:kept], [f"and {older}: endling list --all"]]
    output.say(*(itertools.chain(*rows) if found else ["There are no sessions yet."]), *below)


def stop(session: SessionName) -> None:
    """Save a running session and stop it."""
    from endling.sessions.storage.targets import locate_session
    from endling.sessions.workers import link

    if link.stop(locate_session(session)):
        output.say(f"Saved and stopped. Carry on with: endling {shlex.quote(session)}")
    else:
        output.say(f"{session} is not running.")


def rename(
    session: SessionName,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Its new name, path or folder.")],
    force: Annotated[bool, typer.Option("--force", help="Replace a session of that name.")] = False,
) -> None:
    """Give a session another name, or move it, with its checkpoint."""
    from endling.sessions.storage import managing
    from endling.sessions.storage.listing import short_name
    from endling.sessions.storage.targets import locate_session

    path = managing.rename(locate_session(session), name, force)
    output.say(f"Renamed. Open it with: endling {shlex.quote(short_name(path))}")


def delete(
    sessions: Annotated[
        list[str] | None, typer.Argument(metavar="SESSION...", help=_SESSION, show_default=False)
    ] = None,
    unnamed: Annotated[
        bool, typer.Option("--unnamed", help="Every unnamed session that is not in use.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
) -> None:
    """Delete sessions and their checkpoints. At a terminal, it asks first."""
    from endling.sessions.storage import managing
    from endling.sessions.storage.listing import list_sessions, short_name
    from endling.sessions.storage.lock import holder_of
    from endling.sessions.storage.targets import locate_session

    if not (sessions or unnamed):
        raise InputError("there is nothing to delete. Name a session, or give --unnamed.")
    paths = list(map(locate_session, sessions or ()))
    if unnamed:
        paths += [e.path for e in list_sessions() if not e.named and not holder_of(e.path)]
    names = {path: short_name(path) for path in dict.fromkeys(p.absolute() for p in paths)}
    for path in names:  # so that a slip in one name deletes none
        managing.check_manageable(path)
    if not names:
        output.say("There are no unnamed sessions to delete.")
    elif not yes and sys.stdin.isatty():
        output.remark("\n".join(names.values()))
        these = "this session" if len(names) == 1 else f"these {len(names)} sessions"
        typer.confirm(f"Delete {these} for good?", abort=True, err=True)
    for path, name in names.items():
        managing.delete(path)
        output.say(f"Deleted {name}")
