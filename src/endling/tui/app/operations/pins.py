"""Pinning the present values as a scenario, and what can then be done with one."""

import dataclasses
from collections.abc import Callable

from endling.errors import InputError
from endling.sessions.analyses import scenarios
from endling.sessions.pins import Pin
from endling.sessions.session import Session
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.views.extinction import SurvivalView
from endling.tui.app.views.scenarios import NO_SCENARIOS, ScenariosView, comparison_of, present_pin
from endling.tui.app.widgets.forms import Form, FormLine
from endling.tui.app.widgets.pickers import Picker, PickerItem
from endling.tui.formatting import scenario_text

MOST_PINS = 12


def _version(pin: Pin) -> int | None:
    return pin.outcome.version if pin.outcome and pin.outcome.finished else None


class Scenarios:
    def __init__(self, screen: MainScreen) -> None:
        self._screen, self._client = screen, screen.client

    def _amend(self, session: Session, news: str) -> None:
        self._client.amend(session)
        self._screen.say(news)

    def pin(self) -> None:
        client, session = self._client, self._client.session
        if session.fitting:
            raise InputError("There is nothing to pin until the fit has ended.")
        if client.snapshot and client.snapshot.error:
            raise InputError("This run has failed, so there is nothing to pin.")
        pins, now = scenarios.named(session), present_pin(client)
        old = next((each for each in pins if scenarios.is_rerun(now, each, session.model)), None)
        if old and old.run == now.run and _version(old) == _version(now):
            raise InputError(f"This is the scenario '{old.label}' already. Change a value first.")
        if old:
            pins[pins.index(old)] = dataclasses.replace(now, label=old.label, baseline=old.baseline)
            news = f"'{old.label}' now has this run."
        elif len(pins) >= MOST_PINS:
            raise InputError(f"There are {len(pins)} scenarios already. u removes one.")
        else:
            pins.append(dataclasses.replace(now, label=self._name()))
            news = f"Pinned as '{pins[-1].label}'. P renames it. Change a value to compare."
        self._amend(scenarios.with_pins(session, pins), news)
        if not isinstance(self._screen.plot.view, SurvivalView):
            self._screen.show(ScenariosView)

    def _name(self) -> str:
        """The first is named after what has changed since the model was opened, or fitted."""
        now = origin = self._client.session
        for each in reversed(self._client.history[: self._client.position]):
            if each.fitting or each.fit_mark != now.fit_mark or not each.same_model(now):
                break
            origin = each
        if origin.settings.rare != now.settings.rare:  # which says how it is run, not what it is
            origin = dataclasses.replace(origin, settings=now.settings)
        return scenarios.default_name(now, origin)

    def _items(self, choose: Callable[[Pin], object]) -> list[PickerItem]:
        if not self._client.session.pins:
            raise InputError(NO_SCENARIOS)
        return [
            PickerItem(
                row.name,
                lambda pin=row.pin: choose(pin),  # type: ignore[misc]
                "baseline" if row.baseline else scenario_text.changes(row),
            )
            for row in comparison_of(self._client).scenarios
            if row.pinned
        ]

    def picker(self) -> Picker:
        return Picker("Scenarios", self._items(lambda pin: self._screen.open(self._menu(pin))))

    def remover(self) -> Picker:
        def remove_all() -> None:
            self._amend(scenarios.with_pins(self._client.session, ()), "Removed every scenario.")

        return Picker("Remove", [*self._items(self._remove), PickerItem("every one", remove_all)])

    def _menu(self, pin: Pin) -> Picker:
        items = [
            PickerItem("Rename it", lambda: self._screen.open(self._rename_form(pin))),
            PickerItem("Go back to its values", lambda: self._go_back(pin)),
            PickerItem("Make it the baseline", lambda: self._make_baseline(pin)),
            PickerItem("Remove it", lambda: self._remove(pin)),
        ]
        return Picker(pin.label, items)

    def _rename_form(self, pin: Pin) -> Form:
        def submit(values: dict[str, str]) -> None:
            session = scenarios.renamed(self._client.session, pin.label, values["name"])
            self._amend(session, f"Renamed '{pin.label}'.")

        line = FormLine("name", "As it is to stand in the table and in a legend.", pin.label)
        return Form("Rename the scenario", [line], "rename", submit)

    def _go_back(self, pin: Pin) -> None:
        client = self._client
        held = [client.session, *client.history]
        fitted = next((each for each in held if each.fit_mark == pin.fit), client.session)
        client.change(scenarios.restored(dataclasses.replace(client.session, fit=fitted.fit), pin))
        self._screen.say(f"These are the values of '{pin.label}'. [ goes back.")

    def _make_baseline(self, pin: Pin) -> None:
        session = scenarios.with_baseline(self._client.session, pin.label)
        self._amend(session, f"The baseline is now '{pin.label}'.")

    def _remove(self, pin: Pin) -> None:
        self._amend(scenarios.removed(self._client.session, pin.label), f"Removed '{pin.label}'.")
