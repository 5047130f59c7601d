"""The ways to leave a run: quitting, detaching, a hang-up, and the death of the worker."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from endling.errors import InputError
from endling.sessions.storage.listing import short_name
from endling.sessions.storage.targets import Opening, load_target
from endling.sessions.workers.messages import Saved
from endling.sessions.workers.processes import log_path
from endling.tui.app.operations.saving import save_form
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.widgets.dialogs import Confirmation

INTERRUPTED = 130


@dataclass(frozen=True)
class ExitMessage:
    """What is printed once the screen has closed."""

    text: str
    status: int = 0


class Exits:
    def __init__(self, screen: MainScreen) -> None:
        self._screen, self._client = screen, screen.client

    @property
    def _saved_file(self) -> str | None:
        path = self._client.path
        return path if path and Path(path).exists() else None

    @property
    def _failure(self) -> str | None:
        return self._client.snapshot.error if self._client.snapshot else None

    def _command(self) -> str:
        path = self._client.path
        return f"endling {shlex.quote(short_name(Path(path)))}" if path else "endling list"

    def _leave(self, text: str, status: int = 0) -> None:
        self._client.leave()
        self._screen.app.exit(ExitMessage(text, status))

    def stop_then(self, then: Callable[[], None]) -> None:
        """Save first, while the worker still has the results if that should fail."""

        def saved(reply: Saved) -> None:
            answers = {
                ("s", "save elsewhere"): lambda: self._screen.open(save_form(self._screen)),
                ("y", "go on"): lambda: self._client.stop(then),
            }
            if reply.error:
                self._screen.open(Confirmation("Not saved", reply.error, answers))
            else:
                self._client.stop(then)

        if self._client.alive:
            self._client.save(saved)
        else:
            then()

    def _check_export(self) -> None:
        if self._client.exporter.busy:
            raise InputError("An export is still being written. ctrl+c quits without it.")

    def quit(self) -> None:
        self._check_export()
        if self._client.saving or self._client.snapshot is None:
            self.interrupt(0)
        else:
            self.stop_then(lambda: self._stopped(0))

    def interrupt(self, status: int = INTERRUPTED) -> None:
        """Stop with no question asked. A second time, do not even wait."""
        if self._client.stopping:
            self._leave(f"The worker will save and stop. Then: {self._command()}", status)
        else:
            self._client.stop(lambda: self._stopped(status))

    def _stopped(self, status: int) -> None:
        saved = self._client.last_save
        if saved and saved.error:
            self._leave(saved.error, status or 1)
        elif saved and saved.path:
            self._leave(f"Saved {saved.path}\nTo go on: {self._command()}", status)
        elif saved and self._failure:
            self._leave(f"{self._failure}\nThe run failed, so it leaves no session.", status)
        else:
            last = f"To go on from the last checkpoint: {self._command()}"
            reason = self._client.last_error or "The worker had died."
            self._leave(
                f"{reason}\n{last if self._saved_file else 'Nothing was saved.'}", status or 1
            )

    def detach(self) -> None:
        self._check_export()
        if not self._client.alive:
            self._stopped(0)
        elif self._client.reading:
            self._client.once_read = self.detach
            self._screen.say("Detaching as soon as the table has been read.")
        elif self._client.snapshot or self._client.saving:
            self.hang_up()
        else:  # only the worker knows the session's name
            self._client.save(lambda _: self.hang_up())

    def hang_up(self) -> None:
        state = self._client.snapshot.state if self._client.snapshot else "running"
        fates = {"paused": "is paused", "finished": "has finished", "failed": "has failed"}
        work = "fit" if self._client.session.fitting else "run"
        self._leave(
            f"Detached. The {work} {fates.get(state, 'goes on')}. To come back: {self._command()}"
        )

    def offer_restart(self, reason: str) -> None:
        if self._client.last_error and not self._client.ever_ran:  # such as a missing GPU
            self._leave(f"endling: {self._client.last_error}", InputError.exit_status)
            return
        how = "go on from its last checkpoint" if self._saved_file else "start again"
        text = f"{reason} It can {how}."
        if not self._client.last_error and not self._client.last_save:
            text += f"\n\nAnything that it wrote is in {log_path()}"
        work = "fit" if self._client.session.fitting else "run"
        answers = {("enter", "go on"): self.restart_worker, ("q", "quit"): self.quit}
        self._screen.open(Confirmation(f"The {work} has stopped", text, answers))

    def restart_worker(self) -> None:
        """With the values on the screen. The checkpoint is used for as much as it fits them."""
        try:
            found = load_target(self._saved_file) if self._saved_file else None
        except InputError as error:
            found = None
            self._screen.say(f"{error} Starting again.", "warning")
        session = self._client.session
        # Its fit may have ended, and been saved, just before the worker died.
        if found and found.session.fit and session.fitting and not found.session.fitting:
            session = found.session if found.session.fit.order == session.fit_order else session
        self._client.open(Opening(session, found.source if found else None))
