"""log λ_s, against closed forms, a stationary density and a plain product of matrices."""

import math

import numpy as np
import pytest
from growing import BIRTH_AND_DEATH, PAIR, continuous, covers, event, stepped
from running import model_of
from scipy.integrate import cumulative_trapezoid
from scipy.special import digamma

from endling.engine.theory.matrix.growth import growth_of

SIGNED = "N = 10; E = { value = 0, signed = true }"


@pytest.mark.parametrize(
    ("new", "mean", "typical"),
    [
        ("N * if(uniform(0, 1) < 0.7, 0.5, 3)", 1.25, 0.7 * math.log(0.5) + 0.3 * math.log(3)),
        ("poisson(N * exp(0.1 - N / 30 + normal(0, 0.5)))", math.exp(0.225), 0.1),
        ("lognormal(log(N) - 0.1, 0.5)", math.exp(0.025), -0.1),
        ("binomial(2 * N, beta(3, 2))", 1.2, math.log(2) + digamma(3) - digamma(5)),
        ("negative_binomial(1.2 * N, 3)", 1.2, math.log(0.4) + digamma(3)),
        ("N * 1.5 * 0.5^poisson(0.4)", 1.5 * math.exp(-0.2), math.log(1.5) + 0.4 * math.log(0.5)),
    ],
)
def test_a_draw_that_all_share_does_not_average_out(new, mean, typical):
    growth, _ = stepped(f'N = "{new}"')
    assert growth.lambda_ == pytest.approx(mean)
    assert covers(growth.log_lambda_s, typical, 5e-4)


def test_noise_in_proportion_costs_half_its_variance_and_demographic_noise_nothing():
    body = '[flows]; N = "0.1 * N * (1 - N)"; [noise.a]; N = "0.6 * N"; [noise.b]; N = "sqrt(N)"'
    assert continuous(body)[0].log_lambda_s.value == pytest.approx(0.1 - 0.18)
    assert growth_of(model_of("census", {"sigma2": 0.7}))[0].log_lambda_s.value == 0
    assert growth_of(model_of("census", {"mu": -0.03}))[0].log_lambda_s.value == pytest.approx(
        -0.03
    )


def test_a_binomial_catastrophe_costs_its_rate_times_a_log():
    storm = event("storm", "0.2", 'set = { N = "binomial(N, 0.3)" }')
    growth, _ = continuous(BIRTH_AND_DEATH + storm, "b = 1; d = 0.6")
    assert growth.log_lambda == pytest.approx(0.4 - 0.2 * 0.7)
    assert growth.log_lambda_s.value == pytest.approx(0.4 + 0.2 * math.log(0.3))


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ('[step]; N = "poisson(1.2 * N) * bernoulli(0.9)"', "minus infinity"),
        ('[step]; N = "N * normal(1, 1)"', "negative in some years"),
        ('[flows]; N = "N"; [noise.a]; N = "sqrt(N + N^2)"', "Write them apart"),
    ],
)
def test_where_there_is_no_typical_rate_lambda_still_stands(body, why):
    growth, notes = continuous(body)
    assert growth.lambda_ > 0
    assert growth.log_lambda_s is None
    assert why in notes


def test_an_autoregression_is_averaged_over_its_stationary_law():
    lines = 'E = "rho * E + normal(0, 0.3)"; N = "N * exp(0.02 + E)"'
    growth, _ = stepped(lines, "rho = 0.8", SIGNED)
    assert growth.log_lambda == pytest.approx(0.02 + 0.125)
    assert growth.elasticities["rho"] == pytest.approx(0.09 * 0.64 / 0.36**2)
    assert covers(growth.log_lambda_s, 0.02, 5e-4)
    assert "not seen to settle" in stepped(lines, "rho = 1", SIGNED)[1]


