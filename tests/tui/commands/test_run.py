import csv
import math
import re
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
from commanding import QUICK, endling, report, started, times

pytestmark = pytest.mark.usefixtures("folder")


def test_the_json_has_the_documented_keys_and_its_counts_add_up():
    found = report(f"run {QUICK} --paths 2000 --points 5")
    assert (found["model"], found["method"], found["seed"]) == ("theta-logistic", "ssa", 1)
    assert sum(found[k] for k in ("extinct", "survived", "exploded", "unfinished")) == 2000
    assert found["grid"] == [0, 5, 10, 15, 20]
    assert found["survival"][-1]["value"] == pytest.approx(1 - found["p_extinct"]["value"])
    assert found["log10_mean_time"] is found["log10_median_time"] is None
    assert len(found["mean"]["N"]) == len(found["sd"]["N"]) == 5
    assert {"device", "status", "events", "seconds", "compile_seconds"} <= found.keys()
    risk = found["p_extinct"]
    assert abs(risk["value"] - found["exact"]["p_extinct"]) < risk["high"] - risk["low"]


def test_a_paused_run_gives_null_for_what_it_cannot_yet_know():
    found = report("run theta-logistic --set K=100 --set N=100 --until 1e9 --for 0")
    assert (found["status"], found["p_extinct"], found["survival"][-1]) == ("paused", None, None)


def test_a_drawn_seed_is_recorded_and_gives_the_run_again():
    first = report("run theta-logistic --until 20 --paths 300")
    again = report(f"run theta-logistic --until 20 --paths 300 --seed {first['seed']}")
    assert first["mean"] == again["mean"]


def test_a_run_to_a_precision_stops_once_it_is_reached():
    found = report("run theta-logistic --until 0.1 --seed 1 --precision 0.5%")
    assert 0.0045 < found["p_extinct"]["high"] - found["p_extinct"]["value"] <= 0.005
    assert found["paths"] < (0.98 / 0.005) ** 2


def test_times_beyond_any_float_are_written_in_full():
    text = times("run theta-logistic --set K=2500 --set N=2500 --until inf --paths 40 --seed 1")
    rows = list(csv.DictReader(text.decode().splitlines()))
    assert list(rows[0]) == ["path", "outcome", "time", "log10_time"]
    assert [int(row["path"]) for row in rows] == list(range(40))
    for row in rows:
        assert float(row["log10_time"]) > 400
        assert float(Decimal(row["time"]).log10()) == pytest.approx(float(row["log10_time"]))


def test_no_mean_is_given_where_the_true_one_is_infinite():
    found = report("run exponential --set b=0.05 --set N=1 --until inf --paths 200 --seed 1")
    assert found["extinct"] == 200
    assert found["log10_mean_time"] is None


