"""The plot pane: a row of tabs in its border, and the chosen one inside."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, TypeVar, cast

from textual.binding import BindingType
from textual.content import Content
from textual.widgets import Tab, Tabs

from endling.tui.app.client.state import Need, SessionState
from endling.tui.app.panes.pane import Pane
from endling.tui.app.views.extinction import SurvivalView, TimesView
from endling.tui.app.views.fit import FitView
from endling.tui.app.views.losses import LossesView
from endling.tui.app.views.phase import PhaseView
from endling.tui.app.views.risk import RiskView
from endling.tui.app.views.scenarios import ScenariosView
from endling.tui.app.views.sensitivity import SensitivityView
from endling.tui.app.views.sweep import SweepView
from endling.tui.app.views.theory import TheoryView
from endling.tui.app.views.trajectories import TrajectoriesView
from endling.tui.app.views.view import View
from endling.tui.app.widgets.pictures import Scroller, TextBlock
from endling.tui.plots.picture import Frame, Picture

V = TypeVar("V", bound=View)

TABS: tuple[type[View], ...] = (
    *(LossesView, TrajectoriesView, SurvivalView, TimesView, PhaseView, SweepView),
    *(TheoryView, RiskView, SensitivityView, FitView, ScenariosView),
)
KEYS = dict(zip(TABS, "0123456789C", strict=True))


class PlotPane(Pane):
    BINDINGS: ClassVar[list[BindingType]] = [("left", "turn(-1)"), ("right", "turn(1)")]

    def __init__(self, state: SessionState) -> None:
        self._state, self.zoomed, self._block = state, False, TextBlock()
        self._views = {tab.title: tab(state) for tab in TABS}
        self._drawn = self._views[self.first_tab.title]
        self._tabs = Tabs(*(Tab(each, id=each) for each in self._views), active=self._drawn.title)
        super().__init__("plot", Scroller(self._block), self._tabs)
        self._tabs.can_focus = False

    def on_mount(self) -> None:
        self.watch(self.target, "scroll_y", self._follow_scroll, init=False)

    def _follow_scroll(self) -> None:
        if self.view is self._drawn and self.view.follows_scroll:
            self.redraw()

    @property
    def _offered(self) -> list[View]:
        return [each for each in self._views.values() if each.applies or each is self.view]

    @property
    def first_tab(self) -> type[View]:
        if self._state.session.fitting:
            return FitView
        if self._state.session.sweep:
            return SweepView
        return ScenariosView if len(self._state.session.pins) > 1 else TrajectoriesView

    @property
    def view(self) -> View:
        return self._views.get(self._tabs.active, self._drawn)

    def show(self, tab: type[V]) -> V:
        self._tabs.active = tab.title
        return cast(V, self.view)

    def action_turn(self, by: int) -> None:
        views = self._offered
        self._tabs.active = views[(views.index(self.view) + by) % len(views)].title

    def needs(self) -> Sequence[Need]:
        return self.view.needs()

    def draw(self, room: Frame) -> None:
        view, lines = self.view, Picture()
        if view is not self._drawn:
            self._drawn.top, self._drawn = self.target.scroll_offset.y, view
            self.call_after_refresh(self.target.scroll_to, y=view.top)
        else:
            view.top = self.target.scroll_offset.y
        self._label_tabs(room.width + self.styles.padding.right)
        try:
            # A scrollbar takes a column. Most pictures need one if the last did.
            narrow = dataclasses.replace(room, width=max(room.width - 1, 1))
            long = len(self._block.picture) > room.height
            lines = view.draw(narrow if long else room)
            if long != (len(lines) > room.height):
                again = view.draw(room if long else narrow)
                lines = lines if long and len(again) > room.height else again
        finally:  # a picture that fails must not leave an out-of-date one standing
            self._block.picture = lines
        if view.wanted_top is not None:
            self.call_after_refresh(self.target.scroll_to, y=view.wanted_top)
            view.wanted_top = None
        more = [("↑↓" if self.has_focus_within else "pgdn", "more")] * (len(lines) > room.height)
        first, *_, last = (KEYS[type(each)] for each in self._offered)
        zoom = "shrink" if self.zoomed else "zoom"
        self.label(
            [],
            [
                *view.hints(),
                *more,
                (f"{first}-9" + f" {last}" * (last != "9"), "tabs"),
                ("z", zoom),
            ],
        )

    def _label_tabs(self, width: int) -> None:
        """As many as fit, with their keys if there is room. Brackets need no colour to be seen."""
        views = self._offered
        at, numbered = views.index(self.view), width >= sum(len(v.title) + 3 for v in views) + 4
        texts = [f"{KEYS[type(each)]} " * numbered + each.title for each in views]
        texts[at] = f"[{texts[at]}]"
        first, last = 0, len(texts)
        while last > first + 1:
            arrows = (first > 0) + (last < len(texts))
            if len(" ".join(texts[first:last])) + 2 + 2 * arrows <= width:
                break
            first, last = (first, last - 1) if last > at + 1 else (first + 1, last)
        places = {each.title: k for k, each in enumerate(views)}
        for tab in self._tabs.query(Tab):
            if (k := places.get(tab.id or "")) is None:
                tab.display = False
                continue
            text = "‹" if k < first else "›" if k >= last else texts[k]
            tab.display = first - 1 <= k <= last
            if tab.label_text != text:
                tab.label = Content(text)
