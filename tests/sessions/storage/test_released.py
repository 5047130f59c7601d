"""Sessions saved by commit 96283e3, each finished one beside the JSON that it then printed."""

import json
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from commanding import endling, report, times

from endling.engine.ensemble.ensemble import Ensemble

pytestmark = pytest.mark.usefixtures("folder")

OWN = Path(__file__).parents[2] / "released" / "format-1"
CORRECTED = {"ode", "tau", "diffusion", "hybrid"}


def copied(name, source=OWN):
    for ending in (".toml", ".npz"):
        shutil.copyfile(source / f"{name}{ending}", f"s{ending}")
    return files("s")


def files(stem):
    return [Path(f"{stem}{ending}").read_bytes() for ending in (".toml", ".npz")]


def assert_as_printed(found, printed):
    if isinstance(printed, dict):
        gained = {"exact"} if printed.get("exact", {}) is None else set()  # by the master equation
        for key in printed.keys() - {"session", "compile_seconds", *gained}:
            assert_as_printed(found[key], printed[key])
    elif isinstance(printed, list):
        for pair in zip(found, printed, strict=True):
            assert_as_printed(*pair)
    else:
        assert found == (pytest.approx(printed, rel=1e-9) if type(printed) is float else printed)


def assert_opens_as_saved(name, source, doubted, monkeypatch):
    before = copied(name, source)
    monkeypatch.delattr(Ensemble, "hand_out")  # so nothing can be computed
    found = report("run s")
    assert_as_printed(found, json.loads((source / f"{name}.json").read_text()))
    assert ["--again" in each for each in found["warnings"]] == [True] * doubted
    assert ("--again" in endling("export s --times t.csv --summary m.csv").err) == doubted
    paths = sum(each["paths"] for each in found.get("points", [found]))
    assert len(Path("t.csv").read_text().splitlines()) == 1 + paths
    assert files("s") == before
    assert not list(Path().glob("s.earlier*"))


@pytest.mark.parametrize("name", sorted(path.stem for path in OWN.glob("*.json")))
def test_a_finished_result_opens_as_it_was_saved(name, monkeypatch):
    doubted = name in CORRECTED | {"precise", "sweep", "stages", "debt"}
    assert_opens_as_saved(name, OWN, doubted, monkeypatch)


@pytest.mark.parametrize("name", ["ssa", "ladder", "steps", "sweep", *sorted(CORRECTED)])
def test_so_does_each_that_was_published_with_the_release(name, outside, monkeypatch):
    assert_opens_as_saved(name, outside("released/format-1"), name in CORRECTED, monkeypatch)


def test_the_published_fit_and_paused_run_open_too(outside):
    source = outside("released/format-1")
    before = copied("fit", source)
    endling("export s --summary fit.csv")
    mu = json.loads((source / "fit.json").read_text())["parameters"]["mu"]["value"]
    assert f"{mu:.8f}"[:-1] in Path("fit.csv").read_text()
    assert files("s") == before
    copied("paused", source)
    found = report("run s")
    assert (found["status"], found["warnings"]) == ("finished", [])
    assert found["seconds"] > json.loads((source / "paused.json").read_text())["seconds"]


@pytest.mark.parametrize("method", ["ssa", "thinning", "steps"])
def test_a_paused_run_carries_on_where_its_paths_are_the_same(method):
    copied(f"paused-{method}")
    saved = tomllib.loads(Path("s.toml").read_text())
    assert "done" in endling("export s --summary m.csv").err and saved["result"]["events"] > 0
    other_jax = saved["made_with"]["jax"] != version("jax")
    warnings = report("run s --times on.csv")["warnings"]
    assert [f"with JAX {version('jax')}" in each for each in warnings] == [True] * other_jax
    assert not list(Path().glob("s.earlier*"))
    Path("s.npz").unlink()
    fresh, carried = (
        each.decode().split() for each in (times("run s"), Path("on.csv").read_bytes())
    )
    assert [row.split(",")[1] for row in fresh] == [row.split(",")[1] for row in carried]


@pytest.mark.parametrize(
    ("name", "options"),
    [("paused-diffusion", ""), ("diffusion", "--paths 50"), ("diffusion", "--again")],
)
def test_old_paths_are_kept_aside_and_never_added_to(name, options):
    before = copied(name)
    said = endling(f"run s {options} --times new.csv").err
    assert said.count("starts afresh") == said.count("kept as s.earlier.toml") == 1
    assert files("s.earlier") == before
    assert tomllib.loads(Path("s.toml").read_text())["made_with"]["methods"] == {"diffusion": 2}
    assert not any("earlier" in each or "afresh" in each for each in report("run s")["warnings"])
    Path("s.npz").unlink()
    assert times("run s") == Path("new.csv").read_bytes()


def test_an_old_sweep_is_not_mixed_with_new_points():
    before = copied("sweep")
    points = report("sweep s --vary sigma=1,2,3")["points"]
    assert all(each["step_error"] for each in points)
    assert files("s") == before


@pytest.mark.parametrize(
    ("name", "key", "right"),
    [("stages", "mean", {"N_1": [1, 1, 2], "N_2": [2, 2, 1]}), ("debt", "extinct", 40)],
)
def test_a_model_that_was_misread_can_be_run_again(name, key, right):
    copied(name)
    assert report("run s")[key] != right
    assert report("run s --again")[key] == right


def test_an_old_result_with_no_checkpoint_is_not_written_over():
    before = copied("diffusion")
    Path("s.npz").unlink()
    assert "a newer method that draws other paths" in endling("run s").err
    assert Path("s.earlier.toml").read_bytes() == before[0]


def test_an_edit_that_the_old_fingerprint_missed_is_seen():
    copied("litters")
    assert report("run s")["extinct"] == 0
    Path("s.toml").write_text(
        Path("s.toml").read_text().replace("N = 5", "N = { value = 5, count = false }")
    )
    assert report("run s")["extinct"] == 40
