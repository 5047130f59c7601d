import numpy as np
import pytest
from chains import CHAIN, ERRORS, assert_law, assert_mean, assert_sd, extinction_times
from running import ensemble_of, summary_of


def birth_death(N, b, d, t):
    growth = np.exp((b - d) * t)
    return N * growth, np.sqrt(N * (b + d) / (b - d) * growth * (growth - 1))


@pytest.mark.parametrize(("N", "b", "d"), [(1e4, 1, 0), (1e6, 0, 1), (1e9, 1, 1.5)])
def test_mean_and_spread_are_within_a_percent(N, b, d):
    summary = summary_of(CHAIN, {"N": N, "b": b, "d": d}, method="tau", until=2, points=3)
    mean, sd = birth_death(N, b, d, summary.grid[1:])
    assert_mean(summary, "N", mean, at=slice(1, None), bias=1e-3)
    assert_sd(summary, "N", sd, at=slice(1, None), bias=0.01)


def test_grid_times_inside_a_leap_have_the_right_mean_and_spread():
    values = {"N": 1e6, "d": 1}
    summary = summary_of(CHAIN, values, method="tau", until=0.05, points=14, paths=50_000)
    mean, sd = birth_death(1e6, 0, 1, summary.grid[1:])
    assert_mean(summary, "N", mean, at=slice(1, None), bias=1e-5)
    assert_sd(summary, "N", sd, at=slice(1, None), bias=0.01)


def test_the_error_in_a_mean_is_second_order():
    def error(dt):
        values = {"N": 1e14, "d": 1}
        summary = summary_of(CHAIN, values, method="tau", until=1, points=2, dt=dt, paths=256)
        return summary.mean[0, -1] / (1e14 / np.e) - 1

    assert error(0.01) / error(0.005) == pytest.approx(4, rel=0.05)


def test_a_steep_rate_keeps_its_balance_and_its_spread():
    """Births stop at 1e6 and deaths are rare, so what relaxes fast is the gap of 1,000."""
    values = {"N": 999_000, "b": 1, "crowding": 1e-6, "d": 1e-3}
    summary = summary_of(CHAIN, values, method="tau", until=4, points=2)
    assert_mean(summary, "N", 999_000)
    assert_sd(summary, "N", 1000**0.5, bias=0.01)


def test_a_long_step_never_goes_below_zero_and_is_exact_for_small_counts():
    ensemble = ensemble_of(CHAIN, {"N": 3, "d": 1}, method="tau", dt=50, paths=2000)
    assert (ensemble.tally.record["low"] == 0).all()
    ensemble = ensemble_of(CHAIN, {"N": 3, "d": 1, "floor": 0}, method="tau", dt=50)
    assert_law(extinction_times(ensemble), lambda t: (-np.expm1(-t)) ** 3)


@pytest.mark.parametrize("floor", [0, 5000])
def test_a_large_count_hands_over_to_single_events_near_extinction(floor):
    values = {"N": 20_000, "d": 1, "floor": floor}
    ensemble = ensemble_of(CHAIN, values, method="tau", until=40, points=2, paths=2000)
    assert (ensemble.tally.record["final"] == floor).all()
    times, exact = extinction_times(ensemble), (1 / np.arange(floor + 1, 20_001)).sum()
    assert abs(times.mean() - exact) < ERRORS * times.std() / np.sqrt(2000) + 1e-4 * exact
