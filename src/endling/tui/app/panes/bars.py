"""The status line above the panes, and the messages and keys below them."""

import itertools

from textual.app import ComposeResult
from textual.screen import Screen
from textual.widgets import Footer
from textual.widgets._footer import FooterKey

from endling.engine.methods.table import METHODS
from endling.tui.app.client.session_client import SessionClient
from endling.tui.app.terminal.ascii import spelled_out
from endling.tui.app.widgets.pictures import KEY_NAMES, Hint, TextBlock, frame_for
from endling.tui.formatting import wording
from endling.tui.formatting.time_left_text import time_left
from endling.tui.plots.picture import Frame, Line, Picture, cropped, fitted, length, paragraph

_KEYS = [
    *(("space", "pause"), ("←→", "nudge"), ("enter", "edit"), ("m", "model"), ("o", "open")),
    *(("s", "save"), ("d", "detach"), ("?", "help"), ("q", "quit")),
]
COMMANDS = (":", "commands")
_MORE_KEYS = [
    *(("tab", "pane"), ("z", "zoom"), ("p", "pin"), ("x", "export")),
    *(("[", "back"), ("]", "forward"), ("e", "edit model"), ("c", "colours")),
]
_SEVERITIES = {"information": ("", "good"), "warning": ("! ", "warning"), "error": ("! ", "error")}


def _progress(client: SessionClient) -> list[tuple[str, str]]:
    snapshot = client.snapshot
    if not client.alive:
        return [("stopped", "error"), ("space goes on", "")]
    if client.saving:
        return [("saving…", "warning")]
    if snapshot is None:
        return [("starting…", "warning")]
    share = f"{int(100 * snapshot.progress)}%"
    if snapshot.progress >= 1 and (study := snapshot.sensitivity) and study.pending:
        share = f"sensitivity, {study.pending} to go"  # the run's own work is done
        if snapshot.state == "running":
            return [(share, "key")]
    if snapshot.state == "running" and snapshot.choosing:
        return [(f"{wording.preparing(snapshot.summary)}…", "warning")]
    if snapshot.state == "running":
        parts = [(f"{'fitting' if snapshot.fit else 'running'} {share}", "key")]
        if snapshot.rate and not snapshot.runaway:
            parts.append((wording.rate(snapshot.rate, METHODS[snapshot.method].unit), ""))
        return parts + [(each, "warning" * snapshot.runaway) for each in time_left(snapshot)]
    return {
        "compiling": [("compiling…", "warning")],
        "paused": [
            ("fit " * bool(snapshot.fit) + f"paused {share}", "warning strong"),
            ("space goes on", ""),
        ],
        "finished": [("finished", "good strong")],
        "failed": [("failed", "error")],
    }[snapshot.state]


def _joined(parts: list[tuple[str, str]]) -> Line:
    return [span for part in parts for span in ((" · ", "dim"), part)][1:]


def status_line(client: SessionClient, frame: Frame) -> Line:
    name, right = client.session.model.name, _joined(_progress(client))
    name = fitted(spelled_out(name) if frame.ascii else name, max(frame.width // 4, 16)).rstrip()
    parts = {"program": ("endling", "key"), "model": (name, "strong @m")}
    parts["method"] = client.session.plan.method + ", splitting" * client.session.settings.rare, ""
    if client.snapshot and client.snapshot.device:
        parts["device"] = client.snapshot.device, ""
        parts["backend"] = client.snapshot.backend, ""
    if client.named_path:
        parts["file"] = fitted(client.named_path.name, 40).rstrip(), "@s"
    if client.headless:
        parts["watching"] = "watching", "warning"
    if client.position < len(client.history) - 1:
        parts["history"] = f"set {client.position + 1} of {len(client.history)}", "warning"
    room = frame.width - length(right) - 2
    for spare in ("backend", "program", "file", "method"):
        if length(_joined(list(parts.values()))) >= room:
            parts.pop(spare, None)
    left = cropped([(" ", ""), *_joined(list(parts.values()))], max(room, 0))
    return [*left, (" ", ""), *right]


def _fitting(hints: list[Hint], width: int, gap: int) -> list[Hint]:
    ends = itertools.accumulate(len(key) + 1 + len(label) + gap for key, label in hints)
    return [hint for hint, end in zip(hints, ends, strict=True) if end <= width]


def _tight_keys(width: int) -> list[Hint]:
    """A space apart, and perhaps with none before the first."""
    for label in (COMMANDS[1], "more", "…"):
        if (hints := [*_KEYS, (COMMANDS[0], label)]) == _fitting(hints, width + 1, 1):
            return hints
    # The ways to the help, to the way out and to everything else come first.
    return _fitting([*_KEYS[-2:], COMMANDS, *_KEYS[:-2]], width, 1)


def footer_explains_commands(width: int) -> bool:
    return (COMMANDS[0], "…") not in _tight_keys(width)


class KeyBar(Footer):
    """The same keys wherever the focus is, and as many more as fit."""

    def compose(self) -> ComposeResult:
        width = self.app.size.width
        tight = len(_fitting([*_KEYS, COMMANDS], width, 2)) <= len(_KEYS)
        hints = _tight_keys(width) if tight else _fitting([*_KEYS, COMMANDS, *_MORE_KEYS], width, 2)
        flush = len(_fitting(hints, width, 1)) < len(hints)
        for position, (key, label) in enumerate(hints):
            style = "-flush" if flush and not position else "-tight" * tight
            label = label.replace("…", ">") if frame_for(self, 0, 0).ascii else label
            yield FooterKey(KEY_NAMES.get(key, key), key, label, "", classes=style)
        self._composed_for = width

    def bindings_changed(self, screen: Screen[object]) -> None:
        """Nothing here follows the bindings."""

    def on_resize(self) -> None:
        if self.app.size.width != self._composed_for:
            self.refresh(recompose=True)


class MessageBar(TextBlock):
    """Messages stay until the next key, so none is missed and an idle screen never changes."""

    def __init__(self) -> None:
        super().__init__()
        self._said: list[tuple[str, str]] = []

    def say(self, text: str, severity: str) -> None:
        """Warnings pile up, and plain news replaces the last."""
        kept = [each for each in self._said if each[0] != text]
        kept = [each for each in kept if not each[1] == severity == "information"]
        self._said = [*kept, (text, severity)]
        self.redraw()

    def clear(self) -> None:
        self._said = []
        self.redraw()

    def redraw(self) -> None:
        frame, lines = frame_for(self, *self.app.size), Picture()
        for text, severity in self._said:
            mark, ink = _SEVERITIES[severity]
            text = spelled_out(text) if frame.ascii else text
            lines += paragraph(mark + text, frame.width - 2, ink)
        self.picture = lines[-8:]
