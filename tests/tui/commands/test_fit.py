import json
import re
import tomllib

import numpy as np
import pytest
from commanding import endling, report

from endling.sessions.storage.targets import load_target

pytestmark = pytest.mark.usefixtures("folder")

COUNTS = "year,females\n" + "".join(
    f"{2000 + k},{n}\n" for k, n in enumerate([60, 66, 58, 71, 64, 55, 59, 48, 52, 47, 50])
)


def test_a_seeded_fit_repeats_and_saves_a_session_with_whole_counts_and_the_data(folder):
    (folder / "cells.csv").write_text("day;n\n3;10,4\n4;21\n5;39,5\n6;81\n")
    line = "fit exponential cells.csv --free b --free N --loss log --seed 7"
    found = report(f"{line} --save cells --paths 500")
    (slope, start), (squares,), *_ = np.polyfit(
        range(4), np.log([10.4, 21, 39.5, 81]), 1, full=True
    )
    assert found["parameters"]["b"]["value"] == pytest.approx(slope + 0.05)
    assert found["parameters"]["N"]["value"] == pytest.approx(np.exp(start))
    assert found["loss"] == pytest.approx(squares)
    assert report(line) == found

    session = load_target("cells.toml").session
    assert (session.model.fixed["b"], session.model.fixed["N"]) == (found["best"]["b"], 10)
    assert (session.plan.method, session.settings.paths, session.settings.seed) == ("ssa", 500, 7)
    assert session.fit.observations.values["N"].tolist() == [10.4, 21, 39.5, 81]


def test_the_ensemble_of_a_saved_census_has_the_risk_that_the_fit_gave(folder):
    (folder / "bears.csv").write_text(COUNTS)
    line = "fit census bears.csv --set threshold=30 --until 25 --seed 1"
    risk = report(f"{line} --paths 10000 --save bears.toml")["p_extinct"]["value"]
    sampled = report("run bears.toml")["p_extinct"]["value"]
    assert abs(sampled - risk) < 4 * np.sqrt(risk * (1 - risk) / 10_000)
    assert f"Risk of falling from 50 to 30 by 2035: {100 * risk:.3g}%" in endling(line).out


def test_a_fit_says_why_its_forecast_gives_another_risk_and_when_the_horizon_is_far(folder):
    (folder / "bears.csv").write_text(COUNTS)
    line = "fit census bears.csv --set threshold=30 --seed 1"
    plain = endling(f"{line} --until 25 --save plain.toml")
    assert "That risk is at the best fit.\n" in plain.out and "span of" not in plain.err
    far = endling(f"{line} --until 500 --doubt --save far.toml")
    assert "The forecast gives the mean risk over the doubt" in far.out
    assert "50 times the span of the data" in " ".join(far.err.split())


def test_the_risk_of_ever_falling_is_strict_json_and_is_saved(folder):
    counts = np.array([60, 66, 58, 71, 64, 75, 69, 68, 82, 77, 80])
    rows = "".join(f"{2000 + k},{n}\n" for k, n in enumerate(counts))
    (folder / "bears.csv").write_text(f"year,N\n{rows}")
    found = report("fit census bears.csv --set threshold=50 --until inf --save ever.toml")
    growth = np.diff(np.log(counts))
    ever = (50 / 80) ** (2 * growth.mean() / growth.var(ddof=1))
    assert found["p_extinct"]["value"] == pytest.approx(ever)
    assert found["risk"]["horizon"] is None
    session = load_target("ever.toml").session
    assert session.settings.until == session.fit.risk.horizon == np.inf


def test_two_species_of_a_long_table_are_fitted_together_and_saved(folder):
    (folder / "pair.toml").write_text(
        "parameters = { a = 1, b = 1 }\nvariables = { A = 10, B = 40 }\n"
        'flows = { A = "a * A", B = "-b * B" }\n'
    )
    rows = [
        f"{t},{kind},{start * np.exp(rate * t + error)}"
        for kind, start, rate in (("moss", 10, 0.3), ("fern", 40, -0.2))
        for t in range(4)
        for error in (-0.1, 0.1)
    ]
    (folder / "long.csv").write_text("\n".join(["Time,Species,cover", *rows]))
    picks = "--observe 'A=cover where Species=moss' --observe 'B=cover where Species=fern'"
    found = report(f"fit pair.toml long.csv --free a --free b --loss log {picks} --save both.toml")
    assert (found["best"], found["warnings"]) == (pytest.approx({"a": 0.3, "b": 0.2}), [])
    saved = load_target("both.toml").session.fit
    assert np.nanmax(saved.observations.values["B"]) == pytest.approx(40 * np.exp(0.1))
    assert saved.observations.count == 16
    assert "B from column cover where Species=fern" in saved.notes[0]


