"""Renaming and deleting a session from the picker, which `back` opens again."""

from collections.abc import Callable
from pathlib import Path

from endling.errors import InputError
from endling.sessions.storage import managing
from endling.sessions.storage.listing import Listed, short_name
from endling.sessions.storage.store import NameInUse
from endling.sessions.storage.targets import load_target
from endling.sessions.workers.messages import Saved
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.widgets.dialogs import Confirmation, Dialog
from endling.tui.app.widgets.forms import Form, FormLine
from endling.tui.formatting import session_text


class SessionFiles:
    def __init__(self, screen: MainScreen, back: Callable[[str], Dialog]) -> None:
        self._screen, self._back = screen, back

    def is_open(self, listed: Listed) -> bool:
        path = self._screen.client.path
        return path is not None and Path(path).resolve() == listed.path

    def _done(self, news: str) -> None:
        self._screen.open(self._back(news))

    def rename(self, listed: Listed) -> None:
        def move(name: str, force: bool) -> None:
            try:
                new = managing.rename(listed.path, name, force)
            except NameInUse:
                answers = {("y", "replace it"): lambda: move(name, True)}
                self._screen.open(Confirmation("Replace?", f"{name} holds other work.", answers))
            else:
                self._done(f"Renamed to {short_name(new)}.")

        def submit(values: dict[str, str]) -> None:
            if self.is_open(listed):
                self._rename_open(listed.path, managing.destination(listed.path, values["name"]))
            else:
                move(values["name"], False)

        if self.is_open(listed):
            self._screen.client.check_changeable()
        else:
            managing.check_manageable(listed.path)
        where = "its folder" if listed.named else "this folder"
        about = f"A bare name keeps it in {where}. A path moves it, with its checkpoint."
        line = FormLine("name", about, listed.path.stem, is_path=True)
        self._screen.open(Form(f"Rename {listed.target}", [line], "rename", submit))

    def _rename_open(self, old: Path, new: Path) -> None:
        """Its worker holds it, so that saves it anew."""

        def saved(reply: Saved) -> None:
            with self._screen.surviving():
                if reply.error:
                    taken = f"{short_name(new)} holds other work. Choose another name."
                    raise InputError(taken if reply.taken else reply.error)
                if old.exists() and not old.samefile(new):
                    if not self._screen.client.session.continues(load_target(str(old)).session):
                        raise InputError(f"Saved as {short_name(new)}. {old.name} is other work.")
                    managing.delete(old)
                self._done(f"Renamed to {short_name(new)}.")

        self._screen.client.save(saved, new)

    def delete(self, listed: Listed) -> None:
        def remove() -> None:
            managing.delete(listed.path)
            self._done(f"Deleted {listed.target}.")

        if self.is_open(listed):
            raise InputError("This session is open. Open another first, and then delete it.")
        managing.check_manageable(listed.path)
        text = (
            f"{listed.target} ({listed.model}, {session_text.status(listed)}) and its checkpoint "
            "will be gone for good."
        )
        answers = {("y", "delete it"): remove, ("n", "keep it"): lambda: self._done("")}
        self._screen.open(Confirmation("Delete?", text, answers))
