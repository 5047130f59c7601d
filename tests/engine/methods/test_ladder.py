import numpy as np
import pytest
from chains import (
    CHAIN,
    assert_law,
    assert_log10_mean,
    assert_share,
    extinction_law,
    extinction_times,
    generator,
    theta_rates,
)
from running import ensemble_of, plan_of, summary_of
from scipy import stats

from endling.errors import RunError


@pytest.mark.parametrize(
    ("theta", "N", "floor"), [(-0.5, 1, 0), (0, 10, 0), (1, 25, 0), (-0.5, 10, 3), (1, 4, 3)]
)
def test_times_follow_the_generator(theta, N, floor):
    values = {"theta": theta, "K": 10, "N": N}
    ensemble = ensemble_of(
        "theta-logistic", values, extinct=f"N <= {floor}", until="inf", paths=20_000
    )
    assert ensemble.plan.method == "ladder"
    times = extinction_times(ensemble)
    birth, death = theta_rates(theta, 1, 10, 120)
    assert len(times) == 20_000
    assert_law(
        times, extinction_law(generator(birth[floor:], death[floor:]), N - floor - 1, times.max())
    )


def test_times_and_peaks_are_those_of_ssa():
    ladder, ssa = (
        ensemble_of("theta-logistic", {"K": 10, "N": 3}, method=method, until="inf", paths=15_000)
        for method in ("ladder", "ssa")
    )
    assert_law(extinction_times(ladder), extinction_times(ssa))
    assert_law(ladder.tally.record["peak"], ssa.tally.record["peak"])


@pytest.mark.parametrize(
    ("values", "paths", "exact"),
    [
        ({"K": 100}, 20_000, 14.970026),
        ({"K": 1000}, 1500, 162.02183),
        ({"K": 10_000, "alpha": 0}, 256, 2168.5215),
        ({"K": 50, "N": 50, "theta": 0}, 20_000, 12.185358),
        ({"K": 100, "N": 100, "theta": 2, "alpha": 0.5}, 20_000, 18.1974),
    ],
)
def test_the_mean_is_exact_at_any_magnitude(values, paths, exact):
    assert_log10_mean(summary_of("theta-logistic", values, until="inf", paths=paths), exact)


def test_a_long_life_is_exponential():
    ensemble = ensemble_of("theta-logistic", {"K": 200, "N": 200}, until="inf", paths=10_000)
    times = extinction_times(ensemble)
    assert_law(times / times.mean(), stats.expon.cdf)


def test_a_finite_horizon_leaves_survivors():
    values = {"K": 20, "N": 20}
    summary = summary_of(
        "theta-logistic", values, method="ladder", until=200, points=5, paths=30_000
    )
    assert summary.survived + summary.extinct == summary.paths
    assert_share(1 - summary.survival[[1, 4], 0], [0.12438743, 0.41903313], summary.paths)


def test_a_founder_dies_early_as_often_as_the_branching_limit_says():
    values = {"theta": 1, "alpha": 2, "K": 1e6}
    summary = summary_of("theta-logistic", values, method="ladder", until=100, paths=20_000)
    assert_share(summary.p_extinct.value, 2 / 3, 20_000)


@pytest.mark.parametrize(("b", "N"), [(3, 1), (1.05, 10)])
def test_a_chain_that_escapes_has_survived(b, N):
    summary = summary_of(CHAIN, {"b": b, "d": 1, "N": N, "floor": 0}, until="inf", paths=10_000)
    assert summary.survived + summary.extinct == 10_000
    assert_share(summary.p_extinct.value, b**-N, 10_000)
    assert summary.log10_mean_time is None


def test_a_chain_that_freezes_has_survived():
    summary = summary_of("theta-logistic", {"theta": 0, "alpha": 0}, until="inf", paths=1000)
    assert summary.survived == 1000


def test_a_critical_chain_has_its_heavy_tail_and_none_is_said_to_survive():
    values = {"b": 1, "d": 1, "N": 1, "floor": 0}
    summary = summary_of(CHAIN, values, until="inf", ceiling=3000, points=11, paths=20_000)
    assert summary.survived == 0
    assert_share(summary.exploded / 20_000, 1 / 3001, 20_000)
    assert_share(summary.survival[1:, 0], 1 / (1 + summary.grid[1:]), 20_000)


def test_a_start_at_the_threshold_is_extinct_at_once():
    ensemble = ensemble_of(CHAIN, {"d": 1, "N": 3, "floor": 3}, until="inf", paths=100)
    assert extinction_times(ensemble).tolist() == [0] * 100


def test_a_negative_rate_on_the_way_up_is_reported():
    values = {"b": 5, "d": 1, "crowding": 0.15, "N": 1, "floor": 0}
    with pytest.raises(RunError, match=r"events\.birth\.rate is negative .* N = 7"):
        summary_of(CHAIN, values, until="inf", paths=100)


def test_drawn_rates_and_starts_differ_from_path_to_path():
    values = {"d": "uniform(1, 3)", "N": "1 + bernoulli(0.5)", "floor": 0}
    summary = summary_of(CHAIN, values, until="inf", paths=20_000)
    assert_log10_mean(summary, np.log10(1.25 * np.log(3) / 2))


def test_a_model_that_does_not_qualify_falls_back_to_ssa():
    assert plan_of("sir", until="inf").method == "ssa"
    assert plan_of(CHAIN, {"litter": 2, "floor": 0}, until="inf").method == "ssa"
    assert plan_of("exponential", extinct="N <= 0 or N >= 50", until="inf").method == "ssa"
