"""Dialogs that choose from a list: one thing with a preview, or several names."""

import functools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from rich.segment import Segment
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.content import Content
from textual.strip import Strip
from textual.widgets import OptionList, SelectionList

from endling.errors import EndlingError, InputError
from endling.tui.app.widgets.dialogs import Dialog
from endling.tui.app.widgets.inputs import LineInput
from endling.tui.app.widgets.lists import CursorList
from endling.tui.app.widgets.pictures import Hint, TextBlock
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Line, Picture, fitted, paragraph

_MOST_MATCHES = 200  # that are listed
_LONG_LIST = 30  # names, beyond which a checklist is searched
_MANAGING = (("ctrl+r", "rename"), ("ctrl+d", "delete"))  # plain letters go to the search


def _as_element(text: str) -> str:
    """`X[1, 2]` as `X_1_2`, from the moment that its first number is typed."""
    found = re.fullmatch(r"(\w+)\[(\d[\d, ]*)\]?", text)
    return "_".join([found[1], *re.findall(r"\d+", found[2])]) if found else text


@dataclass(frozen=True)
class PickerItem:
    label: str
    choose: Callable[[], object]
    detail: str = ""
    preview: Callable[[int], Picture] | None = None
    rename: Callable[[], object] | None = None
    delete: Callable[[], object] | None = None

    def line(self, width: int, among: Sequence["PickerItem"] = ()) -> Line:
        """Its label is cut so as to differ from those of the others."""
        detail = fitted(self.detail, min(len(self.detail), width // 2))
        room = width - min(max(len(each.detail) for each in (self, *among)), width // 2) - 3
        label = shortened((each.label for each in (*among, self)), room)[self.label]
        return [(fitted(f" {label}", width - len(detail) - 2), ""), (f" {detail}", "dim")]


def _preview(item: PickerItem, width: int) -> Picture:
    try:
        return item.preview(width) if item.preview else []
    except EndlingError as error:
        return paragraph(str(error), width, "warning")


class Picker(Dialog):
    """Typing narrows the list. `other` makes an item of any other text, such as a path."""

    # The keys of a list move its cursor, while the search line has the focus.
    BINDINGS: ClassVar[list[BindingType]] = [
        *(
            Binding(each.key, f"list({each.action!r})", priority=True)
            for each in Binding.make_bindings(OptionList.BINDINGS)
        ),
        ("tab", "complete"),
        *(Binding(key, f"manage({verb!r})", priority=True) for key, verb in _MANAGING),
    ]

    def __init__(
        self,
        title: str,
        items: Sequence[PickerItem],
        prompt: str = "type to search",
        other: Callable[[str], PickerItem] | None = None,
        hints: Sequence[Hint] = (("enter", "choose"),),
        news: str = "",
    ) -> None:
        self._items, self._other, self._news = items, other, news
        self._wide = bool(other) or any(each.preview for each in items)
        self.width = 124 if self._wide else 60
        self._search, self._list, self._text = LineInput("", prompt), CursorList(), TextBlock()
        self._list.can_focus, self._list.click_selects = False, not self._wide
        self._preview = functools.cache(_preview)
        beside = [VerticalScroll(self._text, can_focus=False)] if self._wide else []
        managing = [hint for hint in _MANAGING if any(getattr(each, hint[1]) for each in items)]
        hints = [*hints, *managing, *[("tab", "complete")] * bool(other), ("esc", "close")]
        super().__init__(title, Vertical(self._search, Horizontal(self._list, *beside)), hints)
        self._narrow("")

    def _narrow(self, text: str) -> None:
        text = text if self._other else _as_element(text)
        folded = text.casefold()
        self.matches = found = [
            each
            for each in self._items
            if all(word in f"{each.label} {each.detail}".casefold() for word in folded.split())
        ]
        found.sort(key=lambda it: (it.label != text, not it.label.casefold().startswith(folded)))
        if self._other and text and text not in (each.label for each in found):
            found.insert(0 if os.path.isfile(text) else len(found), self._other(text))  # noqa: PTH113
        words = " Nothing matches." if text else " None yet."
        if beyond := found[_MOST_MATCHES:]:
            words = f" and {len(beyond):,} more. Type to find them."
            del found[_MOST_MATCHES:]
        rows = [self._list.row(functools.partial(self._line, each)) for each in found]
        last = self._list.row(lambda _: [(words, "dim")], disabled=True)
        self._list.set_options(rows + [last] * bool(beyond or not found))
        self._list.action_first()

    def note(self, width: int) -> Picture:
        return super().note(width) or (paragraph(self._news, width, "good") if self._news else [])

    def _line(self, item: PickerItem, width: int) -> Line:
        return item.line(width, self.matches)

    def fill(self, room: Frame) -> int:
        if not self._wide:
            return 2 + max(len(self._items), 1)
        self._list.styles.width = left = min(room.width // 2, 50)
        at = self._list.highlighted
        width = room.width - left - 3
        self._text.picture = [] if at is None else self._preview(self.matches[at], width)
        return 28

    async def on_input_changed(self) -> None:
        self._narrow(self._search.value.strip())
        await self.on_option_list_option_highlighted()

    async def on_option_list_option_highlighted(self) -> None:
        self.problem = ""
        await self.run_action("arrange")

    async def on_option_list_option_selected(self) -> None:
        await self.run_action("choose")

    async def action_list(self, action: str) -> None:
        await (self.run_action("choose") if action == "select" else self._list.run_action(action))

    def action_choose(self) -> None:
        if self.matches:
            self.attempt(self.matches[self._list.highlighted or 0].choose)

    def action_manage(self, verb: str) -> None:
        item = self.matches[self._list.highlighted or 0] if self.matches else None
        if action := getattr(item, verb, None):
            self.attempt(action)
        elif any(getattr(each, verb) for each in self._items):
            self.explain(f"There is nothing here to {verb}.")

    def action_complete(self) -> None:
        if self._other:
            self._search.complete_path()


class _NumberedSelectionList(SelectionList[str], CursorList):
    """A tick is a number, which shows the order. Textual's mark differs only in colour."""

    def render_line(self, y: int) -> Strip:
        row, at = CursorList.render_line(self, y), y + self.scroll_offset.y
        if at >= self.option_count or not row.cell_length:
            return row
        name = self.get_option_at_index(at).value
        tick = f"[{self.selected.index(name) + 1 if name in self.selected else ' '}] "
        return Strip([*row.crop(0, 1), Segment(tick, next(iter(row)).style), *row.crop(1)])


class Checklist(Dialog):
    """Several names, in the order that they are ticked."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "finish", priority=True),
        ("n", "clear"),
    ]

    width = 56

    def __init__(
        self,
        title: str,
        names: Sequence[str],
        ticked: Sequence[str],
        counts: range,
        done: Callable[[list[str]], None],
    ) -> None:
        self._names, self._counts, self._done = names, counts, done
        short = shortened(names, self.width - 10)
        self._list = _NumberedSelectionList(*((Content(f" {short[n]}"), n) for n in names))
        for name in ticked:
            self._list.select(name)
        hints = [("space", "tick"), ("n", "none"), ("enter", "done"), ("esc", "close")]
        super().__init__(title, self._list, hints)

    def fill(self, room: Frame) -> int:
        return len(self._names)

    def on_selection_list_selected_changed(self) -> None:
        self.explain("")

    def action_clear(self) -> None:
        self._list.deselect_all()

    def action_finish(self) -> None:
        self.attempt(self._finish)

    def _finish(self) -> None:
        ticked = self._list.selected or [self._names[self._list.highlighted or 0]]
        if len(ticked) not in self._counts:
            raise InputError(f"Tick from {self._counts[0]} to {self._counts[-1]}.")
        self._done(ticked)


class SearchedChecklist(Picker):
    """A `Checklist` for a long list. `names` gives each one's detail."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("space", "tick", priority=True),
        Binding("minus", "clear", priority=True),
    ]

    def __init__(
        self,
        title: str,
        names: Mapping[str, str],
        ticked: Sequence[str],
        counts: range,
        done: Callable[[list[str]], None],
    ) -> None:
        self._ticked, self._counts, self._done = list(ticked), counts, done
        self._touched = False
        items = [
            PickerItem(name, functools.partial(self._finish, name), names[name])
            for name in dict.fromkeys([*ticked, *names])
        ]
        super().__init__(title, items, hints=[("space", "tick"), ("-", "none"), ("enter", "done")])
        self._search.spared = "space", "minus"

    def _line(self, item: PickerItem, width: int) -> Line:
        tick = self._ticked.index(item.label) + 1 if item.label in self._ticked else " "
        return [(f" [{tick}]", ""), *super()._line(item, width - 4)]

    def _set_ticks(self, ticked: list[str]) -> None:
        self._ticked, self._touched, at = ticked, True, self._list.highlighted
        self._narrow(self._search.value.strip())
        self._list.highlighted = at
        self._search.select_all()  # so that the next name replaces this one

    def action_tick(self) -> None:
        if self.matches:
            name = self.matches[self._list.highlighted or 0].label
            kept = [each for each in self._ticked if each != name]
            self._set_ticks(kept if name in self._ticked else [*kept, name])

    def action_clear(self) -> None:
        self._set_ticks([])

    def _finish(self, name: str) -> None:
        """With no tick changed, a name that was sought out is wanted alone."""
        sought = not self._touched and (self._search.value or name not in self._ticked)
        ticked = [name] if sought or not self._ticked else self._ticked
        if len(ticked) not in self._counts:
            raise InputError(f"Tick from {self._counts[0]} to {self._counts[-1]}.")
        self._done(ticked)


def checklist(
    title: str,
    names: Mapping[str, str],
    ticked: Sequence[str],
    counts: range,
    done: Callable[[list[str]], None],
) -> Dialog:
    """Whichever kind suits the names."""
    if len(names) > _LONG_LIST or any(names.values()):
        return SearchedChecklist(title, names, ticked, counts, done)
    return Checklist(title, list(names), ticked, counts, done)
