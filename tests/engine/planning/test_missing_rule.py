import pytest

from endling.engine.model.catalogue import builtin, builtin_names
from endling.engine.model.editing import changed
from endling.engine.model.extinct_rule import holds
from endling.engine.model.reading import read_model
from endling.engine.planning.missing_rule import suggested
from endling.engine.planning.plan import make_plan
from endling.engine.planning.settings import Settings


def model_of(variables, *events, **tables):
    events = {f"e{k}": {"rate": rate, "change": change} for k, (rate, change) in enumerate(events)}
    return read_model({"variables": variables, "events": events, **tables}, "model")


def warnings(model, method="auto"):
    return [each for each in make_plan(model, Settings(method)).cautions if "no extinct" in each]


BIRTH, DEATH = ("N", {"N": 1}), ("N", {"N": -1})
SEIR = ("S * I", {"S": -1, "E": 1}), ("E", {"E": -1, "I": 1}), ("I", {"I": -1, "R": 1})
HUNT = ("H", {"H": 1}), ("H * L", {"H": -1, "L": 1}), ("L", {"L": -1})
STAGES = ("A", {"J": 1}), ("J", {"J": -1, "A": 1}), ("A", {"A": -1, "dead": 1})
PATCHES = {
    "indices": {"i": 12},
    "variables": {"N[i]": 3},
    "events": {"dies[i]": {"rate": "N[i]", "change": {"N[i]": -1}}},
}


@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (model_of({"N": 5}, BIRTH, DEATH), "N <= 0"),
        (model_of({"N": 5}, ("2", {"N": 1}), DEATH), "N <= 0"),
        (model_of({"S": 99, "E": 0, "I": 1, "R": 0}, *SEIR), "E + I <= 0"),
        (model_of({"H": 50, "L": 9}, *HUNT), "H <= 0 or L <= 0"),
        (model_of({"J": 0, "A": 9, "dead": 0}, *STAGES), "J + A <= 0"),
        (model_of({"A": 9, "N": 0}, ("A", {"A": -1, "N": 1}), DEATH), "A + N <= 0"),
        (read_model(PATCHES, "model"), "sum(i, N[i]) <= 0"),
        (model_of({"N": 4}, step={"N": "poisson(1.2 * N)"}), "N < 1"),
        (model_of({"x": 0.5}, flows={"x": "x"}, noise={"w": {"x": "x"}}), "x < 0.005"),
        (changed(builtin("sir"), extinct=""), "I <= 0"),
        (changed(builtin("rescue"), extinct=""), "small + large <= 0"),
    ],
)
def test_a_model_that_may_die_out_unnoticed_is_offered_a_rule_that_fits(model, rule):
    (warning,) = warnings(model)
    assert f'extinct = "{rule}"' in warning
    mended = changed(model, extinct=rule)
    assert not holds(mended) and not warnings(mended)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (model_of({"N": 5}, BIRTH, DEATH), "ode"),
        (model_of({"N": 5}, BIRTH, DEATH, losses={"all": "N <= 0"}), "auto"),
        (model_of({"N": 5}, BIRTH, DEATH, extinct="never"), "auto"),
        (model_of({"N": 5}, BIRTH), "auto"),
        (model_of({"N": 0}, ("2", {"N": 1}), DEATH), "auto"),
        (model_of({"N": "uniform(1, 2)"}, flows={"N": "-N"}), "auto"),
        (model_of({"x": {"value": 1, "signed": True}}, noise={"w": {"x": "1"}}), "auto"),
        *((builtin(name), "auto") for name in builtin_names()),
    ],
)
def test_nothing_is_said_where_no_rule_is_natural_or_wanted(model, method):
    assert not warnings(model, method)


def test_a_rule_that_was_written_under_a_heading_is_pointed_out():
    (warning,) = warnings(model_of({"N": 5}, DEATH, define={"extinct": "N <= 0"}))
    assert "The extinct line is under [define]" in warning


def test_a_definition_named_never_is_still_a_rule():
    model = model_of({"N": 5}, DEATH, define={"never": "N <= 0"}, extinct="never")
    assert holds(model, {"N": 0}) and suggested(model) is None
