"""What the three panes have in common."""

from collections.abc import Sequence

from textual.containers import Vertical
from textual.widget import Widget

from endling.tui.app.client.state import Need
from endling.tui.app.panes.bars import COMMANDS, footer_explains_commands
from endling.tui.app.widgets.pictures import Hint, content_for, frame_for, hint_line
from endling.tui.plots.picture import Frame, Line


class Pane(Vertical):
    """`target` is the first child that takes the focus, and has it when the pane does."""

    def __init__(self, id: str, *children: Widget) -> None:
        super().__init__(*children, id=id)
        self.target = next(child for child in children if child.can_focus)
        self.auto_links = False
        self._labels: dict[str, tuple[Line, str]] = {}

    def needs(self) -> Sequence[Need]:
        """What must be worked out before all of the pane can be drawn."""
        return ()

    def draw(self, room: Frame) -> None:
        """Show what is known."""
        raise NotImplementedError

    def redraw(self) -> None:
        if self.display and self.size:
            self.draw(frame_for(self, *self.size))

    def label(self, title: Line, hints: Sequence[Hint]) -> None:
        """Setting a label sends the whole pane again, so one that is the same is left alone."""
        spare = self.id == "parameters" and not footer_explains_commands(self.app.size.width)
        keys = hint_line([*hints, *[COMMANDS] * spare], self.outer_size.width)
        for name, line in (("border_title", title), ("border_subtitle", keys)):
            if self._labels.get(name) != (line, self.app.theme):
                self._labels[name] = line, self.app.theme
                setattr(self, name, content_for(self, [line]))

    def on_mouse_down(self) -> None:
        if not self.has_focus_within:
            self.screen.set_focus(self.target, scroll_visible=False)
