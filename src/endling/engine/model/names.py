"""The names that a model declares: its parameters, variables and defines."""

import dataclasses
import functools
import graphlib
import math
import re
from collections.abc import Collection, Iterator

from endling.engine.common.typing_slips import DECIMALS, character_hint
from endling.engine.model import arrays, written
from endling.engine.model.definition import ArrayParameter, Quantity
from endling.engine.model.entries import Entry
from endling.engine.model.expression import (
    TIME,
    Axes,
    Expr,
    has_draw,
    name,
    names_in,
    node,
    number,
    show,
)
from endling.engine.model.indices import Expander
from endling.engine.model.keys import MAX_ELEMENTS, Binding, element, is_family, split_key
from endling.engine.model.matrices import NoArrayError
from endling.engine.model.parser import KEYWORDS, NAME, SINCE
from endling.errors import InputError, suggest

MAX_VARIABLES = 4_000

_QUANTITY_KEYS = {
    "parameters": ("value", "range", "about", "spline", "over", *written.FILE_KEYS),
    "variables": ("value", "range", "about", "signed", "count", *written.FILE_KEYS),
    "define": ("value", "about"),
}


class Names:
    """Reads [parameters], [variables] and [define], and checks what expressions refer to."""

    def __init__(self, root: Entry, spell_out: bool = False) -> None:
        self.expander = Expander(root, spell_out)
        self.families = self.expander.families
        self.places: dict[str, Entry] = {}
        self.signed: set[str] = set()
        self.real: set[str] = set()  # declared not to be counts
        singles = (key for key in root.get("parameters").table() if not is_family(key))
        labels = (element(family, *parts) for family, parts in map(split_key, singles))
        self.families.overridden = set(filter(self.families.position, labels))
        self.arrays: dict[str, ArrayParameter] = {}
        self.parameters = self._section(root, "parameters")
        self.variables = self._section(root, "variables")
        self.defines = self._section(root, "define")
        if not self.variables:
            raise root.get("variables").error("is missing. Add [variables] with, say, N = 10.")
        if len(self.variables) > MAX_VARIABLES:
            raise root.get("variables").error(f"has over {MAX_VARIABLES:,} entries. Use fewer.")
        for index in self.expander.sizes.keys() & {*self.places, "t"}:
            raise root.get("indices").get(index).error("is also another name. Rename the index.")
        for section in (self.parameters, self.variables, self.defines):
            for label, each in section.items():
                expr = self.checked(each.expr, self.places[label], section is not self.defines)
                section[label] = each if expr is each.expr else dataclasses.replace(each, expr=expr)
        for label, array in self.arrays.items():
            expr = self.checked(array.expr, self.places[label], draws=True)
            self.arrays[label] = dataclasses.replace(array, expr=expr)
        quantities = self.parameters | self.variables | self.defines
        self.defined = {label: each.expr for label, each in self.defines.items()}
        self.formulas = {label: each.expr for label, each in quantities.items()}
        self.formulas |= {label: each.expr for label, each in self.arrays.items()}
        self.drawn, self.timed = self._trace()

    def expression(
        self,
        entry: Entry,
        binding: Binding | None = None,
        *,
        owner: str | None = None,
        also: Collection[str] = (),
    ) -> Expr:
        """A checked expression. Only one with an `owner` may draw."""
        expr = self.expander.expression(entry, binding or {}, owner or "")
        return self.checked(expr, entry, draws=owner is not None, also=also)

    def targets(self, key: str, at: Entry, bound: Binding) -> Iterator[tuple[str, Binding]]:
        """The variables that a key stands for."""
        for label, binding in self.expander.keys(key, at, bound):
            if label not in self.variables:
                raise self.no_variable(label, at, binding)
            yield label, binding

    def is_past_the_end(self, label: str) -> bool:
        """Whether it would be one of a family of variables, if that went further."""
        family = re.sub(r"(_-?[0-9]+)+$", "", label)
        return label not in self.variables and family != label and family in self._families

    @functools.cached_property
    def _families(self) -> set[str]:
        return {each.family for each in self.variables.values()}

    def no_variable(self, label: str, at: Entry, binding: Binding) -> InputError:
        if not (binding and self.is_past_the_end(label)):
            return at.error(f"'{label}' is not a variable. {suggest(label, self.variables)}")
        where = ", ".join(f"{k} = {v}" for k, v in binding.items() if k in self.expander.sizes)
        return at.error(
            f"'{label}' is not a variable, and {where} leads there. Use a shorter index, or keep "
            "the position in range with min(...), or make the rate 0 there with if(...)."
        )

    def checked(self, expr: Expr, at: Entry, draws: bool, also: Collection[str] = ()) -> Expr:
        def unknown(expr: Expr) -> list[str]:
            found = names_in(expr)
            strangers = set(found).difference(self.places, "t")
            return sorted((k for k in strangers if k not in also), key=found.index)

        if unknown(expr):
            expr = self.expander.settled(expr)
            for label in unknown(expr):
                if label.startswith(SINCE):
                    raise at.error(
                        "new(...) counts between rows of data. Use it in [observations]."
                    )
                if label in self.expander.sizes:
                    raise at.error(
                        f"the index '{label}' has no value here. Use sum({label}, ...).", label
                    )
                hint = _name_hint(label, [*self.places, *also])
                raise at.error(f"unknown name '{label}'. {hint}", label)
        if not draws and has_draw(expr):
            raise at.error(
                "a random draw cannot stand here. Draw in a parameter, a starting value, "
                "an event's set or [step]."
            )
        return expr

    def _section(self, root: Entry, section: str) -> dict[str, Quantity]:
        found: dict[str, Quantity] = {}
        # Families come first, so that an entry for a single element overrides its family's.
        entries = enumerate(root.get(section).items())
        order: dict[str, int] = {}
        for line, (key, entry) in sorted(entries, key=lambda each: not is_family(each[1][0])):
            if (
                section == "parameters"
                and is_family(key)
                and split_key(key)[0] in self.families.shapes
            ):
                self._array(key, entry)
                continue
            for label, quantity in self._quantities(key, entry, section):
                old = found.get(label)
                if inside := self.families.position(label):
                    array = self.arrays[inside[0]]
                    if section != "parameters":
                        raise entry.error(
                            f"'{label}' is also {self.places[inside[0]].key}. Rename one."
                        )
                    old = old or Quantity(array.expr, array.about, array.range, inside[0])
                if old and old.family and not quantity.family:
                    bounds = quantity.range or old.range
                    quantity = Quantity(
                        quantity.expr, quantity.about or old.about, bounds, old.family
                    )
                elif label in self.places:
                    raise entry.error(f"'{label}' is also {self.places[label].key}. Rename one.")
                check_name(label, entry)
                found[label] = quantity
                self.places[label] = entry
                order.setdefault(label, line)
        return {label: found[label] for label in sorted(found, key=order.__getitem__)}

    def _array(self, key: str, entry: Entry) -> None:
        family = split_key(key)[0]
        if family in self.places:
            raise entry.error(f"'{family}' is also {self.places[family].key}. Rename one.")
        check_name(family, entry)
        details = entry if isinstance(entry.value, dict) else Entry({}, entry.origin, entry.key)
        table = details.table(_QUANTITY_KEYS["parameters"])
        value, axes = entry.get("value") if details is entry else entry, self._axes(key, entry)
        if written.is_given(table) or isinstance(value.value, list):
            values = written.values_of(entry, axes)
            expr, text = arrays.table(values, axes), f"{table.get('file', 'values')} #{values!r:.6}"
        else:
            text = show(value.expression())
            try:
                expr = self.expander.keeper.array(value.expression(), value, family, axes)
            except NoArrayError as error:
                raise entry.error(
                    f"has over {MAX_ELEMENTS:,} elements, so it must stay an array. It cannot, "
                    f"because {error}."
                ) from None
        places = map(self.families.position, labels := sorted(self.families.overridden))
        own = {p[1]: name(k) for k, p in zip(labels, places, strict=True) if p and p[0] == family}
        self.places[family] = entry
        self.arrays[family] = ArrayParameter(
            arrays.whole(arrays.patch(expr, axes, own) if own else expr, axes),
            arrays.lengths(axes),
            details.get("about", "").text(),
            details.get("range").interval() if "range" in table else None,
            text,
        )

    def _axes(self, key: str, entry: Entry) -> Axes:
        return self.expander.keeper.axes(self.expander.indices_of(key, entry))

    def _quantities(self, key: str, entry: Entry, section: str) -> Iterator[tuple[str, Quantity]]:
        details = entry if isinstance(entry.value, dict) else Entry({}, entry.origin, entry.key)
        table = details.table(_QUANTITY_KEYS[section])
        value = entry.get("value") if details is entry else entry
        about = details.get("about", "").text()
        bounds = details.get("range").interval() if "range" in table else None
        family, indices = split_key(key)[0], self.expander.indices_of(key, entry)
        if written.is_given(table):
            value = Entry(
                written.values_of(entry, self._axes(key, entry)).data.tolist(),
                entry.origin,
                entry.key,
            )
        for label, binding in self.expander.keys(key, entry, {}):
            if details.get("signed", False).flag():
                self.signed.add(label)
            if not details.get("count", True).flag():
                self.real.add(label)
            if "spline" in table:
                yield from self._spline(label, details, about, bounds)
                continue
            member = value
            if isinstance(value.value, list):
                member = self._member(value, indices, binding)
            expr = self.expander.expression(member, binding, label)
            yield label, Quantity(expr, about, bounds, family if indices else "")

    def _member(self, value: Entry, indices: list[str], binding: Binding) -> Entry:
        if not indices:
            raise value.error('a list needs an index in its key, as in "r[j]" = [1, 2].')
        for index in indices:
            size = self.expander.sizes[index]
            if not isinstance(value.value, list) or len(value.value) != size:
                long = isinstance(value.value, list) and len(value.value) > size
                raise value.error(
                    f"needs a list of {size} along '{index}', one for each value."
                    + f" {DECIMALS}" * long
                )
            value = Entry(value.value[binding[index] - 1], value.origin, value.key)
        return value

    def _spline(
        self, label: str, entry: Entry, about: str, bounds: tuple[float, float] | None
    ) -> Iterator[tuple[str, Quantity]]:
        coefficients = entry.get("spline").each()
        if not 4 <= len(coefficients) <= 200 or "value" in entry.table():
            raise entry.error("a spline has a list of 4 to 200 coefficients, and no value.")
        ends = entry.get("over").interval()
        if not math.isfinite(ends[1] - ends[0]):
            raise entry.get("over").error("must be two finite times, such as [0, 365].")
        labels = [element(label, k + 1) for k in range(len(coefficients))]
        yield label, Quantity(node("spline", TIME, *map(number, ends), *map(name, labels)), about)
        for each, coefficient in zip(labels, coefficients, strict=True):
            expr = self.expander.expression(coefficient, {}, each)
            yield each, Quantity(expr, f"a coefficient of {label}(t)", bounds, label)

    def _trace(self) -> tuple[set[str], set[str]]:
        """Which names differ from path to path, and which parameters depend on time."""
        uses = {label: names_in(expr) for label, expr in self.formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            shown = " -> ".join(circle if len(circle) < 10 else [*circle[:8], "...", circle[-1]])
            raise self.places[circle[0]].error(
                f"is defined in a circle: {shown}. Give one of them a value of its own."
            ) from None
        drawn: set[str] = set()
        timed, moving = {"t"}, set(self.variables)
        for label in filter(uses.__contains__, order):
            draws = has_draw(self.formulas[label])
            for marked in (drawn, timed, moving):
                if marked.intersection(uses[label]) or (draws and marked is drawn):
                    marked.add(label)
            constant = label in self.parameters or label in self.arrays
            if constant and label in moving:
                raise self.places[label].error("depends on a variable. Move it to [define].")
            if constant and label in timed and draws:
                raise self.places[label].error(
                    "both draws and depends on t. Put the draw in a parameter of its own."
                )
        if any(has_draw(each.expr) for each in self.arrays.values()):
            drawn.add(arrays.SEED)
        return drawn, timed & {*self.parameters, *self.arrays}


def _name_hint(label: str, known: list[str]) -> str:
    if label == "e":
        return "For a power of e write exp(...)."
    for k in range(1, len(label)):
        if label[:k] in known and label[k:] in known and len(label) < 4:
            return f"To multiply, write {label[:k]} * {label[k:]}."
    return next(filter(None, map(character_hint, label)), "") or suggest(label, known)


def check_name(label: str, at: Entry) -> None:
    if label == "t" or label in KEYWORDS:
        raise at.error(f"'{label}' has a meaning of its own in expressions. Choose another name.")
    if not re.fullmatch(NAME, label) or len(label) > 100:
        raise at.error("is not a name. Use letters, digits and _, and start with a letter.")
