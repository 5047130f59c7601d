"""The rows of the parameter list."""

import dataclasses
import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from endling.engine.methods.table import METHODS
from endling.engine.model import doubt
from endling.engine.model.definition import ArrayParameter, Model, Quantity
from endling.engine.model.expression import show
from endling.engine.model.folding import Family, array_families, folded
from endling.engine.model.vocabulary import DRAWS, NEVER
from endling.engine.planning.idle import is_idle
from endling.engine.planning.missing_rule import suggested
from endling.engine.planning.settings import METHOD_NAMES
from endling.sessions.options import HELP, RunOptions
from endling.sessions.session import Session
from endling.tui.app.panes.family_nudges import entries_of, exceptions_of
from endling.tui.formatting import wording

Section = Literal["parameters", "start", "run"]

_SETTINGS = [key for key in RunOptions.__annotations__ if key != "method"]
_SETTINGS.insert(_SETTINGS.index("points"), "extinct")
SWITCHES = ("rare", "doubt")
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
        elif key in SWITCHES:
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
