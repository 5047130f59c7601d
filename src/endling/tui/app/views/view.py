"""What every tab has in common."""

import re
from collections.abc import Sequence

from endling.tui.app.client.state import Need, SessionState
from endling.tui.app.widgets.dialogs import Dialog
from endling.tui.app.widgets.pictures import Hint
from endling.tui.plots.picture import Frame, Picture, notice, paragraph

_NO_RULE = "This model has no extinct rule, so no path dies out. t sets a threshold."


def for_form(message: str) -> str:
    """The lines of a fit's form have the names of the command's options, and need no quotes."""
    return re.sub(r'(?<!\w)--([a-z]+)(?:( )"([^"]*)")?', r"\1\2\3", message)


class View:
    """It says what it needs, and draws whatever of that is known. It never starts any work."""

    title = ""
    needs_rule = False  # it has nothing to show of a model that cannot die out
    top = 0  # the first row that is seen
    wanted_top: int | None = None  # a row that it asks to be scrolled to
    follows_scroll = False  # its picture depends on `top`
    logarithmic: bool | None = None  # the choice made with the log key, if one has been

    def __init__(self, state: SessionState) -> None:
        self.state = state

    @property
    def applies(self) -> bool:
        """Whether the model gives it a place among the tabs."""
        return True

    @property
    def tall(self) -> bool:
        """Whether on a short screen it needs the log's rows more than the log does."""
        return False

    def hints(self) -> Sequence[Hint]:
        return ()

    @property
    def log(self) -> bool:
        return bool(self.logarithmic)

    @property
    def log_hint(self) -> Hint:
        return "l", "linear" if self.log else "log"

    def needs(self) -> Sequence[Need]:
        """It is asked again after each change, so one need may depend on another's answer."""
        return ()

    def members(self, labels: Sequence[str]) -> list[Need]:
        """The need for any of these outputs that the snapshot leaves out."""
        summary = self.state.summary
        wanted = tuple(each for each in labels if each in self.state.session.model.outputs)
        lacks = summary and summary.outputs and not set(summary.outputs).issuperset(wanted)
        return [Need("members", wanted)] if lacks else []

    def picture(self, frame: Frame) -> Picture:
        """A picture that is taller than the frame can be scrolled."""
        raise NotImplementedError

    def draw(self, frame: Frame) -> Picture:
        """The picture, below the reason if the run has failed."""
        snapshot, lines = self.state.snapshot, Picture()
        if failure := self.state.fit_failure:
            words = f"The fit failed: {for_form(failure)}\nf opens the form again."
            lines = paragraph(words, frame.width, "error")
        elif snapshot and snapshot.error:
            words = f"The run failed: {snapshot.error}\nChange a value, or press [ to go back."
            lines = paragraph(words, frame.width, "error")
        room = frame.less(len(lines))
        if lines and room.height <= 4:
            return lines
        lacks_rule = self.needs_rule and self.state.session.model.extinct is None
        return lines + (notice(_NO_RULE, room) if lacks_rule else self.picture(room))

    def choose(self) -> Dialog | None:
        """A way to choose what is plotted."""
        return None

    def waiting(self, frame: Frame) -> Picture:
        """For a run that has nothing to show yet."""
        snapshot = self.state.snapshot
        if not self.state.alive:
            return notice("The worker has stopped. space goes on.", frame)
        if snapshot is None:
            return notice("Starting…", frame)
        if self.state.session.fitting:
            return notice("No path is run until the fit has ended. 9 shows it.", frame)
        if (rare := snapshot.summary.rare) and (rare.withheld or snapshot.state == "running"):
            waiting = (
                "Pilot runs are under way…" if snapshot.choosing else "Waiting for replicates…"
            )
            return notice(rare.withheld or waiting, frame)
        words = {"compiling": "Compiling the model…", "paused": "Paused. space goes on."}
        words |= {"finished": "There is nothing to draw.", "failed": "The run has failed."}
        return notice(words.get(snapshot.state, "Waiting for the first paths to finish…"), frame)
