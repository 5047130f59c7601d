"""From libsbml's trees of MathML to expressions, with function definitions written out."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from endling.engine.model.calculus import ONE, ZERO
from endling.engine.model.expression import LOGICAL, TIME, Expr, fold, node, number, show
from endling.engine.model.parser import MAX_LENGTH, parse
from endling.engine.model.sbml.document import library, unsupported
from endling.errors import InputError

AVOGADRO = 6.02214179e23  # as SBML Level 3 defines it
MAX_TERMS = 500_000
MAX_DEPTH = 200

TRUE, FALSE = node(">", ONE, ZERO), node("<", ONE, ZERO)
UNDEFINED = node("/", ZERO, ZERO)

_RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_CHAINS = {
    "plus": ("+", ZERO),
    "times": ("*", ONE),
    "and": ("and", TRUE),
    "or": ("or", FALSE),
    "min": ("min", UNDEFINED),
    "max": ("max", UNDEFINED),
}
_QUOTIENT = "if(x / y < 0, ceil(x / y), floor(x / y))"
# By MathML's name and the number of arguments, which are x and y. A base or a degree comes first.
_FORMULAS = {
    **{(same, 1): f"{same}(x)" for same in ("abs", "exp", "floor", "sin", "cos", "tanh")},
    ("minus", 1): "-x",
    ("minus", 2): "x - y",
    ("divide", 2): "x / y",
    ("power", 2): "x^y",
    ("root", 1): "sqrt(x)",
    ("root", 2): "y^(1 / x)",
    ("ln", 1): "log(x)",
    ("log", 1): "log10(x)",
    ("log", 2): "log(y) / log(x)",
    ("ceiling", 1): "ceil(x)",
    ("quotient", 2): _QUOTIENT,
    ("rem", 2): f"x - y * {_QUOTIENT}",
    ("not", 1): "not x",
    ("implies", 2): "not x or y",
    ("tan", 1): "sin(x) / cos(x)",
    ("cot", 1): "cos(x) / sin(x)",
    ("sec", 1): "1 / cos(x)",
    ("csc", 1): "1 / sin(x)",
    ("sinh", 1): "(exp(x) - exp(-x)) / 2",
    ("cosh", 1): "(exp(x) + exp(-x)) / 2",
    ("coth", 1): "1 / tanh(x)",
    ("sech", 1): "2 / (exp(x) + exp(-x))",
    ("csch", 1): "2 / (exp(x) - exp(-x))",
    ("arcsinh", 1): "if(x < 0, -1, 1) * log(abs(x) + sqrt(x^2 + 1))",
    ("arccosh", 1): "log(x + sqrt(x^2 - 1))",
    ("arctanh", 1): "log((1 + x) / (1 - x)) / 2",
}
_USUAL_FIRST = {"root": number(2), "log": number(10)}


def literal(value: float) -> Expr:
    """The language has no infinity, so its largest number stands in."""
    return UNDEFINED if math.isnan(value) else number(min(max(value, -1e308), 1e308))


def replaced(expr: Expr, meaning: Callable[[str], Expr]) -> Expr:
    """With each name given its meaning."""

    def swap(each: Expr, args: list[Expr]) -> Expr:
        if each.op == "name":
            return meaning(each.label)
        return node(each.op, *args) if args else each

    return fold(expr, swap)


def as_test(expr: Expr) -> Expr:
    return expr if expr.op in LOGICAL else node("!=", expr, ZERO)


def written(expr: Expr) -> str | float:
    """As it stands in a model file."""
    if expr.op == "number":
        return int(expr.value) if expr.value.is_integer() and abs(expr.value) < 1e15 else expr.value
    if fold(expr, lambda _, sizes: 1 + sum(sizes), dict[Expr, int]()) > MAX_LENGTH:
        raise InputError(
            f"a formula has over {MAX_LENGTH:,} terms once its functions are written out. "
            "Move parts of it into assignment rules."
        )
    return show(expr)


class MathReader:
    def __init__(self, model: Any) -> None:
        self.libsbml = library()
        self.functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.terms = 0

    def __call__(self, tree: Any, meaning: Callable[[str], Expr], where: str) -> Expr:
        if tree is None:
            raise InputError(f"{where} has no <math>. Give it a formula.")
        return self._read(tree, meaning, where, 0)

    def _read(self, tree: Any, meaning: Callable[[str], Expr], where: str, depth: int) -> Expr:
        self.terms += 1
        if self.terms > MAX_TERMS or depth > MAX_DEPTH:
            raise InputError(f"{where} is too large, or a function in it calls itself. Shorten it.")
        sbml, kind = self.libsbml, tree.getType()
        if tree.isNumber():
            return literal(_value(tree, sbml))
        if kind == sbml.AST_NAME:
            return meaning(tree.getName())
        constants = {
            sbml.AST_NAME_TIME: TIME,
            sbml.AST_NAME_AVOGADRO: number(AVOGADRO),
            sbml.AST_CONSTANT_PI: number(math.pi),
            sbml.AST_CONSTANT_E: number(math.e),
            sbml.AST_CONSTANT_TRUE: TRUE,
            sbml.AST_CONSTANT_FALSE: FALSE,
        }
        if kind in constants:
            return constants[kind]
        args = [self._read(each, meaning, where, depth + 1) for each in _operands(tree, sbml)]
        if kind == sbml.AST_FUNCTION:
            body, bound = self._function(tree.getName(), args, where)
            return self._read(body, functools.partial(_argument, bound, where), where, depth + 1)
        # A csymbol's own name is whatever its author typed.
        symbols = {sbml.AST_FUNCTION_DELAY: "delay", sbml.AST_FUNCTION_RATE_OF: "rateOf"}
        symbols |= {sbml.AST_POWER: "power", sbml.AST_FUNCTION_POWER: "power"}
        return _apply(symbols.get(kind) or tree.getOperatorName() or tree.getName(), args, where)

    def _function(self, label: str, args: list[Expr], where: str) -> tuple[Any, dict[str, Expr]]:
        function = self.functions.get(label)
        if function is None or function.getBody() is None:
            raise InputError(f"{where} calls '{label}', which is not defined. Define it.")
        labels = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(labels) != len(args):
            raise InputError(f"{where} gives '{label}' {len(args)} arguments. Give {len(labels)}.")
        return function.getBody(), dict(zip(labels, args, strict=True))


def _value(tree: Any, sbml: Any) -> float:
    if tree.getType() == sbml.AST_REAL_E and math.isfinite(tree.getMantissa()):
        # libsbml multiplies by a power of ten, which rounds a second time.
        digits, _, exponent = repr(tree.getMantissa()).partition("e")
        return float(f"{digits}e{int(exponent or 0) + tree.getExponent()}")
    return float(tree.getValue())


def _operands(tree: Any, sbml: Any) -> list[Any]:
    """libsbml reads a long sum or product as a chain of pairs, which is undone here."""
    later: list[Any] = []
    kind = tree.getType()
    while True:
        first_and_rest = [tree.getChild(k) for k in range(tree.getNumChildren())]
        chained = kind in (sbml.AST_PLUS, sbml.AST_TIMES) and first_and_rest
        if not chained or first_and_rest[0].getType() != kind:
            return first_and_rest + later[::-1]
        tree = first_and_rest[0]
        later += first_and_rest[:0:-1]


def _argument(bound: Mapping[str, Expr], where: str, label: str) -> Expr:
    if label not in bound:
        raise InputError(f"{where} calls a function that uses '{label}'. Make that an argument.")
    return bound[label]


def _apply(function: str, args: list[Expr], where: str) -> Expr:
    if function in _CHAINS:
        op, empty = _CHAINS[function]
        return functools.reduce(functools.partial(node, op), args) if args else empty
    if function in _RELATIONS and len(args) > 1:
        links = [node(_RELATIONS[function], *pair) for pair in itertools.pairwise(args)]
        return _apply("and", links, where)
    if function == "xor":
        return functools.reduce(functools.partial(node, "!="), map(as_test, args or [FALSE]))
    if function == "piecewise":
        result = args[-1] if len(args) % 2 else UNDEFINED
        for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
            result = node("if", test, value, result)
        return result
    if len(args) == 2 and args[0] is _USUAL_FIRST.get(function):
        args = args[1:]
    if function == "root" and len(args) == 2 and args[0].op == "number" and args[0].value % 2 == 1:
        formula = "if(y < 0, -1, 1) * abs(y)^(1 / x)"
    elif (function, len(args)) in _FORMULAS:
        formula = _FORMULAS[function, len(args)]
    elif function in _RELATIONS or any(function == known for known, _ in _FORMULAS):
        raise InputError(f"{where} gives <{function}> {len(args)} arguments. Correct it.")
    else:
        raise unsupported(f"{where} uses the function '{function}'")
    return replaced(parse(formula), dict(zip("xy", args, strict=False)).__getitem__)
