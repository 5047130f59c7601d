"""What typing in a row of the parameter list, or nudging it, does to a session."""

import contextlib
import math

from endling.engine.common.numbers import round_step
from endling.engine.model import doubt
from endling.engine.model.definition import Model
from endling.engine.model.expression import node, number, show
from endling.engine.model.extinct_rule import threshold
from endling.engine.planning.settings import METHOD_NAMES
from endling.errors import InputError
from endling.sessions.session import Session
from endling.tui.app.panes.family_nudges import moved_together
from endling.tui.app.panes.parameter_rows import SWITCHES, ParameterRow


def typed(session: Session, row: ParameterRow, text: str) -> Session:
    text = text.strip()
    if row.section != "run":
        _check_settable(row)
        return session.changed({row.name: text})
    if row.name != "extinct":
        return session.changed(settings={row.name: text})
    try:
        level = float(text)
    except ValueError:
        return session.changed(extinct=text)
    return _with_threshold(session, level)


def _check_settable(row: ParameterRow) -> None:
    if row.is_family and row.family and len(row.family.keys) > 1:
        raise InputError(f"{row.name} has several entries in the file. + opens its members.")


def _with_threshold(session: Session, level: float) -> Session:
    model, rule = session.model, threshold(session.model)
    if not math.isfinite(level):
        raise InputError("extinct: the threshold must be a finite number.")
    if rule is None and model.extinct is not None:
        raise InputError(
            "extinct: this rule has no one threshold. "
            f"Type a rule, such as {show(model.population)} <= 5."
        )
    if rule is not None and rule.level.label in model.parameters:
        return session.changed({rule.level.label: level})
    test, watched = (rule.op, rule.quantity) if rule else ("<=", model.population)
    return session.changed(extinct=show(node(test.replace("==", "<="), watched, number(level))))


def nudged(session: Session, row: ParameterRow, steps: int, anchor: float | None) -> Session:
    """A step is about a tenth of `anchor`, so that a nudge back returns to the same value."""
    if row.section == "run":
        return _nudged_setting(session, row, 1 if steps > 0 else -1)
    _check_settable(row)
    counted = not session.model.counts.isdisjoint(row.family.members if row.family else [row.name])
    if row.value is None and row.is_family:
        return session.changed(moved_together(session.model, row.name, steps, counted))
    if row.value is None:
        return session.changed({row.name: _scaled_draw(session.model, row, steps)})
    low, high = row.range
    step = round_step(max(abs(anchor or 0), 1e-290) / 15) if anchor else 0.1
    if math.isfinite(high - low) and high > low:
        step = (
            round_step((high - low) / 100)
            if not anchor
            else min(2 * step, round_step((high - low) / 100))
        )

    def moved(step: float) -> Session:
        assert row.value is not None
        value = row.value + steps * step
        value = min(max(0 if abs(value) < 1e-9 * step else float(f"{value:.12g}"), low), high)
        if value == row.value:
            raise InputError(f"{row.name} is at the end of its range.")
        return session.changed({row.name: value})

    whole = row.value.is_integer()
    if whole and counted:
        step = max(step, 1)
    if whole and step < 1:  # only the model knows whether this must stay whole
        with contextlib.suppress(InputError):
            return moved(step)
        step = 1
    return moved(step)


def _scaled_draw(model: Model, row: ParameterRow, steps: int) -> str:
    expr = model.formulas[row.name]
    if doubt.over_the_rows(model, row.name) is not None:
        return _shifted(model, row.name, steps)
    if expr.op != "uniform" or any(arg.op != "number" for arg in expr.args):
        raise InputError(f"{row.name} is drawn anew for each path. Press enter to edit it.")
    ends = (number(float(f"{arg.value * 1.1**steps:.3g}")) for arg in expr.args)
    return show(node("uniform", *ends))


def _shifted(model: Model, label: str, steps: int) -> str:
    """A nudge moves the whole sample and keeps its doubt. One of a single sign keeps that."""
    expr = model.formulas[label]
    if label in model.counts and expr.op == "round":
        expr = expr.args[0]
    op, amount = "", 0.0
    if expr.op in ("*", "+") and expr.args[1].op == "number":
        op, amount, expr = expr.op, expr.args[1].value, expr.args[0]
    values = doubt.over_the_rows(model, label, expr)
    assert values is not None
    if op == "+" or (not op and values.min() < 0 < values.max()):
        amount = float(f"{amount + steps * round_step(float(values.std()) / 4):.12g}")
        expr = node("+", expr, number(amount)) if abs(amount) > 1e-9 * values.std() else expr
    elif (factor := round((amount if op else 1) + 0.05 * steps, 9)) < 0:
        raise InputError(f"{label} is at the end of its range.")
    elif factor != 1:
        expr = node("*", expr, number(factor))
    return show(node("round", expr) if label in model.counts and expr.op != "column" else expr)


def _next_round(value: float, direction: int) -> float:
    """The neighbour among 1, 2, 5, 10, 20..."""
    above = round_step(value * 1.0001)
    below = max(
        each for k in (1.0001, 2.0002, 2.5003) if (each := round_step(value / k)) < value * 0.99999
    )
    return float(f"{above if direction > 0 else below:.3g}")


def _nudged_setting(session: Session, row: ParameterRow, direction: int) -> Session:
    key, value, model = row.name, row.value, session.model
    if key == "method":
        at = METHOD_NAMES.index(session.settings.method)
        for k in range(1, len(METHOD_NAMES)):
            method = METHOD_NAMES[(at + k * direction) % len(METHOD_NAMES)]
            with contextlib.suppress(InputError):
                changed = session.changed(settings={key: method})
                if changed.plan.method != session.plan.method:
                    return changed
        raise InputError("No other method can run this model.")
    if key == "extinct" and (rule := threshold(model)):
        level = float(model.scope()(rule.level))
        small = 0 < level < 1 or level > 20 or (level == 1 and not model.counts)
        if level <= 0 and direction < 0 and not model.signed:
            raise InputError("The threshold is already 0.")
        return _with_threshold(
            session, _next_round(level, direction) if small else level + direction
        )
    if key in SWITCHES:
        return session.changed(settings={key: not getattr(session.settings, key)})
    if key == "precision" and value is None:
        value = 0.01
    elif value is None:
        raise InputError(f"{key} has no value to nudge. Press enter to type one.")
    elif value == math.inf:
        if direction > 0:
            raise InputError("until is already inf.")
        value = session.settings.span
    elif key == "seed":
        value += direction
    elif key == "points":
        value = _next_round(value - 1, direction) + 1
    else:
        value = _next_round(value, direction)
    return session.changed(settings={key: value})