def test_runs_of_good_and_bad_years_match_a_plain_product_of_matrices():
    lines = f'good = "bernoulli(if(good, 0.9, 0.2))"; {PAIR}'.replace("f *", "if(good, 3, 0.1) *")
    growth, _ = stepped(lines, "g = 0.6; s = 0.3", "J = 5; A = 5; good = 1", "J + A <= 0")
    assert growth.lambda_ == pytest.approx(max(np.linalg.eigvals([[0, 6.1 / 3], [0.6, 0.3]])))
    rng, good, young, logs = np.random.default_rng(1), True, np.full(2000, 0.5), np.zeros(2000)
    for year in range(1100):
        good = rng.random(2000) < np.where(good, 0.9, 0.2)
        born, adults = np.where(good, 3, 0.1) * (1 - young), 0.6 * young + 0.3 * (1 - young)
        young = born / (born + adults)
        logs += np.log(born + adults) * (year >= 100) / 1000
    assert covers(growth.log_lambda_s, logs.mean(), 0.003)


def test_years_of_three_kinds_are_sampled_and_say_so():
    lines = 'G = "if(uniform(0, 1) < 0.5, G, floor(uniform(0, 3)))"; N = "N * (0.5 + 0.6 * G)"'
    growth, notes = stepped(lines, "", "N = 10; G = 1")
    assert growth.lambda_ == pytest.approx(1.1, abs=0.006)
    assert "was sampled" in notes
    assert covers(growth.log_lambda_s, math.log(0.5 * 1.1 * 1.7) / 3, 0.003)


def test_cohorts_that_never_mix_do_not_flatter_the_rate():
    lines = 'born = "5 * C * lognormal(0, 1)"; C = "0.5 * B"; B = "0.5 * A"; A = "born"'
    growth, _ = stepped(lines, "", "A = 1; B = 1; C = 1", "A + B + C <= 0")
    assert covers(growth.log_lambda_s, math.log(1.25) / 3, 0.002)


def test_the_steady_patch_outgrows_the_one_with_the_greater_mean():
    growth, _ = stepped('X = "X * lognormal(0, 1)"; Y = "1.1 * Y"', "", "X = 1; Y = 1", "X + Y < 1")
    assert growth.log_lambda == pytest.approx(0.5)
    assert covers(growth.log_lambda_s, math.log(1.1), 5e-4)


STAGES = '[flows]; J = "2 * A - 0.8 * J"; A = "0.5 * J - 0.4 * A";'


def test_noise_on_two_stages_matches_the_stationary_density_of_their_ratio():
    growth, _ = continuous(
        f'{STAGES} [noise.w]; J = "J"; A = "-A"', "", "J = 1; A = 1", "J + A < 1"
    )
    ratio = np.linspace(-12, 12, 100_001)  # its log
    young, adults = 2 * np.exp(-ratio) - 1.3, 0.5 * np.exp(ratio) - 0.9
    potential = cumulative_trapezoid((young - adults) / 2, ratio, initial=0)
    truth = np.average(adults, weights=np.exp(potential - potential.max()))
    assert covers(growth.log_lambda_s, truth, 0.003)


def test_a_storm_that_strikes_two_stages_alike_costs_what_it_would_one():
    storm = event("storm", "0.2", 'set = { J = "0.3 * J", A = "0.3 * A" }')
    growth, _ = continuous(STAGES + storm, "", "J = 1; A = 1", "J + A < 1")
    calm = max(np.linalg.eigvals([[-0.8, 2], [0.5, -0.4]]))
    assert covers(growth.log_lambda_s, calm + 0.2 * math.log(0.3), 0.004)


def test_patches_that_barely_mix_get_no_rate_from_a_short_run():
    lines = 'x = "X * lognormal(0, 0.05)"; y = "Y * lognormal(0, 0.05)"; X = "x + m * y"'
    growth, notes = stepped(f'{lines}; Y = "y + m * x"', "m = 1e-4", "X = 1; Y = 1", "X + Y < 1")
    assert growth.log_lambda_s is None
    assert "mix too slowly" in notes
