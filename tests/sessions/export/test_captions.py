import pytest

from endling.engine.common.estimates import Estimate
from endling.engine.model.editing import changed
from endling.engine.model.reading import read_model
from endling.engine.model.rule_text import rule_text
from endling.sessions.export import captions, phrases
from endling.sessions.export.panels import Plate

TABLE = {
    "parameters": {"K": 50, "floor_": "K / 10", "luck": "uniform(1, 3)", "r": 2, "idle": 7},
    "indices": {"i": 40},
    "variables": {"A": 20, "B": 5},
    "define": {"both": "A + B"},
    "flows": {"A": "-r * A * K", "B": "-B"},
}


def model(rule, **more):
    return read_model(TABLE | {"extinct": rule} | more, "m.toml")


def plain(text):
    return text.replace(phrases.NO_BREAK, " ")


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("A <= floor_", "A <= 5"),
        ("A < 0.3 * K or B <= -r", "A < 15 or B <= -2"),
        ("both <= K / 4", "both <= 12.5, where both = A + B"),
        ("A <= luck * r", "A <= luck * 2, where luck = uniform(1, 3)"),
        ("A <= r * t", "A <= 2 * t"),
        ("never", ""),
    ],
)
def test_a_rule_is_given_with_its_numbers(rule, expected):
    assert rule_text(model(rule)) == expected


def test_a_rule_on_a_large_family_stays_as_it_is_written():
    family = model("sum(i, N[i]) <= floor_", variables={"N[i]": 1, "A": 1, "B": 1})
    assert rule_text(family) == "sum(i, N[i]) <= 5"


def test_what_a_sweep_varies_is_never_given_as_one_number():
    models = [changed(model("A <= floor_"), {"K": each}) for each in (50, 200)]
    assert rule_text(*models) == "A <= floor_, where floor_ = 5 to 20"
    assert plain(captions.values_sentence(models)) == "Parameters: r = 2. Start: A = 20, B = 5."


def test_numbers_keep_what_matters_in_them():
    assert phrases.from_log10(2168.5) == "3.16×10²¹⁶⁸"
    assert [phrases.figure(each) for each in (0, -1234.5, 999_999, 1e-7)] == [
        *("0", "−1,230", "10⁶", "10⁻⁷")
    ]
    assert phrases.chance(0.99996) == "0.99996"
    close = Estimate(88.712, 88.709, 88.724)
    assert plain(phrases.interval(close)) == "88.71 (88.71 to 88.72)"


def test_a_caption_keeps_a_warning_but_not_its_advice_on_options():
    warnings = ["It is 0.5 off. Use --dt 0.1 instead.", "With --rare it is rough."]
    assert Plate("m", [], [], warnings).caption([])[-1] == (
        "Warning: It is 0.5 off. Warning: With --rare it is rough."
    )
