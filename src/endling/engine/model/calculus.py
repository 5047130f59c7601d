"""Automatic differentiation in forward mode, from one expression tree to another."""

import math

from endling.engine.model.expression import Expr, fold, name, node, number

ZERO, ONE = number(0), number(1)


def plus(a: Expr, b: Expr) -> Expr:
    return b if a is ZERO else a if b is ZERO else node("+", a, b)


def minus(a: Expr, b: Expr) -> Expr:
    return a if b is ZERO else node("neg", b) if a is ZERO else node("-", a, b)


def times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else node("*", a, b)


def over(a: Expr, b: Expr) -> Expr:
    return ZERO if a is ZERO else node("/", a, b)


def derivative(expr: Expr, label: str) -> Expr:
    """With respect to one name. Defines must be written out first. A step has slope zero."""
    target = name(label)

    def slope(each: Expr, d: list[Expr]) -> Expr:
        if all(part is ZERO for part in d):
            return ONE if each is target else ZERO
        return _rule(each, d)

    return fold(expr, slope)


def _rule(each: Expr, d: list[Expr]) -> Expr:
    x, last = each.args[0], each.args[-1]
    match each.op:
        case "+":
            return plus(*d)
        case "-":
            return minus(*d)
        case "neg":
            return minus(ZERO, d[0])
        case "*":
            return plus(times(d[0], last), times(x, d[1]))
        case "/":
            return over(minus(d[0], times(each, d[1])), last)
        case "^":
            lower = number(last.value - 1) if last.op == "number" else node("-", last, ONE)
            by_base = times(times(last, node("^", x, lower)), d[0])
            return plus(by_base, times(times(each, node("log", x)), d[1]))
        case "if":
            return d[1] if d[1] is d[2] else node("if", x, d[1], d[2])
        case "min" | "max":
            result = d[-1]
            for arg, part in zip(each.args[-2::-1], d[-2::-1], strict=True):
                result = node("if", node("==", arg, each), part, result)
            return result
        case "spline":
            return node("spline", *each.args[:3], *d[3:])
    outer = {
        "exp": each,
        "log": over(ONE, x),
        "log10": over(number(1 / math.log(10)), x),
        "sqrt": over(number(0.5), each),
        "abs": node("if", node("<", x, ZERO), number(-1), ONE),
        "sin": node("cos", x),
        "cos": node("neg", node("sin", x)),
        "tanh": minus(ONE, times(each, each)),
        "logistic": times(each, minus(ONE, each)),
    }
    return times(outer.get(each.op, ZERO), d[0])
