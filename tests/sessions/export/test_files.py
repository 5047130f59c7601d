import csv
from pathlib import Path

import pytest
from commanding import QUICK, endling, report, times

from endling.sessions.export import figure_files, tidy

pytestmark = pytest.mark.usefixtures("folder")


def rows_of(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_runs_tables_hold_its_numbers():
    written = times(f"run {QUICK} --paths 500 --save s")
    found = report("run s")
    endling("export s --times t.csv --summary u.csv")
    assert Path("t.csv").read_bytes() == written
    last = {(r["quantity"], r["statistic"]): r for r in rows_of("u.csv") if r["time"] == "20.0"}
    assert float(last["N", "mean"]["value"]) == found["mean"]["N"][-1]
    for end, value in found["p_extinct"].items():
        assert float(last["risk", "share"][end]) == pytest.approx(value)
    Path("s.npz").unlink()
    assert "no checkpoint" in endling("export s --times t.csv").err
    assert Path("t.csv").read_bytes() == written


def test_a_sweeps_table_has_a_row_for_each_measure_at_each_point():
    found = report(f"sweep {QUICK} --paths 300 --vary K=5,9 --save s")
    endling("export s --summary u.csv")
    risks = [row for row in rows_of("u.csv") if row["measure"] == "p_extinct"]
    assert [float(row["value"]) for row in risks] == [
        p["p_extinct"]["value"] for p in found["points"]
    ]
    assert [row["K"] for row in risks] == ["5.0", "9.0"]


@pytest.mark.parametrize(
    ("command", "labels"),
    [
        (f"run {QUICK}", ["probability of survival", "95% interval", "exact", "final population"]),
        (f"sweep {QUICK} --vary K=5,9", ["probability of extinction by t = 20", "95% interval"]),
        (f"sweep {QUICK} --vary K=5,9 --vary alpha=1,2", ["alpha", "intervals are within"]),
    ],
    ids=["run", "curve", "heat map"],
)
def test_figures_have_labelled_axes_and_intervals(command, labels):
    pytest.importorskip("matplotlib")
    endling(f"{command} --paths 300 --save s")
    endling("export s --plot f.svg")
    assert all(label in Path("f.svg").read_text() for label in labels)
    assert "mathdefault" not in Path("f.svg").read_text()


def test_a_fit_is_exported_with_its_observations():
    pytest.importorskip("matplotlib")
    Path("n.csv").write_text("year,N\n2000,50\n2001,44\n2002,47\n2004,39\n2005,41\n2006,33\n")
    found = report("fit census n.csv --free mu --free sigma2 --seed 1 --save s")
    for name, mark in (("f.png", b"\x89PNG"), ("f.pdf", b"%PDF")):
        endling(f"export s --summary u.csv --plot {name}")
        assert Path(name).read_bytes().startswith(mark)
    rows = rows_of("u.csv")
    assert float(rows[0]["low"]) == found["parameters"]["mu"]["low"]
    assert [float(r["value"]) for r in rows if r["kind"] == "observed"] == [50, 44, 47, 39, 41, 33]


def test_bad_requests_write_nothing(monkeypatch):
    endling(f"run {QUICK} --paths 300 --save s")
    assert "--summary" in endling("export s", status=2).err
    assert ".svg" in endling("export s --times t.csv --plot f.gif", status=2).err
    assert "in use" in endling("export s --times s.npz", status=2).err
    assert "holds no 'fit'" in endling("export s --summary u.csv --what fit", status=2).err
    monkeypatch.setattr(figure_files, "find_spec", lambda _: None)
    assert "[plots]" in endling("export s --plot f.png", status=2).err
    assert sorted(each.name for each in Path().iterdir()) == ["s.npz", "s.toml"]


def test_a_name_stays_text_in_a_spreadsheet():
    tidy.write_table(Path("t.csv"), {"=name": ["=1+1", "\x1b[31m"], "value": [-1.5, float("nan")]})
    assert Path("t.csv").read_text() == "'=name,value\n'=1+1,-1.5\n\\x1b[31m,\n"
