import pytest
from running import plan_of

from endling.engine.ensemble.runaway import RunawayDetector


def warning(births="N", deaths="0.3 * N", sign=-1, name="death", more="", rule="N <= 0", **run):
    model = f"""
    extinct = "{rule}"
    variables.N = 20
    events.birth = {{ rate = "{births}", change = {{ N = 1 }} }}
    events.{name} = {{ rate = "{deaths}", change = {{ N = {sign} }} }}
    {more}
    """
    detector = RunawayDetector(plan_of(model, **{"until": 60} | run))
    detector.see({"N": 5e4, "t": 8.0})
    return detector.warning


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"sign": 1}, "The event death adds to N: write change = { N = -1 }."),
        ({"sign": 1, "births": "N * max(1 - N / 100, 0)"}, "The event death adds to N"),
        ({"sign": 1, "name": "down"}, "No event lowers N: each of birth, down adds to it."),
        ({}, "No rate rises with crowding enough to stop it. By t = 8, N doubles every 0.99."),
        ({"more": 'events.more = { when = "t >= 25", set = { N = "N + 10" } }'}, "crowding"),
        (
            {"more": 'events.storm = { rate = "0.05", set = { N = "binomial(N, 0.5)" } }'},
            "every 1.",
        ),
    ],
)
def test_growth_without_bound_is_named_with_its_likely_cause(model, words):
    said = warning(**model)
    assert said.startswith("The population is growing without bound.") and words in said


@pytest.mark.parametrize(
    "model",
    [
        {"deaths": "0.3 * N + N * N / 1e11"},
        {"births": "if(N < 1e8, N, 0)"},
        {"births": "N * if(t < 25, 1, 0.1)"},
        {"until": 12},
        {"ceiling": 1e7},
        {"method": "tau"},
        {"rule": "N <= 0 or N >= 1e8"},
        {"more": 'events.cull = { when = "N >= 1e8", set = { N = "100" } }'},
        {"more": 'events.storm = { rate = "0.3", set = { N = "binomial(N, 0.05)" } }'},
    ],
)
def test_growth_that_ends_or_costs_little_raises_no_alarm(model):
    assert warning(**model) is None
