"""Saving the session under a name, and exporting its results."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path

from endling.engine.ensemble.thresholds import why_no_curve
from endling.errors import InputError
from endling.sessions.storage.atomic import check_writable
from endling.sessions.storage.listing import short_name
from endling.sessions.storage.targets import session_path
from endling.sessions.workers.messages import Saved
from endling.sessions.workers.questions import Answer, ExportOrder
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.views.fit import FitView
from endling.tui.app.views.scenarios import ScenariosView
from endling.tui.app.views.sweep import SweepView
from endling.tui.app.widgets.dialogs import Confirmation
from endling.tui.app.widgets.forms import Form, FormLine

_PANEL = "One panel of the figure alone: a letter, or a name such as risk. Give ? to list them."
_CAPTION = "A text file for the caption, which is then left out of the figure."


def _own_name(screen: MainScreen) -> str | None:
    path = screen.client.named_path
    return short_name(path) if path else None


def file_stem(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "model"


def _free_name(stem: str, ending: str) -> str:
    names = (f"{stem}{f'-{k}' * (k > 1)}{ending}" for k in range(1, 10_000))
    return next(name for name in names if not Path(name).exists())


def _located(text: str, locate: Callable[[str], Path]) -> Path:
    try:
        return locate(text)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{text:.200}: is not a usable path ({error}).") from None


def save_form(screen: MainScreen, name: str = "", problem: str = "") -> Form:
    def save(text: str, path: Path, force: bool) -> None:
        def saved(reply: Saved) -> None:
            if reply.taken:
                answers = {
                    ("y", "replace it"): lambda: save(text, path, True),
                    ("n", "rename"): lambda: screen.open(save_form(screen, text)),
                }
                screen.open(
                    Confirmation("Replace?", f"{short_name(path)} holds other work.", answers)
                )
            elif reply.error:
                screen.open(save_form(screen, text, reply.error))
            else:
                screen.say(f"Saved as {short_name(Path(reply.path or path))}.")

        screen.client.save(saved, path, force)

    def submit(values: dict[str, str]) -> None:
        if not values["file"]:
            raise InputError("Give the session a name.")
        save(values["file"], _located(values["file"], session_path), False)

    screen.client.check_changeable()
    stem = file_stem(screen.client.session.model.name)
    name = name or _own_name(screen) or _free_name(stem, ".toml")
    about = "The session is kept here from now on, with its checkpoint beside it."
    return Form("Save", [FormLine("file", about, name, is_path=True)], "save", submit, problem)


def _output(text: str) -> Path:
    path = Path(text).expanduser().absolute()
    check_writable(path)
    return path


def export_form(screen: MainScreen, typed: Mapping[str, str] = {}, problem: str = "") -> Form:
    """For the sweep, the fit or the scenarios while its tab is shown, and otherwise for the run."""
    client, view = screen.client, screen.plot.view
    session = client.session
    what = "sweep" if isinstance(view, SweepView) and session.sweep else "run"
    what = "fit" if isinstance(view, FitView) and session.fit else what
    what = "scenarios" if isinstance(view, ScenariosView) and session.pins else what

    def export(files: dict[str, Path], values: dict[str, str]) -> None:
        def done(answer: Answer) -> None:
            client.exporter.stop()
            if answer.error and answer.error.startswith("panel:") and screen.is_current:
                screen.clear_messages()
                screen.open(export_form(screen, values, answer.error))
            elif answer.error:
                screen.say(answer.error, "error")
            else:
                screen.say(f"Wrote {', '.join(map(short_name, files.values()))}.")
                for warning in answer.value:
                    screen.say(warning, "warning")

        def saved(reply: Saved) -> None:
            if reply.error or not reply.path:
                screen.say(reply.error or "There is nothing to export yet.", "error")
            else:
                names = {kind.replace(" ", "_"): str(path) for kind, path in files.items()}
                client.exporter.ask(ExportOrder(reply.path, names, what, values["panel"]), done)

        client.save(saved)
        screen.say("Exporting…")

    def submit(values: dict[str, str]) -> None:
        named = {kind: name for kind, name in values.items() if name and kind != "panel"}
        files = {kind: _located(name, _output) for kind, name in named.items()}
        if not files:
            raise InputError("Name at least one file.")
        if "plot" not in files and (values["panel"] or values["caption"]):
            raise InputError("A panel or a caption is of a figure. Name a file for the plot too.")
        if there := [short_name(path) for path in files.values() if path.exists()]:
            answers = {("y", "replace"): lambda: export(files, values)}
            screen.open(Confirmation("Replace?", f"Already there: {', '.join(there)}.", answers))
        else:
            export(files, values)

    if client.exporter.busy:
        raise InputError("The last export is still being written.")
    stem = (_own_name(screen) or file_stem(session.model.name)).removesuffix(".toml")
    stem += "" if what == "run" else f"-{what}"
    figure = _free_name(stem, ".png") if find_spec("matplotlib") else ""
    lines = [
        ("summary", "A tidy CSV table, with intervals.", _free_name(f"{stem}-summary", ".csv")),
        ("plot", "A figure: .png, .svg or .pdf. It needs the plots extra.", figure),
        ("times", "A CSV table with a row for each path.", _free_name(f"{stem}-times", ".csv")),
    ]
    lines = lines[: 3 if what == "run" else 2]
    if session.plan.losses and what in ("run", "sweep"):
        each = _free_name(f"{stem}-loss-times", ".csv") if what == "run" else ""
        lines += [
            ("losses", "Each loss's risk and median time.", _free_name(f"{stem}-losses", ".csv")),
            ("loss times", "A CSV table with a row for each loss of each path.", each),
        ]
    if what in ("run", "sweep") and not why_no_curve(session.plan):
        lines.append(("thresholds", "A CSV table of the risk against the threshold.", ""))
    form_lines = [
        FormLine(kind, f"{about} Leave it empty to go without.", name, "none", is_path=True)
        for kind, about, name in lines
    ]
    form_lines += [
        FormLine("panel", _PANEL, placeholder="all"),
        FormLine("caption", _CAPTION, placeholder="in the figure", is_path=True),
    ]
    form_lines = [dataclasses.replace(e, text=typed.get(e.name, e.text)) for e in form_lines]
    return Form(f"Export the {what}", form_lines, "write", submit, problem)
