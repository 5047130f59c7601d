"""The rows of the parameter list, and what typing in one or nudging it does to a session."""

import contextlib
import dataclasses
import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from endling.engine.common.numbers import round_step
from endling.engine.methods.table import METHODS
from endling.engine.model import doubt
from endling.engine.model.definition import ArrayParameter, Model, Quantity
from endling.engine.model.expression import node, number, show
from endling.engine.model.extinct_rule import threshold
from endling.engine.model.folding import Family, array_families, folded
from endling.engine.model.vocabulary import DRAWS, NEVER
from endling.engine.planning.idle import is_idle
from endling.engine.planning.missing_rule import suggested
from endling.engine.planning.settings import METHOD_NAMES
from endling.errors import InputError
from endling.sessions.options import HELP, RunOptions
from endling.sessions.session import Session
from endling.tui.app.panes.family_nudges import entries_of, exceptions_of, moved_together
from endling.tui.formatting import wording

Section = Literal["parameters", "start", "run"]

_SETTINGS = [key for key in RunOptions.__annotations__ if key != "method"]
_SETTINGS.insert(_SETTINGS.index("points"), "extinct")
_SWITCHES = ("rare", "doubt")
_IF_RARE = {
    "paths": "The most replicates.",
    "precision": "Run until the interval is within this share of the estimate.",
}


@dataclass(frozen=True)
class ParameterRow:
    section: Section
    name: str
    shown: str
    text: str  # what editing starts from
    about: str
    value: float | None = None
    range: tuple[float, float] = (-math.inf, math.inf)
    family: Family | None = None  # the one that it stands for, or is a member of
    brief: str = ""  # in place of `shown`, where that would be cut
    idle: bool = False  # no value of it could change a path
    offer: str = ""  # what editing starts from, where there is no `text`

    @property
    def is_family(self) -> bool:
        return self.family is not None and self.name == self.family.name

    @property
    def key(self) -> tuple[str, str]:
        return self.section, self.name + "[]" * self.is_family


def rows_of(
    session: Session, dt: float | None = None, opened: Container[str] = ()
) -> list[ParameterRow]:
    """`dt` is the step that the worker chose. Only the `opened` large families list members."""
    model, settings, method = session.model, session.settings, session.plan.method
    rows = [*_quantities("parameters", model, model.parameters, opened)]
    if not session.fitting:  # whose plan is not the one that will run
        rows = [dataclasses.replace(row, idle=is_idle(session.plan, row.name)) for row in rows]
    rows += _quantities("start", model, model.variables, opened)
    chosen = f"{method} (auto)" if settings.method == "auto" else method
    about = f"{METHODS[method].about}. Methods: {', '.join(METHOD_NAMES)}"
    rows.append(ParameterRow("run", "method", chosen, settings.method, about, brief=method))
    rule = " ".join(str(model.table.get("extinct", "")).split())
    for key in _SETTINGS:
        value, about = getattr(settings, key, None), HELP[key].text
        about = _IF_RARE.get(key, about) if settings.rare else about
        if key == "extinct":
            about, offer = f"A threshold, or a rule. {about}", suggested(model) or ""
            rule *= model.extinct is not None
            rows.append(ParameterRow("run", key, rule or NEVER, rule, about, offer=offer))
        elif key in _SWITCHES:
            word = "on" if value else "off"
            if key == "rare" or model.doubt:
                rows.append(ParameterRow("run", key, word, word, about))
        elif value is None:
            shown = (
                "off" if key == "precision" else f"{wording.number(dt, 2)} (auto)" if dt else "auto"
            )
            value, brief = dt if key == "dt" else None, shown.removesuffix(" (auto)")
            rows.append(ParameterRow("run", key, shown, "", about, value, brief=brief))
        elif key != "window" or settings.until == math.inf:
            text = wording.percent(value) if key == "precision" else str(value).removesuffix(".0")
            shown = text if key in ("seed", "precision") else wording.number(value, 6)
            idle = key in ("paths", "seed") and session.plan.deterministic and not session.fitting
            rows.append(ParameterRow("run", key, shown, text, about, value, idle=idle))
    return rows


