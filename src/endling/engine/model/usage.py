"""Which parameters cannot change any path, and why.

A parameter is idle only if that follows from the form of the equations: nothing leads from it to a
path, or all that does is multiplied by zero or lies in a branch that a fixed test rules out. That
then holds for every value of it, while the others stay as they are.
"""

import functools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from endling.engine.model.definition import Model
from endling.engine.model.entries import Entry
from endling.engine.model.evaluate import Scope
from endling.engine.model.expression import Expr, fold, names_in

_ZERO_WITH_ANY = ("*", "binomial")
_ZERO_WITH_ALL = ("+", "-", "min", "max")
_ZERO_WITH_FIRST = ("/", "neg", "abs", "sqrt", "floor", "ceil", "round", "poisson", "bernoulli")


class Cutoff(NamedTuple):
    """A value that is zero, or a test with its fixed answer."""

    expr: Expr
    holds: bool | None = None


@dataclass(frozen=True)
class Idle:
    switches: tuple[Cutoff, ...] = ()  # that cut it off from the equations
    readers: tuple[str, ...] = ()  # failing those, the names and tables that read it


class _Reach(NamedTuple):
    """Of an expression."""

    bits: int  # the parameters and families that could change it
    fixed: bool = False  # it is one number, on every path and at every time
    zero: Expr | None = None  # what makes it zero, if it always is


def _union(parts: Iterable[_Reach]) -> int:
    return functools.reduce(operator.or_, (each.bits for each in parts), 0)


class Usage:
    """With no `noise`, as the ODE has it."""

    def __init__(self, model: Model, noise: bool = True) -> None:
        self._model = model
        self._formulas = {
            label: expr
            for label, expr in {**model.formulas, **model.step}.items()
            if label not in model.variables
        }
        self._scope = Scope(self._formulas, {})  # for what is fixed
        families = [each.family for each in model.parameters.values() if each.family]
        timed = model.defines.keys() - set(model.outputs)
        labels = dict.fromkeys([*model.parameters, *model.arrays, *timed, *families])
        self._bits = {label: 1 << place for place, label in enumerate(labels)}
        self._done: dict[Expr, _Reach] = {}
        self._cuts: list[tuple[int, Cutoff]] = []  # what each switch hides
        self._live = _union(self._paths(noise))
        self._path_cuts = tuple(self._cuts)

    def idle(self, label: str) -> Idle | None:
        """Of a parameter or a whole family. None if it may matter, or is no parameter."""
        bit = self._bits.get(label, 0)
        if not bit or bit & self._live:
            return None
        if switches := dict.fromkeys(switch for bits, switch in self._path_cuts if bits & bit):
            return Idle(tuple(switches))
        return Idle(readers=tuple(k for k, bits in self._readers.items() if bits & bit))

    def _paths(self, noise: bool) -> Iterator[_Reach]:
        model = self._model
        sizes = (entry.expression() for _, entry in Entry(model.table, "").get("indices").items())
        yield from (_Reach(self._bits.get(label, 0)) for label in names_in(*sizes))
        yield from map(self._of, (each.expr for each in model.variables.values()))
        yield from map(self._of, (e for k, e in model.step.items() if k in model.variables))
        yield from map(self._of, model.coefficients if noise else model.flows.values())
        yield from map(self._of, (*model.tests, *model.losses.values(), model.population))
        for event in model.events:
            effects = list(map(self._of, (*event.change.values(), *event.set.values())))
            rate = [self._of(event.rate)] if event.rate else []
            yield self._product([*rate, _Reach(_union(effects))])

    @functools.cached_property
    def _readers(self) -> dict[str, int]:
        """What else reads parameters: each table, and then each name that reads them itself."""
        model = self._model
        tables = {
            "[noise]": model.coefficients,
            "[observations]": model.observations.values(),
            "[infection]": model.infection.new.values() if model.infection else (),
            "[conditions]": [each.holds for each in model.conditions],
        }
        found = {table: _union(map(self._of, exprs)) for table, exprs in tables.items()}
        for label, expr in self._formulas.items():
            own = (self._own_bits(each) & ~self._own_bits(label) for each in names_in(expr))
            found[label] = functools.reduce(operator.or_, own, found.get(label, 0))
        return found

    def _own_bits(self, label: str) -> int:
        family = self._model.parameters[label].family if label in self._model.parameters else ""
        return self._bits.get(label, 0) | self._bits.get(family, 0)

    def _of(self, expr: Expr) -> _Reach:
        return fold(expr, self._combine, self._done, self._parts)

    def _parts(self, expr: Expr) -> Sequence[Expr]:
        written = expr.op == "name" and expr.label in self._formulas
        return [self._formulas[expr.label]] if written else expr.args

    def _combine(self, expr: Expr, parts: list[_Reach]) -> _Reach:
        if expr.op == "name" and not parts:
            return _Reach(0)
        fixed = all(each.fixed for each in parts) and not (expr.draws or expr.layout)
        found = _Reach(_union(parts)) if expr.layout else self._operation(expr, parts)
        if expr.op == "name":
            is_own = found.zero and found.zero.op == "number"
            bits = found.bits | self._own_bits(expr.label)
            found = _Reach(bits, zero=expr if is_own else found.zero)
        if fixed and not found.zero and self._scope(expr) == 0:
            found = found._replace(zero=expr)
        return found._replace(fixed=fixed)

    def _operation(self, expr: Expr, parts: list[_Reach]) -> _Reach:
        if expr.op in _ZERO_WITH_ANY:
            return self._product(parts)
        if expr.op == "if" and parts[0].fixed:
            holds = bool(self._scope.truth(expr.args[0]))
            taken, other = parts[1:] if holds else parts[:0:-1]
            self._cuts.append((other.bits, Cutoff(expr.args[0], holds)))
            return _Reach(parts[0].bits | taken.bits, zero=taken.zero)
        if expr.op == "name" or (expr.op in _ZERO_WITH_FIRST and parts[0].zero):
            return self._product([parts[0], _Reach(_union(parts[1:]))])
        zeros = parts[1:] if expr.op == "if" else parts if expr.op in _ZERO_WITH_ALL else []
        if zeros and all(each.zero for each in zeros):
            causes = sorted((each.zero for each in zeros if each.zero), key=lambda e: not e.label)
            return _Reach(_union(parts), zero=causes[0])
        return _Reach(_union(parts))

    def _product(self, factors: list[_Reach]) -> _Reach:
        """It stays zero unless every factor that is zero can be changed."""
        zeros = [each for each in factors if each.zero]
        if not zeros:
            return _Reach(_union(factors))
        for each in zeros:
            assert each.zero
            if hidden := _union(factors) & ~each.bits:
                self._cuts.append((hidden, Cutoff(each.zero)))
        bits = functools.reduce(operator.and_, (each.bits for each in zeros))
        return _Reach(bits, zero=zeros[0].zero)


@functools.lru_cache(maxsize=8)
def usage(model: Model, noise: bool = True) -> Usage:
    return Usage(model, noise)
