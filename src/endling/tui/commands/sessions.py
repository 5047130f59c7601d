"""`endling list` and `endling stop`: for sessions that exist."""

import shlex
import textwrap
import time
from typing import Annotated

import typer

from endling.tui.commands import output
from endling.tui.commands.options import Ascii, Json

SessionName = Annotated[
    str, typer.Argument(metavar="SESSION", help="A session's file, or its name in `endling list`.")
]


def list_(json: Json = False, ascii: Ascii = False) -> None:
    """List your running, paused and finished sessions, the newest first, and the models."""
    from endling.engine.common.estimates import strict
    from endling.engine.model.catalogue import builtin_names
    from endling.sessions.storage.listing import list_sessions
    from endling.tui.formatting import wording

    found = list_sessions()
    if json:
        keys: tuple[str, ...] = (
            "named",
            "model",
            "status",
            "progress",
            "paths",
            "points",
            "p_extinct",
            "modified",
        )
        keys += ("fitting",)
        entries = [
            {"session": each.target, "path": str(each.path), **{k: getattr(each, k) for k in keys}}
            for each in found
        ]
        output.say_json({"sessions": strict(entries), "models": builtin_names()})
        return
    rows = [("session", "model", "status", "done", "paths", "extinct", "saved")]
    rows += [
        (
            each.target,
            each.model[:24],
            ("fitting" if each.status == "running" else f"fit {each.status}")
            if each.fitting
            else each.status,
            f"{int(100 * each.progress)}%",
            wording.UNKNOWN
            if each.fitting
            else f"{each.points:,} × " * bool(each.points) + f"{each.paths:,}",
            wording.UNKNOWN if each.p_extinct is None else wording.percent(each.p_extinct),
            time.strftime("%b %d %H:%M", time.localtime(each.modified)),
        )
        for each in found
    ]
    models = textwrap.wrap(f"Built-in models: {', '.join(builtin_names())}", break_on_hyphens=False)
    output.say(*(output.aligned(rows) if found else ["There are no sessions yet."]), "", *models)


def stop(session: SessionName) -> None:
    """Save a running session and stop it."""
    from endling.sessions.storage.targets import locate_session
    from endling.sessions.workers import link

    if link.stop(locate_session(session)):
        output.say(f"Saved and stopped. Carry on with: endling {shlex.quote(session)}")
    else:
        output.say(f"{session} is not running.")
