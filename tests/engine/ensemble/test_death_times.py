import numpy as np
import pytest
from chains import CHAIN, assert_share
from forecasts import dying, run
from running import summary_of
from scipy.stats import norm

from endling.engine.ensemble.death_times import death_times

COIN = """
extinct = "N <= 0"
parameters = { p = 0.97 }
variables = { N = 1 }
step = { N = "binomial(N, p)" }
"""


def shares(times):
    """Of the paths, in each bin as it is."""
    return times.heights * np.diff(times.edges) / times.width


def test_a_steady_hazard_gives_linear_bins_that_fall_to_the_horizon():
    summary = summary_of(CHAIN, {"d": 0.01, "N": 1, "floor": 0}, until=99, paths=50_000)
    times = death_times(summary)
    assert (times.log, times.width, times.edges[0], times.edges[-1]) == (False, 2, 0, 99)
    assert_share(shares(times), -np.diff(np.exp(-0.01 * times.edges)), summary.paths)
    assert times.heights[-1] == pytest.approx(0.02 * np.exp(-0.985), rel=0.3)  # it is half as wide
    assert shares(times).sum() + times.spared == pytest.approx(1)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("most", [100, 17])
def test_whole_times_do_not_alias(log, most):
    summary = summary_of(COIN, until=95, paths=50_000)
    times = death_times(summary, log, most)
    edges = 10**times.edges if log else times.edges
    assert edges % 1 == pytest.approx(0.5) and len(times.heights) <= most
    assert_share(shares(times), -np.diff(0.97 ** np.floor(edges)), summary.paths)


def test_early_deaths_do_not_bring_log_bins_but_times_across_decades_do():
    assert not death_times(summary_of("theta-logistic", until=100, paths=2000)).log
    assert death_times(summary_of("theta-logistic", {"K": 100}, until=np.inf, paths=500)).log


def test_times_beyond_a_float_have_only_log_bins():
    summary = summary_of("theta-logistic", {"K": 3000, "N": 3000}, until=np.inf, paths=20)
    assert summary.times is None and death_times(summary, log=False).log


def test_paths_that_start_extinct_are_in_no_bin():
    summary = run(dying()).summary()
    times = death_times(summary)
    assert times.at_start == pytest.approx(summary.risks[0, 0]) and times.at_start > 0
    assert times.at_start + shares(times).sum() + times.spared == pytest.approx(1)


def test_outlying_final_sizes_are_left_out_of_the_bins_that_are_drawn():
    model = 'variables = { N = "lognormal(0, s)" }\nparameters = { s = 2 }\nstep = { N = "N" }'
    summary = summary_of(model, until=1, paths=20_000)
    usual = summary.usual_sizes
    assert summary.final_sizes.counts[0] > 0.9 * summary.paths
    below = norm.cdf(np.log(usual.edges) / 2)
    assert_share(usual.counts / summary.paths, np.diff(below), summary.paths)
    assert below[-1] == pytest.approx(0.95, abs=0.01)
    assert summary_of(model, {"s": 0.1}, until=1, paths=20_000).usual_sizes is None
