"""Every action, with its key. The bindings, the help and the command palette are made from it."""

import functools
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from endling.tui.app.operations import opening, saving
from endling.tui.app.operations.editing import ModelEditor
from endling.tui.app.operations.exits import Exits
from endling.tui.app.operations.fitting import Fitter
from endling.tui.app.operations.pins import Scenarios
from endling.tui.app.operations.sweeping import sweep_form
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.panes.parameters import ParameterPane
from endling.tui.app.panes.plot import KEYS
from endling.tui.app.views.extinction import SurvivalView
from endling.tui.app.views.fit import FitView
from endling.tui.app.views.model_text import model_lines
from endling.tui.app.views.phase import PhaseView
from endling.tui.app.views.scenarios import ScenariosView
from endling.tui.app.views.sweep import SweepView
from endling.tui.app.views.theory import TheoryView
from endling.tui.app.views.trajectories import TrajectoriesView
from endling.tui.app.widgets import themes
from endling.tui.app.widgets.dialogs import Dialog, TextDialog, close_dialog
from endling.tui.app.widgets.pickers import Picker, PickerItem
from endling.tui.plots.picture import Picture, beside, flowed, paragraph, table

_GUIDE = (
    "Up and down choose a row, and shift makes a nudge ten times as long. Page down scrolls a "
    "long tab. On Scenarios, Fit and Sweep, x exports what that tab shows. Figures in brackets are "
    "95% intervals. They are for Monte Carlo error, and leave out any doubt about the parameters. "
    "After a fit, the range over that is given apart."
)
_SCENARIOS, _FIT = f"Scenarios, on tab {KEYS[ScenariosView]}", f"Fit, on tab {KEYS[FitView]}"
_OTHER_KEYS = {"ctrl+p": ":", "f1": "?", "ctrl+q": "q"}


@dataclass(frozen=True)
class Action:
    key: str
    title: str
    run: Callable[[], object]  # a Dialog that it returns is opened


