import numpy as np
import pytest
from hypothesis import given
from trees import ARITHMETIC, SMOOTH, quickly, trees

from endling.engine.model.calculus import derivative
from endling.engine.model.evaluate import Scope
from endling.engine.model.parser import parse

POINTS = np.array([0.37, 1.21, 2.83])


def at(expr, x):
    return Scope({}, {"x": x, "y": 0.83, "t": 0.4})(expr) + 0 * x


def difference(expr, step):
    return (at(expr, POINTS + step) - at(expr, POINTS - step)) / (2 * step)


@quickly(200)
@given(trees(["x", "x", "y"], SMOOTH, ARITHMETIC))
def test_a_derivative_is_the_limit_of_differences(tree):
    with np.errstate(all="ignore"):
        slope, rough = at(derivative(tree, "x"), POINTS), difference(tree, 1e-5)
        settled = abs(rough - difference(tree, 1e-4)) < 1e-5 * abs(rough)
        settled &= np.isfinite(slope) & (abs(at(tree, POINTS)) < 1e4)
    assert slope[settled] == pytest.approx(rough[settled], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    "text", ["x^x", "log10(x) / sqrt(x)", "max(x, 1, x^2 - 2)", "spline(0, 1, x, 2, x^2, 1)"]
)
def test_a_smooth_formula_has_a_finite_derivative(text):
    tree = parse(text)
    assert at(derivative(tree, "x"), POINTS) == pytest.approx(difference(tree, 1e-6), rel=1e-7)
