"""What opens over the panes: a text to read, a question, a list to pick from, or a form."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from endling.errors import EndlingError, InputError
from endling.tui.app.box import Hint, boxed, inner, titled
from endling.tui.app.canvas import Canvas
from endling.tui.app.cursor import Cursor, Typing
from endling.tui.plots.picture import Frame, Line, Picture, beside, fitted, paragraph


class Dialog:
    """`press` closes it before acting, so that the action can open another."""

    title = ""
    width = 72
    hints: Sequence[Hint] = (("esc", "close"),)

    def __init__(self) -> None:
        self.cursor = Cursor()
        self.open = True
        self.problem = ""

    @property
    def typing(self) -> Typing | None:
        return None

    def body(self, room: Frame) -> Picture:
        """It may be shorter than the room, and the dialog is then only as tall as it is."""
        raise NotImplementedError

    def press(self, key: str) -> None:
        raise NotImplementedError

    def click(self, row: int) -> None:
        self.cursor.at = row

    def attempt(self, action: Callable[[], object]) -> None:
        """A refusal leaves the dialog open, with the reason in it."""
        try:
            self.open = False
            action()
        except EndlingError as error:
            self.open, self.problem = True, str(error)


class Overlay(Canvas):
    def picture(self, frame: Frame) -> Picture:
        dialog = self.app.dialog
        if dialog is None:
            return []
        body = dialog.body(inner(self.app.dialog_room(dialog)))
        title = titled(fitted(dialog.title, frame.width - 6).rstrip())
        return boxed(body, frame, title, dialog.hints, focused=True, more=dialog.cursor.more)

    def clicked(self, target: str) -> None:
        if target.startswith("row:") and self.app.dialog:
            self.app.dialog.click(int(target[4:]))
        else:
            super().clicked(target)

    def wheel(self, rows: int) -> None:
        self.app.press("down" if rows > 0 else "up")


class Reading(Dialog):
    hints = (("↑↓", "scroll"), ("esc", "close"))
    width = 110

    def __init__(self, title: str, text: Callable[[int], Picture]) -> None:
        super().__init__()
        self.title, self._text = title, text
        self._lines: dict[int, Picture] = {}

    def body(self, room: Frame) -> Picture:
        if room.width not in self._lines:
            self._lines = {room.width: self._text(room.width)}
        return self.cursor.scrolled(self._lines[room.width], room.height)

    def press(self, key: str) -> None:
        self.cursor.scroll("pagedown" if key == "space" else key)
        self.open = key not in ("escape", "enter", "q", "?")


class Choice(Dialog):
    """Each answer has a key, a label and what it does."""

    def __init__(self, title: str, text: str, answers: Mapping[Hint, Callable[[], object]]) -> None:
        super().__init__()
        self.title, self._text = title, text
        self.hints = [*answers, ("esc", "back")]
        self._answers = {key: action for (key, _), action in answers.items()}

    def body(self, room: Frame) -> Picture:
        problem = paragraph(self.problem, room.width, "error") if self.problem else []
        return [[], *paragraph(self._text, room.width), *problem, []]

    def press(self, key: str) -> None:
        if key in self._answers:
            self.attempt(self._answers[key])
        elif key == "escape":
            self.open = False


@dataclass(frozen=True)
class Option:
    label: str
    choose: Callable[[], object]
    detail: str = ""
    preview: Callable[[int], Picture] | None = None


def completed(text: str) -> str:
    """A path, carried on for as long as only one way is open."""
    folder, slash, begun = text.rpartition("/")
    try:
        entries = Path(folder + slash or ".").expanduser().iterdir()
        names = [each.name + "/" * each.is_dir() for each in entries if each.name.startswith(begun)]
    except (OSError, ValueError, RuntimeError):
        return text
    return folder + slash + (os.path.commonprefix(names) or begun)  # noqa: RUF071


class Picker(Dialog):
    """Typing narrows the list. `other` makes an option of any other text, such as a path."""

    def __init__(
        self,
        title: str,
        options: Sequence[Option],
        prompt: str = "type to search",
        other: Callable[[str], Option] | None = None,
    ) -> None:
        super().__init__()
        self.title, self._options, self._prompt, self._other = title, options, prompt, other
        self._search = Typing()
        self._previews: dict[tuple[str, int, int], Picture] = {}
        self._wide = bool(other) or any(each.preview for each in options)
        self.width = 124 if self._wide else 60
        self.hints = [("enter", "choose"), *[("tab", "complete")] * bool(other), ("esc", "close")]

    @property
    def typing(self) -> Typing:
        return self._search

    @property
    def matches(self) -> list[Option]:
        text = self._search.text.strip()
        words = text.casefold().split()
        found = [
            each
            for each in self._options
            if all(word in f"{each.label} {each.detail}".casefold() for word in words)
        ]
        found.sort(
            key=lambda each: (
                each.label != text,
                not each.label.casefold().startswith(text.casefold()),
            )
        )
        if self._other and text and text not in (each.label for each in found):
            found.insert(0 if os.path.isfile(text) else len(found), self._other(text))  # noqa: PTH113
        return found

    def press(self, key: str) -> None:
        self.problem, matches = "", self.matches
        if key == "escape":
            self.open = False
        elif key == "enter" and matches:
            self.attempt(matches[min(self.cursor.at, len(matches) - 1)].choose)
        elif key == "tab" and self._other:
            self._search.selected, self.cursor.at = True, 0
            self._search.insert(completed(self._search.text))
        elif not self.cursor.press(key, len(matches)) and self._search.press(key):
            self.cursor.at = 0

    def click(self, row: int) -> None:
        again, self.cursor.at = row == self.cursor.at, row
        if again or not self._wide:
            self.press("enter")

    def body(self, room: Frame) -> Picture:
        matches = self.matches
        rows = max(min(room.height - 2, 26 if self._wide else len(self._options)), 1)
        width = min(room.width // 2, 50) if self._wide else room.width
        self.cursor.at = max(min(self.cursor.at, len(matches) - 1), 0)
        lines: Picture = []
        for k in self.cursor.window(len(matches), rows):
            here, each = k == self.cursor.at, matches[k]
            detail = fitted(each.detail, min(len(each.detail), width // 2))
            label = fitted(f"{'▸' if here else ' '}{each.label}", width - len(detail) - 2)
            ink = f"{'cursor' * here} @row:{k}"
            lines.append([(f"{label} ", ink), (f"{detail} ", ink if here else f"dim {ink}")])
        lines = lines or [[(" Nothing matches." if self._search.text else " None yet.", "dim")]]
        lines += [[]] * (rows - len(lines))
        problem = paragraph(self.problem, room.width, "error") if self.problem else [[]]
        if self._wide and matches:
            preview = self._preview(matches[self.cursor.at], room.width - width - 2)
            lines = beside(lines, preview[:rows], width + 2)
        return [self._search.line(room.width, self._prompt), *problem, *lines][: rows + 2]

    def _preview(self, option: Option, width: int) -> Picture:
        key = option.label, id(option) if option in self._options else 0, width
        if key not in self._previews:
            try:
                self._previews[key] = option.preview(width) if option.preview else []
            except EndlingError as error:
                self._previews[key] = paragraph(str(error), width, "warning")
        return self._previews[key]


class Checklist(Dialog):
    """Several names, in the order that they are ticked."""

    width = 56
    hints = (("space", "tick"), ("n", "none"), ("enter", "done"), ("esc", "close"))

    def __init__(
        self,
        title: str,
        names: Sequence[str],
        ticked: Sequence[str],
        counts: range,
        done: Callable[[list[str]], None],
    ) -> None:
        super().__init__()
        self.title, self._names, self._counts, self._done = title, names, counts, done
        self._ticked = list(ticked)

    def press(self, key: str) -> None:
        self.problem, name = "", self._names[self.cursor.at]
        if key == "escape":
            self.open = False
        elif key == "enter":
            self.attempt(self._finish)
        elif key == "n":
            self._ticked = []
        elif key == "space":
            (self._ticked.remove if name in self._ticked else self._ticked.append)(name)
        else:
            self.cursor.press(key, len(self._names))

    def click(self, row: int) -> None:
        self.cursor.at = row
        self.press("space")

    def _finish(self) -> None:
        ticked = self._ticked or [self._names[self.cursor.at]]
        if len(ticked) not in self._counts:
            raise InputError(f"Tick from {self._counts[0]} to {self._counts[-1]}.")
        self._done(ticked)

    def body(self, room: Frame) -> Picture:
        lines: Picture = []
        for k in self.cursor.window(len(self._names), room.height - 1):
            name, here = self._names[k], k == self.cursor.at
            mark = self._ticked.index(name) + 1 if name in self._ticked else " "
            text = fitted(f"{'▸' if here else ' '}[{mark}] {name}", room.width)
            lines.append([(text, f"{'cursor' * here} @row:{k}")])
        return [*lines, [(self.problem, "error")]]


@dataclass
class Blank:
    """One line of a form."""

    name: str
    about: str
    text: str = ""
    placeholder: str = ""
    is_path: bool = False
    typing: Typing = field(init=False)

    def __post_init__(self) -> None:
        self.typing = Typing(self.text)


class Form(Dialog):
    def __init__(
        self,
        title: str,
        blanks: Sequence[Blank],
        verb: str,
        submit: Callable[[dict[str, str]], None],
    ) -> None:
        super().__init__()
        self.title, self._blanks, self._submit = title, blanks, submit
        self.hints = [("enter", verb), *[("↑↓", "line")] * (len(blanks) > 1)]
        self.hints += [*[("tab", "complete")] * any(b.is_path for b in blanks), ("esc", "close")]

    @property
    def typing(self) -> Typing:
        return self._blanks[self.cursor.at].typing

    def press(self, key: str) -> None:
        typing, before = self.typing, self.typing.text
        if key == "escape":
            self.open = False
        elif key == "enter":
            values = {each.name: each.typing.text.strip() for each in self._blanks}
            self.attempt(lambda: self._submit(values))
        elif key == "tab" and self._blanks[self.cursor.at].is_path and completed(before) != before:
            typing.selected = True
            typing.insert(completed(before))
        elif key in ("tab", "down", "shift+tab", "up"):
            by = 1 if key in ("tab", "down") else -1
            self.cursor.at = (self.cursor.at + by) % len(self._blanks)
        elif typing.press(key):
            self.problem = ""

    def body(self, room: Frame) -> Picture:
        left = max(len(each.name) for each in self._blanks) + 3
        text, ink = (
            (self.problem, "error") if self.problem else (self._blanks[self.cursor.at].about, "dim")
        )
        note = paragraph(text, room.width, ink)[: max(room.height - 3, 1)]
        note += [[]] * (3 - len(note))
        lines: Picture = []
        for k in self.cursor.window(len(self._blanks), max(room.height - len(note) - 1, 1)):
            each, here = self._blanks[k], k == self.cursor.at
            label = f"{'▸' if here else ' '}{each.name}".ljust(left)
            value: Line = each.typing.line(room.width - left, each.placeholder)
            if not here:
                shown = fitted(each.typing.text or each.placeholder, room.width - left)
                value = [(shown, f"{'' if each.typing.text else 'dim'} @row:{k}")]
            lines.append([(label, f"{'strong' * here} @row:{k}"), *value])
        return [*lines, [], *note]
