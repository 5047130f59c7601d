"""Editing the model's file, and taking it up again whenever it changes."""

import dataclasses
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import tomli_w
from textual.app import SuspendNotSupported

from endling.engine.common.text import Table
from endling.engine.model.catalogue import builtin, builtin_names, builtin_text
from endling.engine.model.definition import Model
from endling.engine.model.lines import with_lines
from endling.engine.model.reading import read_model
from endling.engine.planning.settings import default_settings
from endling.errors import InputError, LineError
from endling.sessions.storage import locations
from endling.sessions.storage.atomic import unwritable
from endling.sessions.storage.listing import short_name
from endling.sessions.storage.targets import read_table
from endling.tui.app.operations.saving import file_stem
from endling.tui.app.panes.main_screen import MainScreen

_AT_A_LINE = {
    "+{line} {file}": (
        "vi vim nvim gvim mvim view vis nano pico emacs emacsclient mg micro kak joe jed ne mcedit "
        "gedit pluma xed geany bbedit"
    ),
    "{file}:{line}": "hx helix subl sublime_text zed",
    "--goto {file}:{line}": "code code-insiders code-oss codium cursor positron",
    "--line {line} {file}": "kate kwrite mate idea pycharm",
}


def _command() -> list[str]:
    named = os.environ.get("VISUAL") or os.environ.get("EDITOR")
    try:
        words = shlex.split(named or next(filter(shutil.which, ("nano", "vim", "vi")), ""))
    except ValueError:
        words = []
    if not words or not shutil.which(words[0]):
        problem = f"The editor '{named}' cannot be run" if named else "No editor was found"
        raise InputError(f"{problem}. Set $EDITOR to one, such as nano.")
    return words


def at_line(command: list[str], path: Path, line: int | None) -> list[str]:
    """The editor's command for a file. One that is not known is given only the file."""
    program = Path(command[0]).name.lower().removesuffix(".exe").partition(".")[0]
    form = next((form for form, known in _AT_A_LINE.items() if program in known.split()), None)
    if not (line and form):
        return [*command, str(path)]
    return [*command, *(word.format(file=path, line=line) for word in form.split())]


def _text(model: Model) -> str:
    """An unchanged built-in model keeps its comments."""
    if model.name in builtin_names() and builtin(model.name).table == model.table:
        return builtin_text(model.name)
    return tomli_w.dumps({"name": model.name, **model.table}, multiline_strings=True)


class ModelEditor:
    """The user's own file is edited in place. Any other model is edited as a draft."""

    def __init__(self, screen: MainScreen, model_file: str | None) -> None:
        self._screen, self._client = screen, screen.client
        self.follow(model_file)

    def follow(self, model_file: str | None) -> None:
        path = Path(model_file) if model_file else None
        self._path, self._is_draft, self._broken = path, False, False
        self._line: int | None = None  # of the fault
        self._seen, self._table = self._stamp(), self._client.session.model.table

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat() if self._path else None
        except OSError:
            return None
        return (status.st_mtime_ns, status.st_size) if status else None

    def edit(self) -> None:
        self._client.check_changeable()
        command, path = _command(), self._editable()
        try:
            with self._screen.app.suspend():
                try:
                    problem = (
                        subprocess.call(at_line(command, path, self._line)) and "reported a failure"
                    )
                except OSError as error:
                    problem = f"cannot be run ({error.strerror})"
        except SuspendNotSupported:
            raise InputError(f"This terminal cannot hand over. Edit {path} in another.") from None
        if problem:
            self._screen.say(f"The editor {command[0]} {problem}.", "warning")
        self._seen = None if self._broken else self._seen
        self.check()

    def _editable(self) -> Path:
        path, model = self._path, self._client.session.model
        own = path and not self._is_draft and path.suffix.lower() not in (".xml", ".sbml")
        if path and (own or (self._is_draft and self._broken)) and path.exists():
            return path
        if not (path and self._is_draft):
            path = locations.data_root() / "drafts" / f"{file_stem(model.name)}-{os.getpid()}.toml"
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.write_text(_text(model), encoding="utf-8")
        except OSError as error:
            raise unwritable(path, error) from None
        self.follow(str(path))
        self._is_draft = True
        return path

    def check(self) -> None:
        """Reload if the file has changed. A faulty file is reported, and changes nothing."""
        stamp, client = self._stamp(), self._client
        if self._path is None or stamp in (None, self._seen) or not client.alive:
            return
        self._seen, self._broken, self._line = stamp, False, None
        origin = client.session.model.origin if self._is_draft else short_name(self._path)
        try:
            table = read_table(self._path)
            if table != self._table:
                with with_lines(self._path):
                    self._reload(table, origin)
        except InputError as error:
            self._broken, self._line = True, error.line if isinstance(error, LineError) else None
            where = "there" if self._line else "again"
            self._screen.say(f"{error} The last good model goes on; e edits it {where}.", "error")

    def _reload(self, table: Table, origin: str) -> None:
        """Run settings stay as they are, except those that the edit itself changed."""
        client, model = self._client, read_model(table, origin)
        default_settings(model)  # refuses a faulty [run], in a preset too
        before, now = self._table.get("run", {}), client.session
        run = {
            key: value for key, value in table.get("run", {}).items() if before.get(key) != value
        }
        fits = now.fit and now.fit.observations.values.keys() <= {
            *model.outputs,
            *model.observations,
        }
        swept = now.sweep and all(axis.name in model.formulas for axis in now.sweep.axes)
        session = dataclasses.replace(
            now,
            model=model,
            settings=now.settings.changed(run, origin),
            fit=now.fit if fits else None,
            sweep=now.sweep if swept else None,
        )
        client.change(session)
        self._screen.state_changed()
        self._table = table
        self._screen.say(
            f"Reloaded {model.name}." + " s saves it with the session." * self._is_draft
        )

    def discard_draft(self) -> None:
        """A draft that runs is in the session. One with an error is left, to be mended."""
        if self._path and self._is_draft and not self._broken:
            self._path.unlink(missing_ok=True)