def test_the_gap_to_the_ode_shrinks_like_the_root_of_the_size():
    line = "run theta-logistic --until 5 --paths 1000 --seed 1 --ode"
    small, large = (report(f"{line} --set K={k} --set N={k // 2}")["ode_gap"] for k in (100, 1600))
    error = math.hypot(
        *((gap["x"]["high"] / gap["x"]["value"] - 1) / 1.96 for gap in (small, large))
    )
    assert small["x"]["value"] / large["x"]["value"] == pytest.approx(4, rel=4 * error)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run theta-logistc", "Did you mean 'theta-logistic'"),
        ("rnu sir", "Did you mean 'run'"),
        ("run sir --set gama=1", "Did you mean 'gamma'"),
        ("run sir --set gamma", "NAME=VALUE"),
        ("run sir --method sas", "Did you mean 'ssa'"),
        ("run sir --method ladder", "3 variables"),
        ("run sir --paths 0", "paths"),
        ("run sir --paths 1e12", "100,000,000"),
        ("run sir --until soon", "Use a number"),
        ("run sir --for -1", "for"),
        ("run sir --batch 0", "batch"),
        ("run sir --device tpu", "gpu:N"),
        ("run sir --times nowhere/t.csv", "no folder nowhere"),
        ("run sir --save nowhere/s.toml", "nowhere"),
        ("run broken.toml", "broken.toml: is not valid TOML"),
        ("run theta-logistic --set alpha=-1", "alpha"),
        ("run theta-logistic --until inf --ode", "finite"),
        ("sweep sir", "--vary"),
        ("sweep sir --vary beta=1:2", "NAME=0:1:11"),
        ("sweep sir --vary beta=1,2 --exponents", "[groups]"),
        ("theory sir --at -1", "at"),
        ("stop sir", "not a session"),
        ("sir", "endling run sir"),
        ("", "endling run"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(line, words, home):
    Path("broken.toml").write_text("[parameters\n")
    outcome = endling(line, status=2)
    assert words in outcome.err
    assert (outcome.out, outcome.err.count("\n")) == ("", 1)
    assert not list(home.glob("sessions/*"))


def test_a_hostile_name_stays_text_and_ascii_is_ascii():
    endling("new theta-logistic")
    text = Path("theta-logistic.toml").read_text()
    Path("m.toml").write_text(text.replace('"theta-logistic"', r'"[bold]θ\u001b[2J"'))
    assert endling("run m.toml --until 1 --paths 300").out.startswith(r"[bold]θ\x1b[2J")
    assert "\x1b" not in endling("list").out
    outcome = endling("run m.toml --until 1 --paths 300 --ascii")
    assert (outcome.out + outcome.err).isascii()


def test_a_run_that_would_take_for_ever_starts_with_a_warning():
    assert "Use the method tau" in endling("run exponential --until 1000 --for 0").err


def test_the_starter_runs_and_is_never_overwritten_silently():
    endling("new herd")
    assert 0 < report("run herd.toml --paths 300 --seed 1")["extinct"] < 300
    assert "--force" in endling("new herd --from sir", status=2).err


def test_a_converted_model_is_the_same_model():
    endling("convert theta-logistic m.toml")
    options = "--until 20 --paths 300 --seed 1"
    assert times(f"run m.toml {options}") == times(f"run theta-logistic {options}")


def test_theory_gives_a_chance_for_each_time():
    found = report("theory exponential --at 0 --at inf")
    assert found["p_extinct"] == pytest.approx([0, (0.05 / 0.15) ** 10], rel=1e-6)


def test_version_and_completion():
    assert endling("--version").out.startswith("endling 0.")
    words = {
        "_ENDLING_COMPLETE": "complete_bash",
        "COMP_WORDS": "endling run ce",
        "COMP_CWORD": "2",
    }
    with started("", env=words) as process:
        assert process.communicate()[0].split() == ["census"]


@pytest.mark.parametrize(
    ("modules", "absent"),
    [
        ("endling", "jax numpy"),
        ("endling.tui.commands", "jax numpy textual"),
        ("endling.tui.app.application, endling.sessions.storage.store", "jax scipy"),
    ],
)
def test_nothing_heavy_is_imported_before_it_is_needed(modules, absent):
    code = f"import os, sys; env = dict(os.environ); import {modules}; assert env == os.environ; "
    with started("", [sys.executable, "-c", code + "print(*sys.modules)"]) as process:
        loaded = process.communicate()[0].split()
    assert "endling" in loaded
    assert not set(absent.split()).intersection(loaded)


WANDER = """
extinct = "X <= floor"
parameters = { sigma = 0.1, floor = -1e9 }
variables.X = { value = 10, signed = true }
flows.X = "-X"
noise.weather.X = "sigma"
"""


def test_a_step_that_is_too_coarse_is_said_beside_the_number_and_saved():
    Path("m.toml").write_text(WANDER)
    outcome = endling("run m.toml --until 2 --dt 0.1 --paths 500 --seed 1 --save s")
    (line,) = (each for each in outcome.out.splitlines() if each.startswith("mean X"))
    assert "! step -0.14" in line
    found = report("run s")
    (warning,) = found["warnings"]
    assert f"warning: {warning}" in outcome.err and "Use --dt 0.002." in warning
    assert found["step_error"]["mean"]["X"]["value"] == pytest.approx(
        10 * (0.9**20 - math.exp(-2)), 0.03
    )
    assert tomllib.loads(Path("s.toml").read_text())["result"]["warnings"] == [warning]
    assert report("run m.toml --until 2 --dt 0.002 --paths 500 --seed 1")["warnings"] == []
    sweep = "sweep m.toml --vary sigma=0.1,30 --until 2 --dt 0.01 --paths 500 --seed 1"
    assert [bool(each["warnings"]) for each in report(sweep)["points"]] == [True, False]
    assert "At points marked !" in endling(sweep).out


def test_an_exact_run_has_no_step_error_and_no_warnings():
    found = report(f"run {QUICK} --paths 300")
    assert (found["step_error"], found["warnings"]) == (None, [])


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            "extinct = 'never'\nvariables.N = 6\n"
            'step = { a = "binomial(N, 0.5)", b = "binomial(N, 0.5)", N = "N - a - b" }',
            r"took N below zero on [\d,]+ of 300 paths",
        ),
        (
            "variables = { A = 2, B = 0 }\n"
            'events.move = { when = "t >= 1", change = { A = -3, B = 3 } }',
            "move was due on 300 of 300 paths, but did not happen",
        ),
        (
            "extinct = 'never'\n"
            "variables = { A = { value = 2, count = false }, B = { value = 0, count = false } }\n"
            "events.move = { rate = 9, change = { A = -3, B = 3 } }",
            "move took a variable below zero",
        ),
        (
            'extinct = "N < 0"\nvariables.N = 3\n'
            'events.death = { rate = "N", change = { N = -1 } }',
            "extinct rule can never hold",
        ),
    ],
)
def test_what_a_model_did_not_ask_for_is_a_warning(model, words):
    Path("m.toml").write_text(model)
    (warning,) = report("run m.toml --until 1 --paths 300 --seed 1 --save s")["warnings"]
    assert re.search(words, warning)
    assert report("run s")["warnings"] == [warning]


def test_a_run_that_could_never_finish_fails_unless_it_has_a_time_limit():
    line = "run exponential --until 900 --paths 8 --seed 1"
    assert "cannot reach the horizon" in endling(line, status=1).err
    assert report(f"{line} --for 0.3")["status"] == "paused"
