import numpy as np
import pytest
from chains import CHAIN, assert_share, generator, system_text
from forecasts import LEFT, RATES, dying, run
from running import hardware, plan_of, summary_of
from scipy import linalg, stats

from endling.engine.ensemble import thresholds
from endling.engine.ensemble.ensemble import Ensemble, advance
from endling.engine.ensemble.risk_range import QUANTILES

CROWDED = {"b": 2, "d": 1, "crowding": 1 / 60, "N": 30, "floor": 3}
HERDS = """
extinct = "A + B <= level"
parameters = { level = 2 }
variables = { A = 12, B = 8 }
step = { A = "poisson(A)", B = "poisson(B)" }
run = { until = 8, paths = 2000 }
"""
WALK = """
extinct = "X <= -5"
variables = { X = { value = 1, signed = true } }
flows = { X = "0.3" }
noise.w = { X = "1" }
run = { until = 4, dt = 1, paths = 20_000 }
"""


def passage(gap, drift, variance, time):
    """That Brownian motion falls by this much."""
    near, far = ((sign * drift * time - gap) / np.sqrt(variance * time) for sign in (-1, 1))
    return stats.norm.cdf(near) + np.exp(-2 * drift * gap / variance) * stats.norm.cdf(far)


def risk_at(curve, level):
    return curve.risks[curve.levels.tolist().index(level), 0]


def test_a_birth_and_death_chain_has_the_master_equations_risk_at_every_level():
    summary = summary_of(CHAIN, CROWDED, until=5, paths=10_000)
    curve = summary.by_threshold
    assert curve.levels.tolist() == list(range(3, 31))
    assert (curve.bounded, curve.whole, curve.or_extinct) == (True, True, False)
    assert curve.risks[0].tolist() == list(vars(summary.p_extinct).values())
    for level in range(3, 30):
        n = np.arange(level + 1, 61.0)
        alive = linalg.expm(5 * generator(2 * n * (1 - n / 60), n))[29 - level].sum()
        assert_share(risk_at(curve, level), 1 - alive, summary.paths)
    assert risk_at(curve, 30) == 1


@pytest.mark.parametrize("level", [3, 12, 25])
def test_each_level_has_the_very_risk_of_a_run_with_that_rule(level):
    curve = summary_of(CHAIN, CROWDED, until=5, paths=2000).by_threshold
    other = summary_of(CHAIN, CROWDED | {"floor": level}, until=5, paths=2000)
    assert risk_at(curve, level) == other.p_extinct.value


@pytest.mark.parametrize(("floor", "first"), [(3.5, 3), (-1, -1), (40, 40)])
def test_the_first_level_of_a_count_is_the_highest_that_meets_the_rule(floor, first):
    summary = summary_of(CHAIN, CROWDED | {"floor": floor}, until=5, paths=500)
    assert summary.by_threshold.levels[0] == first
    assert summary.by_threshold.risks[0, 0] == summary.p_extinct.value


def test_a_rule_on_a_sum_that_is_strict_starts_one_lower():
    curve = summary_of(HERDS, extinct="A + B < level").by_threshold
    assert (curve.quantity, curve.levels[0]) == ("A + B", 1)
    for level in (1, 2, 9):
        assert risk_at(curve, level) == summary_of(HERDS, {"level": level}).p_extinct.value


@pytest.mark.parametrize(
    "rule",
    [
        "A <= 1 or B <= 1",
        pytest.param("A <= 3 and B <= 3", marks=pytest.mark.long),
        pytest.param("A + B <= t", marks=pytest.mark.long),
        pytest.param("A + B == 15", marks=pytest.mark.long),
    ],
)
def test_a_rule_of_another_kind_counts_at_every_level(rule):
    curve = summary_of(HERDS, extinct=rule).by_threshold
    assert (curve.or_extinct, curve.bounded) == (True, False)
    either = summary_of(HERDS, {"level": 9}, extinct=f"({rule}) or A + B <= level")
    assert risk_at(curve, 9) == either.p_extinct.value


