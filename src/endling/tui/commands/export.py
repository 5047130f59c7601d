"""`endling export`: a session's results as tables and figures."""

from pathlib import Path
from typing import Annotated

from endling.sessions.options import Help
from endling.tui.commands import output
from endling.tui.commands.options import Losses, LossTimes, Times
from endling.tui.commands.sessions import SessionName


def export(
    session: SessionName,
    times: Times = None,
    summary: Annotated[
        Path | None, Help("FILE.csv", "Write the statistics as a tidy table.")
    ] = None,
    plot: Annotated[Path | None, Help("FILE.png", "Draw a figure: .png, .svg or .pdf.")] = None,
    losses: Losses = None,
    loss_times: LossTimes = None,
    what: Annotated[
        str | None, Help("PART", "run, sweep or fit, where the session has several.")
    ] = None,
) -> None:
    """Write a session's results as tidy CSV, or as a figure."""
    from endling.sessions.export import files
    from endling.sessions.storage.targets import locate_session

    wanted = times, summary, plot, losses, loss_times
    written = files.export(locate_session(session), what, output.warn, *wanted)
    output.say(*(f"Wrote {each}" for each in written))
