"""The form that sets a sweep up, or ends one."""

import dataclasses

from endling.engine.model.folding import large_families
from endling.engine.planning.idle import is_idle
from endling.errors import InputError
from endling.sessions.session import Session
from endling.sessions.sweeps import Axis, Sweep
from endling.tui.app.client.session_client import SessionClient
from endling.tui.app.widgets.forms import Form, FormLine

_FORMS = (
    "A list, NAME=1,2,5; a range with its count, NAME=0:1:11; or a log range, NAME=1:100:5:log."
)


def _written(axis: Axis) -> str:
    return f"{axis.name}={','.join(f'{value:.12g}' for value in axis.values)}"


def _suggested(session: Session, label: str) -> str:
    """From half the value to half as much again, or the range if that is 0."""
    model, plan = session.model, session.plan
    quantities = {**model.parameters, **model.variables}
    members = {
        each.name: each.members[0]
        for each in large_families(model).values()
        if each.section != "define"
    }
    if label not in quantities and label not in members:
        label = model.size or next(each for each in quantities if not is_idle(plan, each))
    like = label if label in quantities else members[label]
    low, high = quantities[like].range or (-1e300, 1e300)
    value = model.fixed[like] if like in model.fixed else float(model.scope()[like])
    first, last = sorted((value / 2, value * 1.5)) if value else (0, 1)
    return f"{label}={max(first, low):.6g}:{min(last, high):.6g}:11"


def sweep_form(client: SessionClient, selected: str) -> Form:
    """With no sweep yet, it offers one of the `selected` value."""
    model, sweep = client.session.model, client.session.sweep
    first, *rest = map(_written, sweep.axes) if sweep else [_suggested(client.session, selected)]
    lines = [
        FormLine("vary", f"{_FORMS} Leave both empty to end the sweep.", first),
        FormLine("and", f"A second parameter gives a heat map. {_FORMS}", "".join(rest), "none"),
    ]
    if model.groups:
        about = "Also measure each group's Lyapunov exponent at every point: yes or no."
        lines.append(FormLine("exponents", about, "yes" if sweep and sweep.exponents else "no"))
    return Form("Sweep", lines, "start", lambda values: _start(client, values))


def _start(client: SessionClient, values: dict[str, str]) -> None:
    session, wish = client.session, values.get("exponents", "").lower()
    if wish not in ("", "y", "yes", "n", "no"):
        raise InputError("exponents: write yes or no.")
    texts = list(filter(None, (values["vary"], values["and"])))
    sweep = Sweep.of(texts, session.model, exponents=wish[:1] == "y")
    if sweep:  # bad ends are explained in the form, and the worker checks what lies between
        session.changed(sweep.points[0])
        session.changed(sweep.points[-1])
    client.change(dataclasses.replace(session, sweep=sweep))