def test_with_no_rule_every_level_is_known():
    curve = summary_of(HERDS.replace('extinct = "A + B <= level"', "")).by_threshold
    assert (curve.or_extinct, curve.bounded, curve.levels[0]) == (False, False, 0)
    for level in (0, 9):
        assert risk_at(curve, level) == summary_of(HERDS, {"level": level}).p_extinct.value


def test_brownian_motion_is_followed_between_the_ends_of_four_long_steps():
    summary = summary_of(WALK)
    curve = summary.by_threshold
    assert (curve.levels[0], curve.levels[-1], curve.whole) == (-5, 1, False)
    truth = passage(1 - curve.levels[:-1], 0.3, 1, 4)
    assert_share(curve.risks[:-1, 0], truth, summary.paths)


@pytest.mark.long
def test_a_rule_that_looks_upward_gives_the_chance_of_rising_to_each_level():
    summary = summary_of(WALK, extinct="X > 6")
    curve = summary.by_threshold
    assert (curve.test, curve.levels[0], curve.levels[-1]) == (">=", 6, 1)
    assert_share(curve.risks[:-1, 0], passage(curve.levels[:-1] - 1, -0.3, 1, 4), summary.paths)


@pytest.mark.long
def test_a_census_has_the_first_passage_risk_across_decades():
    summary = summary_of("census", {"sigma2": 0.1, "threshold": 0.1}, paths=20_000)
    levels, risks = summary.by_threshold.levels[:-1], summary.by_threshold.risks[:-1, 0]
    assert np.count_nonzero(levels < 1) >= 10
    assert_share(risks, passage(np.log(100 / levels), 0, 0.1, 50), summary.paths)


@pytest.mark.long
def test_a_deterministic_run_steps_from_none_to_all_at_its_least_value():
    curve = summary_of(system_text({"N": 5}, N="-cos(t)"), until=10).by_threshold
    assert curve.levels[curve.risks[:, 0] == 1].min() == pytest.approx(4, abs=1e-6)
    assert (np.ptp(curve.risks, axis=1) == 0).all()


def test_a_forecast_has_the_range_of_its_sets_own_risks_at_each_level():
    summary = run(dying().changed(settings={"paths": 4 * LEFT.size})).summary()
    curve, ranges = summary.by_threshold, summary.risk_range.by_threshold
    assert ranges[0].tolist() == list(vars(summary.risk_range.p_extinct).values())
    for level in (1, 2):
        truth = stats.binom.cdf(level, LEFT, np.exp(-4 * RATES[:, None])).mean(axis=1)
        assert_share(risk_at(curve, level), truth.mean(), summary.paths)
        assert ranges[level] == pytest.approx(np.quantile(truth, QUANTILES), abs=0.04)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"until": np.inf}, "ladder"),
        ({"rare": True}, "Splitting"),
        ({"extinct": "N - t <= 0"}, "t"),
    ],
)
def test_a_run_that_can_give_no_curve_says_why(options, word):
    assert word in thresholds.why_no_curve(plan_of("theta-logistic", **options)).split()


def test_leaps_are_said_to_blur_the_levels():
    curve = summary_of(CHAIN, CROWDED, until=1, paths=100).by_threshold
    notes = [curve.notes(plan_of(CHAIN, CROWDED, until=1, method=each)) for each in ("ssa", "tau")]
    assert ["Leaps blur" in " ".join(each) for each in notes] == [False, True]


def test_a_rise_beyond_the_ceiling_is_said_to_be_missed():
    options = {"until": 1, "paths": 100, "extinct": "N >= 100", "ceiling": 40}
    curve = summary_of(CHAIN, CROWDED, **options).by_threshold
    assert "Paths explode at 40" in " ".join(curve.notes(plan_of(CHAIN, CROWDED, **options)))


def test_no_risk_falls_from_row_to_row_while_a_run_is_under_way():
    plan = plan_of(CHAIN, CROWDED | {"floor": 12}, until=300, paths=6000)
    ensemble, seen = Ensemble(plan, hardware()), 0
    while not (summary := ensemble.summary()).finished:
        risks = np.r_[summary.risks[:, 0], summary.p_extinct.value if summary.counted else np.nan]
        known = risks[~np.isnan(risks)]
        assert (np.diff(known) >= 0).all()
        seen += len(known) > 2
        advance([ensemble], 0)
    assert seen
