"""Comparing scenarios, against the closed forms of pure death and of a wandering census."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from commanding import endling, report
from running import pinned
from scipy.stats import norm
from viewers import viewing

import endling as api
from endling.engine.common.estimates import Estimate, difference
from endling.engine.planning.idle import is_idle
from endling.sessions.analyses.comparison import Comparison
from endling.sessions.analyses.differences import batch_edges, paired
from endling.sessions.analyses.scenario_requests import ComparisonRequest, comparing
from endling.sessions.analyses.scenarios import restored
from endling.sessions.request import Request
from endling.sessions.storage.targets import load_target
from endling.sessions.workers.messages import Start

DEATH = """
name = "death"
extinct = "N <= 0"
[parameters]
d = 0.2
spare = 1
[variables]
N = 3
[events.death]
rate = "d * N"
change = { N = -1 }
[run]
until = 12
points = 7
paths = 4000
seed = 1
[presets.harsh]
d = 0.3
[presets.mild]
d = 0.05
"""


@pytest.fixture(autouse=True)
def death(folder):
    Path("death.toml").write_text(DEATH)


def exact(d, until=12):
    return {
        "p_extinct": (1 - math.exp(-d * until)) ** 3,
        "final_size": 3 * math.exp(-d * until),
        "log10_median_time": math.log10(-math.log(1 - 0.5 ** (1 / 3)) / d),
    }


def near(found, truth):
    """Within four standard errors."""
    return abs(found["value"] - truth) <= found["high"] - found["low"]


def by_name(line):
    return {each["name"]: each for each in report(f"compare {line}")["scenarios"]}


def test_every_preset_is_set_against_the_models_own_values():
    found = by_name("death.toml")
    assert [each["changes"] for each in found.values()] == [["d = 0.2"], ["d = 0.3"], ["d = 0.05"]]
    for key, truth in exact(0.3).items():
        assert near(found["harsh"][key], truth)
        assert near(found["harsh"]["difference"][key], truth - exact(0.2)[key])
    assert found["harsh"]["p_extinct"] == report("run death.toml --preset harsh")["p_extinct"]
    mild = found["mild"]
    assert near(mild["survivors_size"], exact(0.05)["final_size"] / (1 - exact(0.05)["p_extinct"]))
    assert mild["median_beyond_horizon"]
    assert mild["log10_median_time"] is mild["difference"]["log10_median_time"] is None
    assert "more than 12" in endling("compare death.toml").out


def test_runs_on_one_seed_are_paired_and_others_are_not():
    found = by_name('death.toml --scenario "a: d*=1.05" --scenario "b: d=0.21, seed=2"')
    assert found["a"]["changes"] == ["d = 0.21"]
    a, b = (found[name]["difference"]["p_extinct"] for name in "ab")
    apart = difference(*(Estimate(**found[name]["p_extinct"]) for name in ("b", "original")))
    assert b == vars(apart) | {"paired": False, "by": None}
    assert a["paired"]
    assert a["high"] - a["low"] < (b["high"] - b["low"]) / 3


@pytest.mark.parametrize(("lost", "gained"), [(0, 0.004), (0, 0.05), (0.1, 0.2), (0, 0.99)])
def test_a_paired_interval_covers_the_truth(lost, gained):
    random, sizes = np.random.default_rng(1), np.diff(batch_edges(1234))
    counts = random.multinomial(sizes, [lost, gained, 1 - lost - gained], (1000, len(sizes)))
    found = [paired(each[:, 1] - each[:, 0] + 0.0, 1234, True) for each in counts]
    assert np.mean([each.low <= gained - lost <= each.high for each in found]) > 0.95 - 3 * 0.007


@pytest.mark.long
def test_the_differences_of_whole_runs_cover_the_truth():
    hits = []
    for seed in range(500):
        found = api.compare("death.toml", presets=["harsh"], paths=500, seed=seed)
        gaps = found.scenarios["harsh"].difference
        hits.append(
            [gaps[k].low <= v - exact(0.2)[k] <= gaps[k].high for k, v in exact(0.3).items()]
        )
    assert (np.mean(hits, axis=0) > 0.95 - 3 * 0.01).all()


def test_another_horizon_or_rule_is_said_and_only_like_is_compared_with_like():
    line = 'death.toml --scenario "short: until=6, d=0.3" --scenario "odd: until=5"'
    line += ' --scenario "strict: extinct=N <= 1" --scenario spare=2'
    found, text = by_name(line), " ".join(endling(f"compare {line}").out.split())
    short = found["short"]["difference"]
    assert short["p_extinct"]["by"] == 6
    assert near(short["p_extinct"], exact(0.3, 6)["p_extinct"] - exact(0.2, 6)["p_extinct"])
    assert short["final_size"] is found["odd"]["difference"]["p_extinct"] is None
    assert "'strict': Its extinct rule is N <= 1 and the baseline's N <= 0" in text
    assert "'spare = 2': Its changes have no effect" in text


def test_a_value_that_moves_the_rule_through_a_definition_is_said_to():
    text = DEATH.replace("N <= 0", "share <= 0.25") + '[define]\nshare = "N / (4 * spare)"\n'
    Path("share.toml").write_text(text)
    found = report("compare share.toml --scenario spare=2 --paths 100")
    assert found["scenarios"][1]["extinct_rule"] == "share <= 0.25, where share = N / 8"
    assert any("count different events" in each for each in found["warnings"])


def test_a_saved_comparison_carries_on_grows_and_is_never_written_over():
    whole = by_name("death.toml --paths 30000")
    paused = report("compare death.toml --paths 30000 --for 0 --save kept")
    assert paused["status"] == "paused"
    assert by_name("kept.toml") == whole
    before = Path("kept.toml").read_bytes()
    assert list(by_name("kept.toml --scenario N=4")) == [*whole, "N = 4"]
    lower = by_name("kept.toml --set d=0.1 --paths 100")
    assert "'mild' keeps its own d" in endling("compare kept.toml --set d=0.1 --paths 100").err
    assert [each["changes"] for each in lower.values()] == [["d = 0.1"], ["d = 0.3"], ["d = 0.05"]]
    refused = endling("compare death.toml --paths 30000 --scenario N=4 --save kept", status=2)
    assert "already holds other scenarios" in refused.err
    assert Path("kept.toml").read_bytes() == before
    endling("compare kept.toml --baseline harsh")
    endling("compare kept.toml --paths 40000")
    Path("kept.npz").unlink()
    found = by_name("kept.toml")
    assert (found["harsh"]["baseline"], found["mild"]["paths"]) == (True, 40000)
    assert found == by_name("death.toml --baseline harsh --paths 40000")


def test_the_table_and_the_figure_name_each_scenario():
    pytest.importorskip("matplotlib")
    line = 'death.toml --preset harsh --scenario "=_odd $x: N=5" --summary t.csv --plot f.svg'
    found, rows = by_name(line), list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [row["scenario"] for row in rows] == ["original", "harsh", "'=_odd $x"]
    assert float(rows[1]["risk_difference_low"]) == found["harsh"]["difference"]["p_extinct"]["low"]
    assert float(rows[1]["median_time_ratio"]) == pytest.approx(2 / 3)
    figure = Path("f.svg").read_text()
    assert all(figure.count(f"{name}</text>") >= 4 for name in found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ('--scenario "a: d=0,3"', "Decimals take a point"),
        ('--scenario "a: dd=1"', "scenario 'a': death.toml: there is no parameter"),
        ('--scenario "a: d=1" --scenario "A: d=2"', "a scenario called 'A' already"),
        ('--scenario "a:"', "changes nothing"),
        ('--scenario "d=1, d*=2"', "gives d twice"),
        ("--preset harhs", "Did you mean 'harsh'"),
        ("--baseline harhs", "Did you mean 'harsh'"),
        ("--summary death.toml", "in use for something else"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(options, words, home):
    assert words in endling(f"compare death.toml {options}", status=2).err
    assert not list(home.glob("sessions/*.toml"))


@pytest.mark.parametrize("size", [3, 40])
def test_a_family_is_moved_member_by_member(size):
    text = f'[indices]\ni = {size}\nj = {size}\n[parameters]\n"a[i, j]" = "i + j"\na_1_2 = 7\n'
    text += '[variables]\n"N[i]" = 5\n[flows]\n"N[i]" = "-sum(j, a[i, j])"\n'
    Path("many.toml").write_text(text)
    asked = ComparisonRequest.of(["a*=2, N[2]+=1"], (), None)
    session = comparing(Request("many.toml"), asked, print).session
    before, after = (restored(session, pin).model for pin in session.pins)
    falls = [[each.scope()(each.flows[f"N_{k}"]) for k in (1, 2)] for each in (before, after)]
    assert falls[1] == [2 * each for each in falls[0]]
    assert (after.fixed["N_1"], after.fixed["N_2"]) == (5, 6)
    asked = ComparisonRequest.of(["N[2]+=1, N*=2", "N=3, N[2]*=2"], (), None)
    session = comparing(Request("many.toml"), asked, print).session
    starts = [restored(session, pin).model.fixed for pin in session.pins[1:]]
    assert [(each["N_1"], each["N_2"]) for each in starts] == [(10, 12), (3, 6)]


def test_the_same_paths_to_another_horizon_differ_by_nothing_at_all():
    found = by_name("death.toml" + "".join(f" --scenario until={k}" for k in (2, 4, 6, 8)))
    assert [each["difference"]["p_extinct"]["value"] for each in [*found.values()][1:]] == [0] * 4


def test_a_scenario_may_switch_a_setting_and_is_warned_of_a_year_as_its_horizon():
    Path("c.csv").write_text("year,N\n2018,47\n2019,52\n2020,44\n2021,45\n2022,38\n")
    endling("fit census c.csv --doubt --until 10 --seed 1 --save birds")
    asked, said = ComparisonRequest.of(["doubt=false", "far: until=2050"], (), None), []
    pins = comparing(Request("birds.toml"), asked, said.append).session.pins
    assert [pin.settings.doubt for pin in pins] == [True, False, True]
    assert len(said) == 1 and said[0].startswith("'far': until is a length of time")


def test_a_few_survivors_of_a_small_size_leave_the_mean_as_the_final_size():
    harsh = by_name("death.toml --scenario d=0.27")["d = 0.27"]
    assert 1 < harsh["survivors_size"]["value"] < 1.1 and not harsh["skewed"]


def test_a_weight_in_the_population_is_not_said_to_have_no_effect():
    Path("mass.toml").write_text(f'population = "spare * N"{DEATH}')
    assert not is_idle(load_target("mass.toml").session.plan, "spare")


def test_a_failure_names_its_scenario():
    assert "in the scenario 'bad'" in endling('compare death.toml --scenario "bad: d=-1"', 1).err


def test_a_released_pin_keeps_its_risk_beside_new_scenarios():
    released = Path(__file__).parents[2] / "released" / "pinned.toml"
    Path("old.toml").write_bytes(released.read_bytes())
    found = by_name("old.toml")
    assert list(found) == ["pin 1", "K = 15", "K = 20"]
    assert found["K = 15"]["p_extinct"] == vars(
        load_target(str(released)).session.pins[1].p_extinct
    )
    assert all(each["final_size"] for each in by_name("old.toml --paths 1000").values())


@pytest.mark.long
def test_splitting_gives_a_ratio_of_risks():
    found = by_name("death.toml --rare --until 0.1 --preset harsh")["harsh"]
    truth = math.log10(exact(0.3, 0.1)["p_extinct"] / exact(0.2, 0.1)["p_extinct"])
    assert near(found["difference"]["log10_p_extinct"], truth)


@pytest.mark.long
def test_a_forecast_gives_the_range_of_a_difference_over_its_doubt():
    counts = [60, 66, 58, 71, 64, 55, 59, 48, 52, 47, 40, 45, 51, 43, 44]
    api.fit("census", {"year": range(1990, 2005), "N": counts}, doubt=True, seed=1, save="fit")
    compared = api.compare("fit.toml", ["protected: mu+=0.03"], save="both")
    api.export("both", plot="both.svg", caption="both.txt")
    assert "from log growth to 15 observations" in " ".join(Path("both.txt").read_text().split())
    columns = load_target("both.toml").session.model.doubt.columns
    mu, variance = (columns[f"fitted_{key}"].values.data.ravel() for key in ("mu", "sigma2"))

    def risk(mu):
        gap, sd = math.log(44 / 20), np.sqrt(50 * variance)
        back = np.exp(norm.logcdf((50 * mu - gap) / sd) - 2 * mu * gap / variance)
        return norm.cdf((-50 * mu - gap) / sd) + back

    gaps, found = risk(mu + 0.03) - risk(mu), compared.scenarios["protected"]
    assert near(vars(found.difference["p_extinct"]), gaps.mean())
    low, high = np.quantile(gaps, [0.025, 0.975])
    assert low - 0.05 < found.difference_range.low < low < high <= found.difference_range.high
    assert compared.json()["horizon"] == 2054
    assert api.compare("both.toml").json() == compared.json()


def test_a_file_called_compare_still_opens_in_the_app():
    Path("compare.toml").write_text(DEATH)
    assert "needs a terminal" in endling("compare --paths 10", status=2).err
    assert "harsh" in endling("compare compare --paths 10").out


def test_a_change_of_model_leaves_the_scenarios_in_a_session_of_their_own(home):
    with viewing(Start.of(Request("death.toml"))) as app:
        shown = app.reaches("finished")
        app.change(pinned(app.session, shown.summary, "mine", shown.outcome))
        Path("other.toml").write_text(DEATH.replace('"death"', '"other"'))
        app.change(load_target("other.toml").session)
        app.reaches("finished")
    kept = [load_target(str(each)).session for each in home.glob("sessions/*.toml")]
    found = {each.model.name: [pin.label for pin in each.pins] for each in kept}
    assert found == {"death": ["mine"], "other": []}


def test_a_larger_family_is_one_change_and_not_one_for_each_new_member():
    asked = ComparisonRequest.of(["more: I=5"], None, None)
    session = comparing(Request("islands"), asked, print).session
    assert [each.changes for each in Comparison.of(session).scenarios] == [("I = 2",), ("I = 5",)]
