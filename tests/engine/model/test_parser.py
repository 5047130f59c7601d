import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trees import quickly, trees

from endling.engine.model.evaluate import Scope
from endling.engine.model.expression import show
from endling.engine.model.parser import parse
from endling.errors import InputError


def value(text, **names):
    return Scope({}, names)(parse(text))


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        *[("2^3^2", 512), ("2**3**2", 512), ("-2^2", -4), ("(-2)^2", 4), ("2^-1", 0.5)],
        *[("-2^-2", -0.25), ("2 * -3", -6), ("--2", 2), ("+2", 2), ("1 - 2 - 3", -4)],
        *[("8 / 4 / 2", 1), ("1 + 2 * 3^2", 19), ("7 / 2", 3.5), (".5e1 + 1. + 1E-1", 6.1)],
        *[("1 < 2 < 3", 1), ("3 > 2 > 2", 0), ("not 1 > 2", 1), ("1 or 0 and 0", 1)],
        *[("not 0 and 0", 0), ("(1 < 2) + (2 != 3)", 2), ("-(1 < 2)", -1), ("1 +\n 2", 3)],
        *[("if(0, 1 / 0, 4)", 4), ("min(3, 1, 2)", 1), ("max(3, 1)", 3), ("abs(-2)", 2)],
        *[("floor(-0.5)", -1), ("ceil(0.5)", 1), ("round(2.5)", 3), ("round(-2.5)", -3)],
        *[("log(exp(2))", 2), ("log10(1000)", 3), ("sqrt(16)", 4), ("logistic(0)", 0.5)],
        *[("logistic(-1000)", 0), ("sin(0) + cos(0)", 1), ("tanh(1)", math.tanh(1)), ("0^0", 1)],
        ("2^(2.7^100)", math.inf),
    ],
)
def test_an_expression_means_what_it_does_on_paper(text, exact):
    assert value(text) == pytest.approx(exact, rel=1e-15)


def test_words_of_other_languages_are_ordinary_names():
    names = {"lambda": 1, "gamma": 2, "I": 4, "E": 8, "inf": 16, "θ": 32, "S": 64, "Sa": 128}
    names |= {"nan": 256, "exp": 512, "android": 1024}
    assert value(" + ".join(names), **names) == 2047


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('__import__("os")', "no function '__import__'"),
        ("N.real", "unexpected '.' at column 2"),
        ("2 N", r"Expected an operator, such as \*"),
        ("N = 0", "Compare with =="),
        ("a && b", "Write 'and'"),
        ("0,5", "Decimals take a point"),
        ("N − 1", "plain minus sign"),
        ("ln(N)", "Did you mean 'log'"),
        ("binomal(N, p)", "Did you mean 'binomial'"),
        ("uniform(1)", r"Write uniform\(a, b\)"),
        ("(N + 1", r"ends too early. Expected '\)'"),
        ("", "ends too early"),
        ("1e999", "too large"),
        ("(" * 9000 + "1" + ")" * 9000, "nested over 50 deep"),
        ("(" * 10_000 + "1" + ")" * 10_000, "over 20,000 characters"),
        ("-" * 9000 + "1", "nested over 50 deep"),
        ("2^" * 9000 + "1", "nested over 50 deep"),
    ],
    ids=lambda each: each[:20],
)
def test_bad_text_is_refused_with_its_fix(text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_a_long_sum_needs_no_deep_stack():
    assert value("+".join(["x"] * 5000), x=1) == 5000


@quickly(200)
@given(trees(["x", "θ"]))
def test_a_tree_is_read_back_from_its_own_text(tree):
    assert parse(show(tree)) is tree


@quickly(200)
@given(st.lists(st.sampled_from([" + ", " - ", " * ", " / ", " ** ", " * -", " ** -"]), max_size=6))
def test_operators_bind_as_they_do_in_python(operators):
    text = "-a" + "".join(op + label for op, label in zip(operators, "bcdabc", strict=False))
    names = dict(zip("abcd", np.array([1.3, 0.7, 1.1, 0.4]), strict=True))
    assert value(text, **names) == pytest.approx(eval(text, dict(names)), rel=1e-12)


@quickly(300)
@given(st.text("()[],+-*/^<=!. 019exθ²٣_\n\0", max_size=12))
def test_any_text_is_a_tree_or_a_refusal(text):
    try:
        tree = parse(text)
    except InputError:
        return
    assert parse(show(tree)) is tree
