"""Fitting the model to a table: the form."""

import contextlib
import re
from collections.abc import Iterator

from endling.engine.model.expression import names_in
from endling.engine.model.inference import read_defaults
from endling.engine.model.parser import parse
from endling.errors import InputError
from endling.sessions.analyses.fitting import with_range
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.request import FitRequest
from endling.sessions.session import Session
from endling.tui.app.panes.main_screen import MainScreen
from endling.tui.app.panes.parameter_rows import ParameterRow, rows_of
from endling.tui.app.panes.row_changes import typed
from endling.tui.app.views.fit import FitView
from endling.tui.app.views.view import for_form
from endling.tui.app.widgets.forms import Form, FormLine
from endling.tui.formatting import doubt_text

# Each line of the form: what it is for, and what leaving it empty means.
_LINES = {
    "data": ("A CSV or other text table with a column of times and one of counts.", ""),
    "free": (
        "The values to fit, with spaces between: NAME, or NAME=LOW:HIGH for bounds.",
        "the model's choice",
    ),
    "loss": (
        "squares fits the values, and log their logarithms. likelihood fits the random model, by "
        "its [observations].",
        "squares",
    ),
    "time": ("The column of times.", "found by its name or its dates"),
    "observe": (
        "VARIABLE=COLUMN, with ; between several. To pick a variable's rows as well: "
        "Hare=count where species=hare.",
        "matched by name",
    ),
    "input": (
        "For a likelihood: NAME=COLUMN takes a parameter, such as effort, from a column. Put ; "
        "between several.",
        "matched by name",
    ),
    "where": ("Use only the rows with COLUMN=VALUE. Put ; between several.", "every row"),
    "threshold": ("The size that counts as extinct, or a rule such as N <= 20.", ""),
    "horizon": (
        "How long to run: a length of time, and not a year. A census or a forecast counts it from "
        "the last row, and another fit from the first.",
        "auto",
    ),
    "splines": ("NAME=COEFFICIENTS makes a parameter a free spline of time.", "none"),
    "from": ("The earliest time or date to use.", "the first"),
    "to": ("The latest time or date to use.", "the last"),
    "unit": ("The model's unit of time, for dates: days, weeks, months or years.", "auto"),
    "dates": ("The order in a date: dmy, mdy or ymd.", "auto"),
    "decimal": ("The decimal mark: point or comma.", "auto"),
    "doubt": (
        "yes or no: whether each path of the forecast draws its own values from what the data "
        "allow. That raises paths to 100 for each set of values.",
        "yes after a likelihood",
    ),
}
_ANSWERS = {"": None, "yes": True, "y": True, "on": True, "no": False, "n": False, "off": False}


def _request(values: dict[str, str]) -> FitRequest:
    def listed(name: str, marks: str) -> list[str]:
        return [each.strip() for each in re.split(marks, values[name]) if each.strip()]

    if not values["data"]:
        raise InputError("data: give the path of a table. tab completes it.")
    if values["doubt"].lower() not in _ANSWERS:
        raise InputError("doubt: write yes or no, or leave it empty.")
    try:
        return FitRequest.of(
            values["data"],
            listed("free", "[ ,;]"),
            splines=listed("splines", "[ ,;]"),
            observe=listed("observe", ";"),
            where=listed("where", ";"),
            loss=values["loss"] or "squares",
            inputs=listed("input", ";"),
            first=values["from"] or None,
            last=values["to"] or None,
            **{key: values[key] or None for key in ("time", "unit", "dates", "decimal")},
        )
    except InputError as error:
        raise InputError(for_form(str(error))) from None


def _rule_row(session: Session) -> ParameterRow:
    return next(row for row in rows_of(session) if row.key == ("run", "extinct"))


@contextlib.contextmanager
def _on_line(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {re.sub('^(extinct|until): ', '', str(error))}") from None


class Fitter:
    def __init__(self, screen: MainScreen) -> None:
        self._screen, self._client = screen, screen.client
        self._values: dict[str, str] = {}  # the form as it was last sent, and its model's name

    def form(self) -> Form:
        self._screen.show(FitView)
        self._client.check_changeable()
        model, values = self._client.session.model, self._values
        if values.get("model") != model.name:
            watched = model.reads(model.extinct) if model.extinct else set()
            sizes = (parse(str(size)) for size in model.table.get("indices", {}).values())
            watched.update(names_in(*sizes))
            free = [p for p in model.parameters if p in model.fixed and p not in watched]
            free *= not read_defaults(model).free  # left empty, the model's own choice holds
            values = {"data": values.get("data", ""), "free": " ".join(free[:6])}
            values["loss"] = "likelihood" * bool(model.step)  # it has no ODE
        # Either may have been changed since the form was last sent, and then that holds.
        session = self._client.session
        values = values | {"threshold": ""}
        if session.fit and not session.fitting and values.get("horizon"):
            values["horizon"] = f"{session.settings.until:.15g}"
        now = {"threshold": f"as now: {_rule_row(session).shown}"}
        lines = [
            FormLine(name, about, values.get(name, ""), now.get(name, placeholder), name == "data")
            for name, (about, placeholder) in _LINES.items()
        ]
        problem = for_form(self._client.fit_problem or self._client.fit_failure)
        self._client.fit_problem = ""
        return Form(f"Fit {model.name}", lines, "fit", self._start, problem)

    def give_range(self) -> None:
        before = self._client.session
        if (found := fitted_risk(before, self._client.summary)) and not found.cure:
            raise InputError(f"Its range over the doubt is {doubt_text.at_the_horizon(found)}.")
        self._client.change(session := with_range(before))
        if session.fitting:
            self._screen.show(FitView)

    def _start(self, values: dict[str, str]) -> None:
        request = _request(values)
        session = self._client.session
        self._values = values | {"model": session.model.name}
        asked = {"doubt": _ANSWERS[values["doubt"].lower()], "until": values["horizon"] or None}
        settings = {key: each for key, each in asked.items() if each is not None}
        with _on_line("horizon"):
            session.settings.changed(settings)
        if text := values["threshold"]:
            with _on_line("threshold"):
                session = typed(session.to_fit(None), _rule_row(session), text)
            self._client.change(session)
        self._client.start_fit(request, settings)
