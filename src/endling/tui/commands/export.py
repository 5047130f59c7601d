"""`endling export`: a session's results as tables and figures."""

import string
from pathlib import Path
from typing import Annotated

from endling.sessions.options import Help
from endling.tui.commands import output
from endling.tui.commands.options import Losses, LossTimes, Times
from endling.tui.commands.sessions import SessionName

Panels = Annotated[
    list[str] | None, Help("NAME", "Draw only this panel: its letter, or a name such as risk.")
]
Caption = Annotated[Path | None, Help("FILE.txt", "Write the caption here, not in the figure.")]


def export(
    session: SessionName,
    times: Times = None,
    summary: Annotated[
        Path | None, Help("FILE.csv", "Write the statistics as a tidy table.")
    ] = None,
    thresholds: Annotated[
        Path | None, Help("FILE.csv", "Write the risk against the threshold.")
    ] = None,
    plot: Annotated[Path | None, Help("FILE.png", "Draw a figure: .png, .svg or .pdf.")] = None,
    panel: Panels = None,
    caption: Caption = None,
    losses: Losses = None,
    loss_times: LossTimes = None,
    what: Annotated[
        str | None, Help("PART", "run, sweep, fit or scenarios, where it has several.")
    ] = None,
) -> None:
    """Write a session's results as tidy CSV, or as a figure."""
    from endling.sessions.export import files
    from endling.sessions.storage.targets import locate_session

    written = files.export(
        locate_session(session),
        what,
        output.warn,
        times=times,
        summary=summary,
        thresholds=thresholds,
        plot=plot,
        caption=caption,
        losses=losses,
        loss_times=loss_times,
        panel=",".join(panel or ()),
    )
    output.say(*(f"Wrote {each}" for each in written.files))
    if len(written.panels) > 1:
        lettered = zip(string.ascii_lowercase, written.panels, strict=False)
        output.say(f"Panels: {', '.join(map(' '.join, lettered))}")
