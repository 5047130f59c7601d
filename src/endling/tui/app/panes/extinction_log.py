"""The Extinction log: the running estimates, above the latest extinctions."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from textual.binding import Binding, BindingType

from endling.engine.common.numbers import Floats
from endling.sessions.time_axis import MODEL_TIME, TimeAxis, time_axis
from endling.tui.app.client.state import Need, SessionState
from endling.tui.app.panes.log_figures import NAME_WIDTH, entries_of, figure_lines
from endling.tui.app.panes.pane import Pane
from endling.tui.app.widgets.lists import CursorList
from endling.tui.app.widgets.pictures import TextBlock
from endling.tui.formatting import time_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Line

_LIST_WIDTH = 43
_LOSS_WIDTH = 43  # of an entry, less the name of what was lost
_FIGURES_WIDTH, _LOSS_FIGURES_WIDTH = 70, 53


def _entry_line(entry: Floats, losses: Sequence[str], axis: TimeAxis, width: int) -> Line:
    path, log10_time, peak, loss, left = entry.tolist()
    when = time_text.moment(log10_time, axis)
    if not losses:
        text = f" path {int(path):<9,} {when:<14}"
        return [(text if math.isnan(peak) else f"{text} peak {wording.number(peak)}", "")]
    text = f" path {int(path):<7,} {when:<11} "
    if math.isnan(loss):
        return [(text, ""), ("extinct", "strong"), (f", peak {wording.number(peak)}", "dim")]
    name = shortened(losses, NAME_WIDTH)[losses[int(loss)]]
    return [(f"{text}lost ", ""), (name, "strong"), (f", {int(left):,} left", "dim")]


class ExtinctionLog(Pane):
    """`replay` is given the number of a path that is chosen."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("home", "newest", priority=True),
        ("left", "focused.page_up"),
        ("right", "focused.page_down"),
    ]

    def __init__(self, state: SessionState, replay: Callable[[int], None]) -> None:
        self._figures, self._list = TextBlock(), CursorList()
        self._list.marks_unfocused = False
        super().__init__("log", self._figures, self._list)
        self.border_title = "Extinction log"
        self._state, self._replay = state, replay
        self._entries, self._written = entries_of(None), (tuple[str, ...](), MODEL_TIME)
        self._listed_for = ""  # the fingerprint of their run

    def needs(self) -> Sequence[Need]:
        return self._state.exact_needs if self._state.summary else ()

    def on_option_list_option_selected(self) -> None:
        if self._listed_for == self._state.fingerprint:
            self._replay(int(self._entries[self._list.highlighted or 0, 0]))

    def on_descendant_blur(self) -> None:
        self._list.action_first()

    def action_newest(self) -> None:
        self._list.action_first()
        self._load_entries()

    def _load_entries(self) -> None:
        summary, self._listed_for = self._state.summary, self._state.fingerprint
        entries, names = entries_of(summary), self._state.session.plan.losses
        axis = time_axis(self._state.session)
        if (names, axis) != self._written or not np.array_equal(
            entries, self._entries, equal_nan=True
        ):
            self._entries, self._written = entries, (names, axis)
            rows = (
                self._list.row(functools.partial(_entry_line, each, names, axis))
                for each in entries
            )
            self._list.set_options(rows).refresh().action_first()

    def draw(self, room: Frame) -> None:
        state, summary, focused = self._state, self._state.summary, self.has_focus_within
        browsed = (focused or self._list.scroll_y) and len(self._entries)
        if not browsed or self._listed_for != state.fingerprint:  # a browsed list stands still
            self._load_entries()
        longest = min(max(map(len, state.session.plan.losses), default=0), NAME_WIDTH)
        across = _LOSS_WIDTH + longest if longest else _LIST_WIDTH
        beside = room.width >= (_LOSS_FIGURES_WIDTH if longest else _FIGURES_WIDTH) + across
        self.set_class(beside, "-beside")
        self._list.styles.width = across if beside else None
        width = room.width - across * beside
        self._figures.picture = figure_lines(state, dataclasses.replace(room, width=width))
        title = [("Extinction log", "")]
        if summary and summary.rare:
            title.append((f" · from {summary.rare.replicates:,} replicates", "dim"))
        elif summary and (state.session.model.extinct or state.session.plan.losses):
            of = "" if summary.counted == summary.paths else f" of {summary.paths:,}"
            title.append(
                (f" · from {summary.counted:,}{of} path{'s' * (summary.paths > 1)}", "dim")
            )
        hints = [("enter", "replay"), ("home", "newest")] if focused and len(self._entries) else []
        self.label(title, hints)
