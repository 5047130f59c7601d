"""The Parameters pane: every parameter, starting value and run setting."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

from rich.cells import cell_len
from textual.actions import SkipAction
from textual.binding import BindingType

from endling.engine.model.definition import Model
from endling.engine.model.folding import large_families
from endling.engine.model.keys import element, split_key
from endling.engine.planning.idle import no_effect, why_idle
from endling.errors import InputError
from endling.sessions.session import Session
from endling.tui.app.client.session_client import SessionClient
from endling.tui.app.panes.pane import Pane
from endling.tui.app.panes.parameter_rows import ParameterRow, rows_of, slider_share
from endling.tui.app.panes.row_changes import nudged, typed
from endling.tui.app.terminal.ascii import spelled_out
from endling.tui.app.views.model_text import equation_lines
from endling.tui.app.widgets.inputs import LineInput
from endling.tui.app.widgets.lists import CursorList
from endling.tui.app.widgets.pickers import Picker, PickerItem
from endling.tui.app.widgets.pictures import Hint, TextBlock, frame_for
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Line, Picture, fitted, paragraph

_IDLE = (" no effect", " idle", "idle")  # in place of a slider


def _heading(text: str, width: int) -> Line:
    return [(f" {text} ", "dim"), ("─" * (width - len(text) - 3), "rule")]


def _name(row: ParameterRow) -> str:
    return row.family.label if row.family and row.is_family else row.name


def _value(row: ParameterRow, anchor: float | None, width: int) -> Line:
    """With a slider where there is room. A click on either side of its knob nudges."""
    shown = row.brief if row.brief and len(row.shown) > width else row.shown
    if row.idle:
        mark = next((k for k in _IDLE if len(shown) + len(k) <= width), "")
        return [(fitted(shown, width - len(mark)), "dim"), (mark, "warning")]
    track, share = min(width - 9, 24), slider_share(row, anchor)
    if share is None or track < 3 or len(row.shown) > width - track - 2:
        return [(fitted(shown, width), "")]
    knob = round(min(max(share, 0), 1) * (track - 1))
    return [
        (fitted(row.shown, width - track - 1), ""),
        ("─" * knob, "rule @left"),
        ("●", "line0"),
        ("─" * (track - 1 - knob), "rule @right"),
    ]


class ParameterPane(Pane):
    BINDINGS: ClassVar[list[BindingType]] = [
        ("shift+left", "nudge(-10)"),
        ("shift+right", "nudge(10)"),
        ("escape", "cancel"),
    ]

    def __init__(self, client: SessionClient, say: Callable[[str, str], None]) -> None:
        self._client, self._say = client, say
        self._list, self._input, self._below = CursorList(), LineInput(), TextBlock()
        self._list.click_selects = self._input.display = False
        super().__init__("parameters", self._list, self._below, self._input)
        self.border_title, self.problem = "Parameters", ""
        self._entries: list[ParameterRow | str] = []  # rows, and the headings between them
        self._loaded: tuple[Session | None, float | None] = None, None
        self._opened: set[str] = set()  # the large families whose members are listed
        self._anchors: dict[tuple[str, str], float | None] = {}  # values before their first nudge
        self._short: dict[int, Mapping[str, str]] = {}  # the rows' names, for each width
        self._nudged: Session | None = None
        self._equations: tuple[Model | None, int, Picture] = None, 0, []

    def on_mount(self) -> None:
        self.load_rows()
        self.watch(self._list, "scroll_y", self._place_input, init=False)

    @property
    def row(self) -> ParameterRow:
        """The one under the cursor, which never rests on a heading."""
        row = self._entries[self._list.highlighted or 0]
        assert isinstance(row, ParameterRow)
        return row

    def load_rows(self) -> None:
        """Follow the session. The cursor stays on its row for as long as the model does."""
        session, snapshot = self._client.session, self._client.snapshot
        before, self._loaded = self._loaded, (session, snapshot.dt if snapshot else None)
        if before == self._loaded:
            return
        same_model = before[0] and before[0].model.name == session.model.name
        if session is not before[0] and session is not self._nudged:
            self._anchors, self.problem = {}, ""
        self._list_rows(self.row.key if same_model else None)

    def _list_rows(self, key: tuple[str, str] | None) -> None:
        rows, top = (
            rows_of(self._client.session, self._loaded[1], self._opened),
            self._list.scroll_y,
        )
        self._entries = []
        for k, row in enumerate(rows):
            self._entries += (
                [row.section, row] if k and row.section != rows[k - 1].section else [row]
            )
        self._names, self._short = [self._spelled(row) for row in rows], {}
        self._name_width = max(map(cell_len, self._names)) + 2
        self._list.set_options(
            self._list.row(functools.partial(self._line, each), isinstance(each, str))
            for each in self._entries
        )
        self._list.scroll_to(y=top, animate=False)
        self._select(key)

    def _select(self, key: tuple[str, str] | None) -> None:
        keys = [None if isinstance(each, str) else each.key for each in self._entries]
        self._list.highlighted = keys.index(key) if key and key in keys else 0

    def open_or_fold(self) -> None:
        """The family under the cursor."""
        if (family := self.row.family) is None:
            raise InputError("This row is no family. Those that can be opened are marked with +.")
        if not family.members:
            example = element(family.name, *(1 for _ in split_key(family.keys[0])[1]))
            raise InputError(
                f"{family.name} is too large to list. enter sets it as a whole, and an entry such "
                f"as {example} in the model's file sets one element."
            )
        self._opened ^= {family.name}
        self._list_rows((self.row.section, f"{family.name}[]"))
        self.call_after_refresh(self._list.scroll_to_highlight, top=family.name in self._opened)

    def finder(self) -> Picker:
        """Every row, and every member of a family that is folded."""

        def go_to(row: ParameterRow) -> None:
            if row.family and not row.is_family:
                self._opened.add(row.family.name)
            self._list_rows(row.key)
            self.call_after_refresh(self._list.scroll_to_highlight, top=True)

        session = self._client.session
        families = {each.name for each in large_families(session.model).values()}
        rows = rows_of(session, self._loaded[1], families)
        rows.sort(key=lambda row: bool(row.family and not row.is_family))
        items = [PickerItem(_name(row), functools.partial(go_to, row), row.shown) for row in rows]
        return Picker("Find a value", items)

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            problem = str(error).removeprefix(f"{self._client.session.model.origin}: ")
            self.problem = re.sub(r"^(?:parameters|variables)\.(.+?)(?:\.value)?:", r"\1:", problem)

    def action_nudge(self, steps: int) -> None:
        self.screen.set_focus(self._list)
        with self._explaining():
            anchor = self._anchors.setdefault(self.row.key, self.row.value)
            self._nudged = nudged(self._client.session, self.row, steps, anchor)
            self._change(self._nudged)

    def _change(self, session: Session) -> None:
        labels = [self.row.name] * (self.row.section == "parameters")
        self._client.change(session)
        for text in no_effect(session.plan, labels):
            self._say(text, "warning")

    def action_edit(self, setting: str = "") -> None:
        """Start typing in a run setting, or else in the row under the cursor."""
        if setting:
            self._select(("run", setting))
        self._input.replace(self.row.text or self.row.offer, 0, len(self._input.value))
        self._input.display = True
        self._place_input()
        self.screen.set_focus(self._input, scroll_visible=False)

    def action_commit(self) -> None:
        with self._explaining():
            if self._input.value != self.row.text:
                self._change(typed(self._client.session, self.row, self._input.value))
            self.screen.set_focus(self._list)

    def action_cancel(self) -> None:
        if self.screen.focused is not self._input:
            raise SkipAction
        self.screen.set_focus(self._list)

    def on_option_list_option_selected(self) -> None:
        self.action_edit()

    async def on_input_submitted(self) -> None:
        await self.run_action("commit")

    def on_input_blurred(self) -> None:
        self._input.display = self.screen.focused is self._input

    def _place_input(self) -> None:
        """Over the value that it edits, and over the name too if that is too little room."""
        if self._input.display:
            width = self._list.scrollable_content_region.width
            left, styles = self._left(width), self._input.styles
            left = left if cell_len(self.row.text or self.row.offer) < width - left else 1
            styles.offset = left, (self._list.highlighted or 0) - self._list.scroll_offset.y
            styles.width = max(width - left, 1)

    def _spelled(self, row: ParameterRow) -> str:
        name = _name(row)
        if row.family and row.family.members:
            name = (" " if not row.is_family else "-" if row.name in self._opened else "+") + name
        return spelled_out(name) if not name.isascii() and frame_for(self, 0, 0).ascii else name

    def _left(self, width: int) -> int:
        return min(self._name_width, max(width // 2, 11))

    def _line(self, entry: ParameterRow | str, width: int) -> Line:
        if isinstance(entry, str):
            return _heading(entry, width)
        left, anchor = self._left(width), self._anchors.get(entry.key, entry.value)
        if left not in self._short:
            self._short[left] = shortened(self._names, left - 2)
        name = fitted(self._short[left][self._spelled(entry)], left - 2)
        return [(f" {name} ", "dim" * entry.idle), *_value(entry, anchor, width - left)]

    def draw(self, room: Frame) -> None:
        note, count = self._note(room), len(self._entries)
        self._list.styles.height = rows = max(min(count, room.height - len(note)), 1)
        spare = room.height - rows - len(note)
        self._below.picture = note + self._model(room, spare) if spare > 8 else [[]] * spare + note
        self._place_input()
        self.label([("Parameters", "")], self._hints(room))

    def _hints(self, room: Frame) -> list[Hint]:
        if self._input.display:
            return [("enter", "set"), ("esc", "back")]
        if (family := self.row.family) and family.members:
            return [("+", "fold" if family.name in self._opened else "open"), ("/", "find")]
        long = len(self._entries) > 2 * room.height or large_families(self._client.session.model)
        return [("/", "find")] * bool(long)

    def _note(self, room: Frame) -> Picture:
        """What the row means, or what is wrong with its value."""
        is_cut = cell_len(self._spelled(self.row)) > self._left(room.width - 2) - 2
        about = ": ".join(filter(None, (_name(self.row) * is_cut, self.row.about)))
        text, ink = (self.problem, "error") if self.problem else (about, "dim")
        spell = spelled_out if room.ascii else str
        lines = paragraph(spell(text), room.width - 1, ink)
        spare = room.height - len(self._entries) - 1
        most = room.height - 3 if self.problem else max(spare, min(room.height // 5, 3))
        if self.row.idle and not self.problem:
            plan, is_setting = self._client.session.plan, self.row.section == "run"
            reason = "nothing here is random." if is_setting else why_idle(plan, self.row.name)
            first = paragraph(spell(f"No effect: {reason}"), room.width - 1, "warning")
            lines, most = first + lines, max(most, min(len(first), room.height // 3))
        if not self.problem and spare <= 0:
            lines += [[]] * most  # a fixed height, so that a long list does not jump
        return [[], *([(" ", ""), *line] for line in lines[:most])] if most > 0 else []

    def _model(self, room: Frame, rows: int) -> Picture:
        """The equations, at the foot of the rows that a tall terminal has to spare."""
        model = self._client.session.model
        if self._equations[:2] != (model, room.width):
            self._equations = model, room.width, equation_lines(model, room.width - 2)
        lines = self._equations[2]
        if len(lines) + 3 > rows:
            lines = paragraph(f"{model.about}\n? shows the equations.".strip(), room.width - 2)
        lines = [[(" ", ""), *((text, "dim") for text, _ in line)] for line in lines]
        return [*[[]] * (rows - len(lines) - 1), _heading("model", room.width), *lines]