class Actions:
    def __init__(self, screen: MainScreen, editor: ModelEditor, exits: Exits) -> None:
        self._screen, self._client = screen, screen.client
        self._editor, self._exits = editor, exits
        self.groups = {
            "Run": self._run_actions(),
            _SCENARIOS: self._scenario_actions(),
            _FIT: self._fit_actions(),
            "Session": self._session_actions(),
            "View": self._view_actions(),
            "Tabs": [
                Action(key, f"Show {tab.title}", functools.partial(screen.show, tab))
                for tab, key in KEYS.items()
            ],
        }
        self.by_key = {each.key: each for group in self.groups.values() for each in group}
        self.by_key |= {other: self.by_key[key] for other, key in _OTHER_KEYS.items()}
        self.by_key["shift+tab"] = Action("shift+tab", "", lambda: screen.next_pane(-1))

    def perform(self, key: str) -> None:
        close_dialog(self._screen.app)
        with self._screen.surviving():
            if isinstance(opened := self.by_key[key].run(), Dialog):
                self._screen.open(opened)

    def _run_actions(self) -> list[Action]:
        client, parameters = self._client, self._parameters
        return [
            Action("space", "Pause or go on", self._pause),
            Action("left", "Nudge the value down", lambda: parameters().action_nudge(-1)),
            Action("right", "Nudge the value up", lambda: parameters().action_nudge(1)),
            Action("enter", "Type a value", lambda: parameters().action_edit()),
            Action("/", "Find a value by its name", lambda: parameters().finder()),
            Action("+", "Open or fold a family", lambda: parameters().open_or_fold()),
            Action("t", "Quasi-extinction threshold", lambda: parameters().action_edit("extinct")),
            Action("a", "Run to a precision", lambda: parameters().action_edit("precision")),
            Action("S", "Splitting, for a rare risk", self._split),
            Action("n", "Run with a new seed", self._reseed),
            Action("A", "Run an older result again", client.recompute),
            Action("[", "Back to earlier values", lambda: client.step(-1)),
            Action("]", "Forward to later values", lambda: client.step(1)),
            Action("w", "Sweep 1 or 2 parameters", self._sweep),
            Action("g", "Lyapunov exponents", self._exponents),
        ]

    def _scenario_actions(self) -> list[Action]:
        scenarios = Scenarios(self._screen)
        return [
            Action("p", "Pin as a scenario", scenarios.pin),
            Action("P", "Rename, revisit, or set baseline", scenarios.picker),
            Action("u", "Unpin: remove a scenario", scenarios.remover),
        ]

    def _fit_actions(self) -> list[Action]:
        fitter = Fitter(self._screen)
        return [
            Action("f", "Fit the model to a table", fitter.form),
            Action("D", "Doubt: give a fit its range", fitter.give_range),
        ]

    def _session_actions(self) -> list[Action]:
        screen, editor, exits = self._screen, self._editor, self._exits
        sessions = functools.partial(opening.session_picker, screen, editor, exits)
        return [
            Action("m", "Choose a model or preset", lambda: opening.model_picker(screen, editor)),
            Action("e", "Edit the model in $EDITOR", editor.edit),
            Action("o", "Open a session or a file", sessions),
            Action("s", "Save the session", lambda: saving.save_form(screen)),
            Action("x", "Export tables and figures", lambda: saving.export_form(screen)),
            Action("d", "Detach: leave it running", exits.detach),
            Action("ctrl+z", "Suspend to the shell", lambda: screen.app.action_suspend_process()),
            Action("q", "Quit: save and stop", exits.quit),
        ]

    def _view_actions(self) -> list[Action]:
        screen = self._screen
        return [
            Action("l", "Log scale on or off", self._log_scale),
            Action("v", "Choose variables to plot", self._choose_variables),
            Action("r", "Rotate the phase view", lambda: screen.show(PhaseView).rotate(1)),
            Action("R", "Rotate it the other way", lambda: screen.show(PhaseView).rotate(-1)),
            Action("b", "Browse the log, to replay", lambda: screen.go_to(screen.extinctions)),
            Action("tab", "Go to the next pane", lambda: screen.next_pane(1)),
            Action("z", "Zoom: enlarge a pane", screen.toggle_zoom),
            Action("escape", "Leave a replay, fit or zoom", self._back),
            Action("c", "Colours: dark, light theme", self._next_theme),
            Action("ctrl+l", "Repaint the screen", screen.repaint),
            Action(":", "Command palette (ctrl+p)", self._palette),
            Action("?", "Help and the equations", self._help),
        ]

    def _parameters(self) -> ParameterPane:
        self._screen.go_to(self._screen.parameters)
        return self._screen.parameters

    def _pause(self) -> None:
        snapshot = self._client.snapshot
        if not self._client.alive:
            self._exits.restart_worker()
        elif self._client.fit_failure:
            self._screen.say("The fit has failed. f opens its form again.")
        elif snapshot and snapshot.state in ("finished", "failed"):
            self._screen.say(
                f"The run has {snapshot.state}. Change a value, or ask for more paths."
            )
        else:
            self._client.toggle_pause()

    def _split(self) -> None:
        """Turning it off brings back the paths, or the precision, from before it was turned on."""
        client, session = self._client, self._client.session
        settings: dict[str, object] = {"rare": not session.settings.rare}
        earlier = reversed(client.history[: client.position])
        plain = (e.settings for e in earlier if e.same_model(session) and not e.settings.rare)
        if session.settings.rare and (before := next(plain, None)):
            settings |= {"paths": before.paths, "precision": before.precision}
        client.change(session.changed(settings=settings))

    def _reseed(self) -> None:
        self._client.change(
            self._client.session.changed(settings={"seed": secrets.randbelow(10**9)})
        )

    def _sweep(self) -> Dialog:
        self._screen.show(SweepView)
        return sweep_form(self._client, self._screen.parameters.row.name)

    def _exponents(self) -> Dialog:
        return self._screen.show(TheoryView).form(self._screen.plot.target.scroll_home)

    def _log_scale(self) -> None:
        view = self._screen.plot.view
        if not (view.log_hint in view.hints() or isinstance(view, SurvivalView)):
            view = self._screen.show(TrajectoriesView)
        view.logarithmic = not view.log

    def _choose_variables(self) -> Dialog:
        return self._screen.plot.view.choose() or self._screen.show(TrajectoriesView).choose()

    def _back(self) -> None:
        """One step at a time."""
        if self._client.replay:
            self._client.replay = None
        elif self._client.fitting and isinstance(self._screen.plot.view, FitView):
            self._client.cancel_fit()
        else:
            self._screen.unzoom(self._screen.parameters)

    def _next_theme(self) -> None:
        app = self._screen.app
        names = [k for k, each in app.available_themes.items() if isinstance(each, themes.Palette)]
        app.theme = names[(names.index(app.theme) + 1) % len(names)]
        themes.remember(app.theme)
        self._screen.query("TextBlock").refresh()
        self._screen.say(f"Colours: {app.theme}.")

    def _palette(self) -> Dialog:
        items = [
            PickerItem(each.title, functools.partial(self.perform, each.key), each.key)
            for group in self.groups.values()
            for each in group
            if each.key != ":"
        ]
        return Picker("Commands", items)

    def _help(self) -> Dialog:
        model = self._client.session.model

        def block(heading: str) -> Picture:
            rows = [[(f" {each.key}", "strong"), (each.title, "")] for each in self.groups[heading]]
            return [[(heading, "key")], *table(rows), []]

        def text(width: int) -> Picture:
            names = ([(key, "strong"), (f" {tab.title}", "")] for tab, key in KEYS.items())
            tabs = flowed([[("Tabs", "key")], *names], width, 2)
            left = block("Run") + block("View")
            right = block(_SCENARIOS) + block(_FIT) + block("Session")
            keys = beside(left, right, width // 2) if width >= 75 else left + right
            guide = paragraph(_GUIDE, width, "dim")
            return [*tabs, [], *keys, *guide, [], *model_lines(model, width)]

        return TextDialog(f"Help: the keys, then the equations of {model.name}", text)
