"""The main screen. It lays the panes out, requests what they need, and has them drawn."""

import contextlib
import traceback
from collections.abc import Iterator
from typing import ClassVar

from textual.actions import SkipAction
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.geometry import Size
from textual.screen import Screen

from endling.errors import EndlingError
from endling.sessions.workers.messages import FindReplay
from endling.sessions.workers.processes import log_path
from endling.tui.app.client.session_client import SessionClient
from endling.tui.app.panes.bars import KeyBar, MessageBar, status_line
from endling.tui.app.panes.extinction_log import ExtinctionLog
from endling.tui.app.panes.pane import Pane
from endling.tui.app.panes.parameters import ParameterPane
from endling.tui.app.panes.plot import PlotPane, V
from endling.tui.app.terminal.driver import OUTPUT
from endling.tui.app.terminal.event_queue import Post
from endling.tui.app.terminal.pacing import Pacer
from endling.tui.app.views.trajectories import TrajectoriesView
from endling.tui.app.widgets.dialogs import Dialog, close_dialog
from endling.tui.app.widgets.pictures import TextBlock, frame_for

_SHORT = 36  # rows of a terminal
_LEAST_LOG = 4  # rows, for its border, the risk and its range


class MainScreen(Screen[None], inherit_bindings=False):
    AUTO_FOCUS = "#parameters OptionList"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("pageup", "page_plot('page_up')", priority=True),
        Binding("pagedown", "page_plot('page_down')", priority=True),
    ]

    def __init__(self, client: SessionClient, post: Post) -> None:
        super().__init__()
        self.client = client
        self.parameters, self.plot = ParameterPane(client, self.say), PlotPane(client)
        self.extinctions = ExtinctionLog(client, self._replay)
        self._panes: list[Pane] = [self.parameters, self.plot, self.extinctions]
        self._results = Vertical(self.plot, self.extinctions)
        self._status, self._messages = TextBlock(id="status"), MessageBar()
        self._requests, self._drawing = Pacer(post, self._request), Pacer(post, self.draw)
        self._zoomed_from: Pane | None = None
        self._sizes: list[Size] = []  # of the screen and the panes, as they were last laid out
        self.faults: list[str] = []

    def compose(self) -> ComposeResult:
        yield self._status
        yield Horizontal(self.parameters, self._results)
        yield KeyBar()
        yield self._messages

    def on_mount(self) -> None:
        self._arrange()
        self.screen_layout_refresh_signal.subscribe(self, self._laid_out, immediate=True)

    def repaint(self) -> None:
        OUTPUT.cells.forget()
        self.app.screen.refresh()

    def _laid_out(self, screen: object) -> None:
        before, self._sizes = self._sizes, [self.size, *(pane.size for pane in self._panes)]
        if before and before[0] != self.size:  # the terminal may have moved or lost its text
            self.repaint()
        if before != self._sizes:
            self._arrange()
            self._drawing.now()

    def _arrange(self) -> None:
        (width, height), zoomed = self.app.size, self._zoomed_from is not None
        for pane in self._panes:
            pane.display = pane is self.pane or not zoomed
        self._results.display = self.plot.display or self.extinctions.display
        across = min(max(width // 4 + 3, 24), 44, width // 2)
        down = min(max(height // 4 + 1, 8), 14, height // 3)
        if height < _SHORT and self.plot.view.tall and self.pane is not self.extinctions:
            down = min(down, _LEAST_LOG)
        self.parameters.styles.width = width if zoomed else across
        self.extinctions.styles.height = "1fr" if zoomed else down
        self.plot.zoomed = zoomed
        for pane in (self.plot, self.extinctions):  # a wide pane can spare a margin
            pane.styles.padding = 0, int(width - across * (not zoomed) >= 70)

    @property
    def pane(self) -> Pane:
        """The one that has the keys."""
        return next((each for each in self._panes if each.has_focus_within), self.parameters)

    def go_to(self, pane: Pane) -> None:
        self.set_focus(pane.target, scroll_visible=False)
        self._arrange()

    def next_pane(self, by: int) -> None:
        self.go_to(self._panes[(self._panes.index(self.pane) + by) % len(self._panes)])

    def toggle_zoom(self) -> None:
        """From the parameters, which never need the room, it is the plot that grows."""
        if self._zoomed_from:
            self.unzoom(self._zoomed_from)
        else:
            self._zoomed_from = self.pane
            self.go_to(self.plot if self.pane is self.parameters else self.pane)

    def unzoom(self, pane: Pane) -> None:
        self._zoomed_from = None
        self.go_to(pane)

    def show(self, tab: type[V]) -> V:
        if self._zoomed_from:
            self.go_to(self.plot)
        return self.plot.show(tab)

    def open(self, dialog: Dialog) -> None:
        close_dialog(self.app)
        self.app.push_screen(dialog)

    def say(self, text: str, severity: str = "information") -> None:
        self._messages.say(text, severity)

    def clear_messages(self) -> None:
        self._messages.clear()
        self.clear_selection()
        self.parameters.problem = ""

    def _replay(self, path: int) -> None:
        self.client.send(FindReplay(path))
        self.plot.show(TrajectoriesView)
        self.unzoom(self.extinctions)

    async def action_page_plot(self, action: str) -> None:
        """From the parameters, the page keys scroll a plot that is too long for its pane."""
        if self.pane is not self.parameters or not self.plot.target.max_scroll_y:
            raise SkipAction
        await self.plot.target.run_action(action)

    def on_tabs_tab_activated(self) -> None:
        self.state_changed()

    def on_descendant_focus(self) -> None:
        self._arrange()
        self._drawing.now()

    def state_changed(self, urgent: bool = True) -> None:
        """The session, its results or the tab may be new. Unless `urgent`, drawing can wait."""
        self.parameters.load_rows()
        self._arrange()
        self._requests.now()
        (self._drawing.now if urgent else self._drawing.later)()

    def _request(self) -> None:
        if self.client.just_changed:
            self.set_timer(0.1, self.state_changed)
        else:
            self.client.request([n for pane in self._panes if pane.display for n in pane.needs()])

    def draw(self) -> None:
        self._status.picture = [status_line(self.client, frame_for(self, *self.size))]
        self._messages.redraw()
        # Just after a change the old results stay a moment, so that the plot does not blink.
        for pane in [self.parameters] if self.client.just_changed else self._panes:
            with self.surviving():
                pane.redraw()

    @contextlib.contextmanager
    def surviving(self) -> Iterator[None]:
        """A fault in one key or one picture must not take the screen from a long run."""
        try:
            yield
        except EndlingError as error:
            self.say(str(error), "warning")
        except Exception as error:
            if (trace := traceback.format_exc()) not in self.faults:
                self.faults.append(trace)
                with contextlib.suppress(OSError), log_path().open("a") as log:
                    log.write(trace)
                close_dialog(self.app)
            self.say(f"The app met an unforeseen fault: {error!r:.200}. See {log_path()}", "error")