def _quantities(
    section: Section, model: Model, quantities: Mapping[str, Quantity], opened: Container[str]
) -> Iterator[ParameterRow]:
    arrays = array_families(model) if section == "parameters" else []
    for each in dict.fromkeys([*folded(model, quantities), *arrays]):
        if isinstance(each, str):
            yield _quantity(section, model, each, quantities[each])
            continue
        yield _family(
            section, model, each, model.arrays.get(each.name) or quantities[each.members[0]]
        )
        for label in each.members if each.name in opened else ():
            row = _quantity(section, model, label, quantities[label])
            yield dataclasses.replace(row, family=each)


def _family(
    section: Section, model: Model, family: Family, first: Quantity | ArrayParameter
) -> ParameterRow:
    """It has a value if every member is one and the same number."""
    entry, *others = entries_of(model, family.name).values()
    exceptions = len(exceptions_of(model, family.name))
    text = "" if others or isinstance(entry, list | dict) else " ".join(str(entry).split())
    value = float(entry) if isinstance(entry, int | float) and not (others or exceptions) else None
    if isinstance(first, ArrayParameter):
        count, shown = " by ".join(f"{length:,}" for length in first.shape), first.text
    else:
        count, shown = f"{len(family.members):,} members", _extent(model, family) or text or "drawn"
        if model.doubt and any(doubt.over_the_rows(model, k) is not None for k in family.members):
            shown = "~fitted"
    about = first.about or ("starting value" if section == "start" else "")
    if source := (text or getattr(first, "text", "")) * (value is None):
        about = f"{about} = {source}".strip()
    about = f"{count}{f', {exceptions:,} set apart' * bool(exceptions)}: {about}".removesuffix(": ")
    bounds = first.range or ParameterRow.range
    return ParameterRow(section, family.name, shown, text, about, value, bounds, family)


def _extent(model: Model, family: Family) -> str:
    """The least and the greatest of its values, unless some are drawn."""
    if not all(each in model.fixed for each in family.members):
        return ""
    low, high = (end(map(model.fixed.__getitem__, family.members)) for end in (min, max))
    if low == high:
        return wording.number(low, 6)
    digits = next((k for k in range(2, 7) if wording.number(low, k) != wording.number(high, k)), 7)
    return f"{wording.number(low, digits)} to {wording.number(high, digits)}"


def _quantity(section: Section, model: Model, label: str, quantity: Quantity) -> ParameterRow:
    text, value = show(quantity.expr), model.fixed.get(label)
    about = quantity.about or ("starting value" if section == "start" else "")
    if quantity.expr.op != "number":
        about = f"{about} = {text}".strip()
    shown = text if value is None else wording.number(value, 6)
    if (values := doubt.over_the_rows(model, label)) is not None:
        low, high = (wording.number(each, 3) for each in np.quantile(values, [0.025, 0.975]))
        shown = f"~{wording.number(float(model.scope()[label]), 3)}"
        about = f"{low} to {high} on 95% of paths: {about}"
    brief = (
        f"~{wording.number(float(model.scope()[label]), 3)}" if quantity.expr.op in DRAWS else ""
    )
    bounds = quantity.range or ParameterRow.range
    return ParameterRow(section, label, shown, text, about, value, bounds, brief=brief)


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
    if key in _SWITCHES:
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


def slider_share(row: ParameterRow, anchor: float | None) -> float | None:
    """Where the value stands in its range. With no range, `anchor` is in the middle."""
    if row.section == "run" or row.value is None:
        return None
    low, high = row.range
    if math.isfinite(high - low):
        return (row.value - low) / (high - low) if high > low else None
    if not anchor:
        signed = low < 0 and row.section == "parameters"
        return 0.5 + math.atan(row.value) / math.pi if signed else 1 - 1 / (1 + abs(row.value))
    return 0.5 + math.atan(min(max(2 * (row.value - anchor) / abs(anchor), -1e9), 1e9)) / math.pi
