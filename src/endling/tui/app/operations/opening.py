"""Picking another model, preset or session, with a preview of each."""

import dataclasses
import functools
import time
from pathlib import Path

from endling.engine.model.catalogue import builtin, builtin_names
from endling.errors import EndlingError, InputError
from endling.sessions.analyses import scenarios
from endling.sessions.session import Session
from endling.sessions.storage.listing import Listed, list_sessions
from endling.sessions.storage.targets import Opening, load_target
from endling.sessions.time_axis import time_axis
from endling.tui.app.operations.editing import ModelEditor
from endling.tui.app.operations.exits import Exits
from endling.tui.app.operations.managing import SessionFiles
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.views.model_text import brief_values, model_lines, preset_lines
from endling.tui.app.views.trajectories import TrajectoriesView
from endling.tui.app.widgets.pickers import Picker, PickerItem
from endling.tui.formatting import session_text, wording
from endling.tui.plots.picture import Picture, paragraph

_MOST_FILES = 200
_QUICKLY_READ = 100  # variables. A larger model is not read again for each preview


def model_picker(screen: MainScreen, editor: ModelEditor) -> Picker:
    """The present model's presets come first. One replaces another that was the last change."""
    client, now = screen.client, screen.client.session
    before = None if now.fitting else client.before_preset.get(now.run)

    def option(label: str, name: str | None, preset: str | None) -> PickerItem:
        def base() -> Session:
            if name:
                return Session.of(builtin(name))
            return dataclasses.replace(before, sweep=now.sweep) if before else now

        def choose() -> None:
            start = base()
            client.change(start.changed(preset=preset))
            if preset:
                client.before_preset[client.session.run] = start
            if name:
                editor.follow(None)
            else:
                how = "replaces the last one" if before else "changes only its own values"
                screen.say(f"The preset {preset} {how}. [ goes back.")
            if not screen.plot.view.applies:
                screen.show(TrajectoriesView)

        def preview(width: int) -> Picture:
            if preset and not name and len(now.model.variables) > _QUICKLY_READ:
                return preset_lines(now.model, preset, width)
            return model_lines(base().changed(preset=preset).model, width)

        return PickerItem(label, choose, "preset" * bool(preset), preview)

    options = [option(f"{now.model.name}: {each}", None, each) for each in now.model.presets]
    for name in builtin_names():
        options.append(option(name, name, None))
        presets = builtin(name).presets if name != now.model.name else []
        options += [option(f"{name}: {each}", name, each) for each in presets]
    return Picker("Models and presets", options)


def _preview(target: str, listed: Listed | None, width: int) -> Picture:
    session = load_target(target).session
    if listed is None:
        return model_lines(session.model, width)
    state = session_text.status(listed)
    lines = paragraph(
        f"{state}, saved {wording.wait(max(time.time() - listed.modified, 0))} ago", width, "good"
    )
    paths = f"{session.plan.paths:,} path{'s' * (session.plan.paths > 1)}"
    facts = [f"{'splitting' if session.settings.rare else paths} by {session.plan.method}"]
    if risk := session_text.risk(listed):
        facts.append(f"{wording.risk_label(session.settings.until, time_axis(session))}: {risk}")
    if session.sweep:
        facts.append(f"a sweep of {' and '.join(axis.name for axis in session.sweep.axes)}")
    if session.pins:
        facts.append(f"scenarios: {', '.join(pin.label for pin in scenarios.named(session))}")
    facts += [f"fitted to {session.fit.observations.source}"] if session.fit else []
    facts.append(brief_values(session.model, 24))
    return [*lines, *paragraph("\n".join(facts), width), [], *model_lines(session.model, width)]


def _label(listed: Listed) -> str:
    when = time.strftime("%d %b %H:%M", time.localtime(listed.modified))
    return listed.target if listed.named else f"{listed.model}, {when}"


def session_picker(screen: MainScreen, editor: ModelEditor, exits: Exits, news: str = "") -> Picker:
    """The newest session comes first, and the one that is open last."""
    saved = SessionFiles(screen, functools.partial(session_picker, screen, editor, exits))

    def option(label: str, target: str, listed: Listed | None = None) -> PickerItem:
        preview = functools.partial(_preview, target, listed)
        item = PickerItem(
            label, lambda: _open(screen, editor, exits, load_target(target)), "file", preview
        )
        if listed is None:
            return item
        return dataclasses.replace(
            item,
            detail="open" if saved.is_open(listed) else listed.status,
            rename=lambda: saved.rename(listed),
            delete=lambda: saved.delete(listed),
        )

    sessions = sorted(list_sessions(), key=saved.is_open)
    known = {each.path for each in sessions}
    options = [option(_label(each), str(each.path), each) for each in sessions]
    files = sorted(path for end in ("toml", "xml", "sbml") for path in Path().glob(f"*.{end}"))
    files = [p for p in files if p.resolve() not in known and p.name != "pyproject.toml"]
    options += [option(path.name, f"./{path}") for path in files[:_MOST_FILES]]
    prompt = "type to search, or the path of a session, model or SBML file"
    return Picker("Open", options, prompt, lambda text: option(text, text), news=news)


def _open(screen: MainScreen, editor: ModelEditor, exits: Exits, opening: Opening) -> None:
    def switch() -> None:
        try:
            screen.client.open(opening)
        except EndlingError as error:
            screen.say(str(error), "error")
            if not screen.client.alive:
                exits.restart_worker()
        else:
            editor.discard_draft()
            editor.follow(opening.model_file)
            screen.plot.show(screen.plot.first_tab)

    opening.session.plan  # noqa: B018  (refuse it while the present run still goes on)
    path = screen.client.path
    if path and opening.source and Path(path).resolve() == Path(opening.source).resolve():
        raise InputError("That session is the one that is open.")
    if screen.client.headless:  # someone's command goes on without us
        switch()
    else:
        exits.stop_then(switch)
