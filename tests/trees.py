"""Random expressions for property tests."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from endling.engine.model.expression import COMPARISONS, name, node, number

SMOOTH = ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "logistic", "abs")
UNARY = (*SMOOTH, "floor", "ceil", "round", "not")
ARITHMETIC = ("+", "-", "*", "/", "^", "min", "max")
BINARY = (*ARITHMETIC, *COMPARISONS, "and", "or")


def quickly(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def trees(labels, unary=UNARY, binary=BINARY):
    def negated(tree):
        return number(0 - tree.value) if tree.op == "number" else node("neg", tree)

    def grow(inner):
        return st.one_of(
            st.builds(node, st.sampled_from(binary), inner, inner),
            st.builds(node, st.sampled_from(unary), inner),
            st.builds(negated, inner),
            st.builds(node, st.just("if"), inner, inner, inner),
        )

    numbers = st.sampled_from([0, 1, 2, 3, -1, -2, 0.5, 2.5, 0.1, 10]).map(number)
    return st.recursive(st.sampled_from(labels).map(name) | numbers, grow, max_leaves=8)