def test_a_doubt_about_the_table_reaches_stderr_the_json_and_the_session(folder):
    (folder / "bears.csv").write_text(COUNTS.replace("2004", "204"))
    outcome = endling("fit census bears.csv --json --save bears.toml")
    (warning,) = json.loads(outcome.out)["warnings"]
    assert warning.startswith("bears.csv: line 6, column year: '204' is far")
    assert f"warning: {warning}" in outcome.err
    assert load_target("bears.toml").session.fit.warnings == (warning,)


def test_a_name_that_holds_other_work_is_refused_before_the_table_is_read(folder):
    (folder / "mine.toml").write_text("notes")
    refusal = endling("fit census missing.csv --save mine.toml", status=2)
    assert "--force" in refusal.err
    assert (folder / "mine.toml").read_text() == "notes"


def test_bad_input_leaves_stdout_empty(folder):
    (folder / "bears.csv").write_text(COUNTS.replace("71", "7l"))
    refusal = endling("fit census bears.csv --json", status=2)
    assert "line 5, column females: '7l'" in refusal.err
    assert not refusal.out


def test_every_command_gives_a_census_s_years_and_the_range_that_its_fit_gave(folder):
    (folder / "bears.csv").write_text(COUNTS)
    line = "fit census bears.csv --until 25 --seed 1 --paths 300"
    fit = report(f"{line} --save bears.toml")
    higher = report(f"{line} --set threshold=30")["p_extinct"]
    ends = {"label": "year", "unit": "years", "zero": 2010}
    assert fit["calendar"] == ends | {"first": 2000, "last": 2010, "horizon": 2035}

    ran = report("run bears.toml")
    assert ran["fitted_risk"]["p_extinct"] == pytest.approx(fit["p_extinct"])
    assert ran["fitted_risk"]["by_time"][-1] == pytest.approx(fit["p_extinct"])
    assert ran["calendar"] == ends | {"until": 2035, "grid": [2010 + t for t in ran["grid"]]}
    saved = tomllib.loads((folder / "bears.toml").read_text())["result"]
    assert saved["fitted_risk"]["p_extinct"] == pytest.approx(fit["p_extinct"])
    text = endling("run bears.toml").out
    assert re.search(
        r"extinct by 2035 .*\)  Monte Carlo error only\nrange over the doubt  \S", text
    )

    points = report("sweep bears.toml --vary threshold=20,30")["points"]
    assert points[1]["fitted_risk"]["p_extinct"] == pytest.approx(higher)
    assert "No range: mu changed" in endling("sweep bears.toml --vary mu=0,0.1").out
    (exact,) = report("theory bears.toml --at 25 --set threshold=30")["fitted_risk"]
    assert exact["p_extinct"] == pytest.approx(higher)


def test_a_year_given_as_the_horizon_is_explained_and_a_session_needs_no_table_for_doubt(folder):
    (folder / "bears.csv").write_text(COUNTS)
    fit = report("fit census bears.csv --until 2050 --seed 1 --save bears.toml")
    assert fit["warnings"][-1].endswith("To end in 2050, set until to 40.")
    assert "set --at to 20." in endling("theory bears.toml --at 2030").err
    (folder / "bears.csv").unlink()
    again = report("fit bears.toml --doubt --until 40 --save forecast.toml")
    assert again["parameters"]["mu"] == pytest.approx(fit["parameters"]["mu"])
    assert (again["warnings"], again["calendar"]["horizon"]) == ([], 2050)
    assert load_target("forecast.toml").session.model.doubt.sets == 1000
    assert load_target("bears.toml").session.model.doubt is None


def test_the_same_counts_in_other_years_are_not_taken_for_the_saved_fit(folder):
    line = "fit census bears.csv --seed 1 --save bears.toml"
    (folder / "bears.csv").write_text(COUNTS)
    endling(line)
    (folder / "bears.csv").write_text(COUNTS.replace("\n20", "\n19"))
    assert "already holds other work" in endling(line, status=2).err


def test_a_forecast_says_that_it_raised_the_paths(folder):
    (folder / "bears.csv").write_text(COUNTS)
    endling("fit census bears.csv --paths 500 --save bears.toml")
    assert "paths went from 500 to 100,000" in endling("fit bears.toml --doubt --save new").err
