import pytest
from running import model_of

from endling.engine.common.estimates import Estimate
from endling.engine.theory.analysis import analyse
from endling.engine.theory.answers import Exponent, Exponents, Theory
from endling.tui.formatting.theory_text import theory_lines


def text_of(source, values=None, at=(), **edits):
    lines = theory_lines(analyse(model_of(source, values, **edits), at))
    return " ".join(" ".join(lines).split())


def test_a_time_beyond_any_float_is_written_out():
    text = text_of("theta-logistic", {"alpha": 0, "K": 10000}, [5])
    assert "3.32245e2168 (log10 2168.521458)" in text
    assert "extinct by t = 5" in text
    assert "V 0.5 the mean time grows like exp(V·size) Diffusion limit" in text


def test_an_infinite_mean_comes_with_its_reason():
    text = text_of("exponential")
    assert "mean time infinite" in text
    assert "Extinction is not certain" in text


def test_equilibria_show_pairs_curves_and_r0():
    market = text_of("market-sir")
    assert "eigenvalues -0.02317 ± 0.01816i, -0.001729" in market
    assert "R0 2.57624" in market
    assert "neutral along it, stable across it" in text_of("ant-castes", preset="closed")


def test_exponents_show_a_verdict_with_an_interval_or_a_reason():
    groups = {
        "prey": Exponent(Estimate(-0.323, -0.325, -0.321), "extinction"),
        "hunters": Exponent(None, "mixed", "Some reach zero."),
    }
    assert theory_lines(Exponents(groups).into(Theory())) == [
        "Exponents",
        "  prey     extinction, -0.323 (-0.325 to -0.321)",
        "  hunters  mixed. Some reach zero.",
    ]


@pytest.mark.parametrize("source", ["theta-logistic", "islands", "rescue"])
def test_lines_fit_the_width(source):
    theory = analyse(model_of(source), [1e-3, 1e300])
    for width in (40, 76):
        assert max(map(len, theory_lines(theory, width))) <= width


def test_growth_leads_where_there_are_stages_and_ranks_its_elasticities():
    text = " ".join(" ".join(theory_lines(analyse(model_of("rescue"), extinction=False))).split())
    assert text.startswith("Growth when rare λ 0.960154 log λ -0.0406613, and log λ_s is the same")
    assert "small 65.74% 1 large 34.26% 2.919" in text
    assert "grow 0.3805 c 0.3721 0 for K, rescue" in text


def test_a_random_environment_shows_the_typical_rate_and_what_it_means():
    assert "log λ_s -0.005: a typical path shrinks" in text_of("census", {"mu": -0.005})
