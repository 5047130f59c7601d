"""Time-dependent rates and `when` events, in `ssa` and in every other method that takes them."""

import numpy as np
import pytest
from chains import SEASONS, assert_law, assert_mean, assert_sd, assert_share, extinction_times
from running import ensemble_of, summary_of

from endling.errors import RunError

METHODS = ["ssa", "tau", "hybrid", "diffusion", "ode"]
# Cutting the noise off at zero adds to a diffusion's mean, so these runs start well above it.
START = 100


@pytest.mark.parametrize("method", METHODS)
def test_arrivals_at_the_rate_t_add_fifty_by_time_ten(method):
    start = START * (method == "diffusion")
    summary = summary_of(SEASONS, {"ramp": 1, "N": start}, method=method, until=10, paths=4000)
    euler = 0.001 * (method == "diffusion")
    assert_mean(summary, "N", start + np.array([12.5, 50]), at=[50, 100], bias=euler + 1e-8)
    if method != "ode":
        assert_sd(summary, "N", 50**0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("points", [2, 37])
def test_a_short_season_is_never_stepped_over(method, points):
    values = {"burst": 1e5, "N": START}
    summary = summary_of(SEASONS, values, method=method, until=3, points=points, paths=1000)
    assert_mean(summary, "N", START + 30, bias=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_restocking_happens_once_and_shows_at_its_own_time(method):
    values = {"N": START, "d": 0.1, "restock": 5, "stock": 40}
    summary = summary_of(SEASONS, values, method=method, until=10, points=11, paths=2000)
    t = summary.grid
    exact = START * np.exp(-0.1 * t) + 40 * np.exp(-0.1 * (t - 5)) * (t >= 5)
    assert_mean(summary, "N", exact, at=slice(None), bias=1e-3 if method == "diffusion" else 1e-8)


def test_single_events_in_tau_are_not_biased_by_a_rising_rate():
    values = {"ramp": 10, "d": 1}
    summary = summary_of(SEASONS, values, method="tau", until=8, points=5, paths=5000)
    exact = 10 * (summary.grid + np.expm1(-summary.grid))
    assert_mean(summary, "N", exact, at=slice(None))


def test_a_when_that_holds_at_the_start_does_not_fire():
    assert (summary_of(SEASONS, {"restock": 0}, paths=100).mean == 0).all()


def test_the_grid_changes_no_path():
    values = {"N": 5, "burst": 2, "lasts": 0.5, "d": 1, "floor": 0, "restock": 2}
    coarse, fine = (ensemble_of(SEASONS, values, points=n, paths=200) for n in (10, 1000))
    assert len(extinction_times(coarse)) == 200
    assert (extinction_times(coarse) == extinction_times(fine)).all()


def test_a_rate_that_turns_negative_for_a_moment_is_reported():
    with pytest.raises(RunError, match=r"events\.arrival\.rate is negative \(-1\) .* t = 0\.3"):
        summary_of(SEASONS, {"burst": -1}, paths=100)


def test_waiting_times_follow_a_hazard_of_waves_and_splines():
    model = """
    extinct = "N <= 0"
    [parameters]
    rising = { spline = [0, 1, 2, 3], over = [0, 30] }
    [variables]
    N = 1
    [events.death]
    rate = "0.2 * (1 + sin(5 * t)) + rising"
    change = { N = -1 }
    """
    times = extinction_times(ensemble_of(model, until=30, paths=50_000))
    assert_law(times, lambda t: -np.expm1(-0.2 * t - 0.04 * (1 - np.cos(5 * t)) - t * t / 20))


CULL = """
[parameters]
limit = 5
left = 0
[variables]
N = 0
culls = 0
last = { value = 0.5, count = false }
[events.arrival]
rate = 1
change = { N = 1 }
[events.cull]
when = "N >= limit"
at_start = true
set = { N = "left", culls = "culls + 1", last = "N / 2" }
"""


def test_a_when_fires_each_time_it_turns_true_and_sees_the_state_before():
    summary = summary_of(CULL, until=200, points=2, paths=5000)
    assert_mean(summary, "N", 2)
    assert_mean(summary, "culls", (200 - 2) / 5)
    assert summary.mean[2].tolist() == [0.5, 2.5]
    assert summary.band[-1, 0, -1] == 4


def test_at_start_fires_a_when_that_already_holds_but_only_once():
    summary = summary_of(CULL, {"N": 9, "left": 7}, until=3, points=2, paths=5000)
    assert summary.mean[1].tolist() == [1, 1]
    assert_mean(summary, "N", 10)


def test_a_set_that_breaks_a_count_is_reported():
    with pytest.raises(RunError, match=r"events\.cull: .* N would be 0\.5, but it is a count"):
        summary_of(CULL, {"left": 0.5}, paths=100)


def test_a_set_that_would_go_below_zero_cannot_fire():
    summary = summary_of(CULL, {"left": -1}, until=10, paths=5000)
    assert (summary.mean[1] == 0).all()
    assert_mean(summary, "N", 10)


def test_whens_that_set_each_other_off_for_ever_are_reported():
    model = """
    [parameters]
    p = 1
    [variables]
    N = "bernoulli(p)"
    [events]
    up = { when = "N == 0", set = { N = 1 } }
    down = { when = "N == 1", set = { N = 0 }, at_start = true }
    """
    with pytest.raises(RunError, match="time stands still"):
        summary_of(model, paths=100)
    assert_share(summary_of(model, {"p": 0}, paths=100).mean[0, -1], 0, 100)
