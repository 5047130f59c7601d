import csv
import itertools
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from commanding import QUICK, endling, report
from scipy import stats

pytest.importorskip("matplotlib")

from matplotlib.figure import Figure
from matplotlib.text import Text

from endling import api
from endling.errors import InputError
from endling.sessions.export.page import write_plate
from endling.sessions.export.panels import Panel, Plate, label_axes
from endling.sessions.storage.session_file import render
from endling.sessions.storage.stored import read_stored

pytestmark = pytest.mark.usefixtures("folder")

COUNTS = [60, 66, 58, 71, 64, 55, 59, 48, 52, 47, 40]


@pytest.fixture(scope="module")
def census(tmp_path_factory):
    """A fitted session that has been run, and what the two commands reported."""
    folder = tmp_path_factory.mktemp("census")
    rows = "".join(f"{year},{count}\n" for year, count in enumerate(COUNTS, 2010))
    (folder / "n.csv").write_text(f"year,N\n{rows}")
    options = f"--set threshold=15 --until 20 --paths 2000 --seed 1 --save {folder}/unrun.toml"
    fitted = report(f"fit census {folder}/n.csv {options}")
    shutil.copy(folder / "unrun.toml", folder / "s.toml")
    return folder, fitted, report(f"run {folder}/s.toml")


@pytest.fixture
def drawn(monkeypatch):
    """Each figure that is saved."""
    figures, save = [], Figure.savefig

    def kept(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", kept)
    return figures


def words(name):
    """What an SVG file has as text."""
    texts = ElementTree.parse(name).iter("{http://www.w3.org/2000/svg}text")
    return " ".join(each.text or "" for each in texts)


def labelled(axes, label):
    (found,) = (each for each in (*axes.lines, *axes.collections) if each.get_label() == label)
    return found


def ends_at(band, x):
    corners = band.get_paths()[0].vertices
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return heights.min(), heights.max()


def test_a_census_has_its_counts_and_then_its_forecast_on_its_own_years(census, drawn):
    folder, fitted, _ = census
    assert "a paths-N, b risk" in endling(f"export {folder}/unrun.toml --plot f.svg").out
    paths, risk, _ = drawn[0].axes
    assert labelled(paths, "observed").get_xydata().tolist() == [
        *map(list, enumerate(COUNTS, 2010))
    ]
    assert labelled(paths, "threshold (15)").get_ydata()[0] == 15
    median, band = labelled(paths, "median"), labelled(paths, "5% to 95% of paths")
    assert median.get_xydata()[0].tolist() == [2020, 40] and median.get_xdata()[-1] == 2040
    # Over a twentieth have stopped at the threshold, and the top is that of a Brownian motion.
    low, high = ends_at(band, 2040)
    mu, sd = 20 * fitted["best"]["mu"], math.sqrt(20 * fitted["best"]["sigma2"])
    error = sd * math.sqrt(0.05 * 0.95 / 2000) / stats.norm.pdf(stats.norm.ppf(0.95))
    assert low == pytest.approx(15, rel=0.02)
    assert abs(math.log(high / 40) - stats.norm.ppf(0.95, mu, sd)) < 4 * error
    assert paths.get_ylim()[0] < 15 and max(high, *COUNTS) < paths.get_ylim()[1]
    doubt = ends_at(labelled(risk, "parameter doubt, 95%"), 2040)
    assert doubt == pytest.approx(
        (fitted["p_extinct"]["low"], fitted["p_extinct"]["high"]), abs=0.01
    )
    assert all(
        each in words("f.svg") for each in ("N <= 15", "Horizon 2040", "2,000 paths", "seed 1")
    )
    assert "keeps its last state" in words("f.svg")


def test_a_path_is_drawn_only_until_it_dies(census, drawn):
    endling(f"export {census[0]}/s.toml --plot f.svg --panel a --times t.csv")
    with Path("t.csv").open() as file:
        first = list(itertools.islice(csv.DictReader(file), 4))
    deaths = [2020 + float(row["time"]) for row in first if row["outcome"] == "extinct"]
    (axes,) = drawn[0].axes
    assert deaths and labelled(axes, "extinction").get_xdata() == pytest.approx(deaths)
    ends = [each.get_xdata()[-1] for each in axes.lines if each.get_linewidth() == 0.5]
    assert [each for each in ends if 2020 < each < 2040] == pytest.approx(deaths)


def test_a_panel_is_chosen_by_letter_or_by_name_and_has_its_own_caption(census, drawn):
    folder, _, found = census
    endling(f"export {folder}/s.toml --plot letter.svg --panel C --thresholds t.csv")
    assert api.export(folder / "s.toml", plot="name.svg", panel="threshold").panels == (
        "threshold",
    )
    assert Path("letter.svg").read_bytes() == Path("name.svg").read_bytes()
    text, (axes,) = words("name.svg"), drawn[0].axes
    assert "N <= 15" in text and "each threshold" in text and "median" not in text
    assert drawn[0].get_figwidth() == 3.5
    with Path("t.csv").open() as file:
        table = [[float(row["level"]), float(row["value"])] for row in csv.DictReader(file)]
    assert labelled(axes, "estimate").get_xydata().tolist() == table
    assert table[0] == [15, found["p_extinct"]["value"]]


def test_a_wrong_panel_lists_the_others_and_writes_nothing(census):
    line = f"export {census[0]}/s.toml --summary u.csv --panel rusk"
    assert "--plot" in endling(line, status=2).err
    error = endling(f"{line} --plot f.png", status=2).err
    assert "a paths-N, b risk, c threshold, d times, e sizes; on request, survival" in error
    assert not list(Path().iterdir())


def test_a_caption_can_go_to_a_file_of_its_own(census):
    endling(f"export {census[0]}/s.toml --plot f.svg --panel times --panel b --caption c.txt")
    caption = Path("c.txt").read_text(encoding="utf-8")
    assert re.search(r"N <= 15.*\(a\) When paths.*\(b\) The cumulative risk", caption, re.S)
    assert "N <= 15" not in words("f.svg")


def test_a_sweep_of_the_threshold_gives_its_range_and_the_doubt(census, drawn):
    found = report(f"sweep {census[0]}/unrun.toml --vary threshold=15,30 --paths 300 --save w")
    endling("export w --plot f.svg --thresholds t.csv")
    assert "N <= threshold, where threshold = 15 to 30" in words("f.svg")
    assert "300 paths a point" in words("f.svg")
    low, high = ends_at(labelled(drawn[0].axes[0], "parameter doubt, 95%"), 15)
    assert (low, high) == pytest.approx([census[1]["p_extinct"][k] for k in ("low", "high")])
    with Path("t.csv").open() as file:
        own = [row for row in csv.DictReader(file) if row["threshold"] == row["level"]]
    assert [float(row["value"]) for row in own] == [
        p["p_extinct"]["value"] for p in found["points"]
    ]


def test_an_unfinished_run_says_so_and_counts_only_the_paths_that_it_rests_on():
    found = report(f"run {QUICK} --paths 50000000 --for 0.05 --save s")
    endling("export s --plot f.svg --panel risk")
    counted = f"the first {found['counted']:,} of" if found["counted"] else "none of its"
    assert re.search(f"unfinished: [a-z ]*{counted} 50,000,000 paths", words("f.svg"))


def awkward(axes):
    for number, name in enumerate(["θ costs $5 or $6", "a_very_long_name_" * 6, "\x1b[31m"]):
        axes.plot([1e-7, 2e-7], [1e12 * number, 3e12], label=name)
    label_axes(axes, "long words " * 12, "the_name_of_a_variable_" * 3)
    return "Some words. " * 20


@pytest.mark.parametrize("count", [pytest.param(1, marks=pytest.mark.long), 3])
def test_nothing_is_cut_off_or_covered(count, drawn):
    plate = Plate("$x^2$ " * 30, [Panel("p", awkward)] * count, ["N" * 300], ["Take care."])
    write_plate(Path("f.png"), plate, pytest.fail)
    (figure,) = drawn
    legends = [axes.get_legend().get_window_extent() for axes in figure.axes]
    panels = [axes.get_window_extent() for axes in figure.axes]
    labels = [side.label for axes in figure.axes for side in (axes.xaxis, axes.yaxis)]
    texts = [each.get_window_extent() for each in (*figure.texts, *labels)]
    whole = figure.get_tightbbox()
    assert (whole.min >= 0).all() and (whole.max <= figure.get_size_inches()).all()
    for one, other in itertools.combinations([*legends, *panels, *texts], 2):
        assert not one.fully_overlaps(other)
    assert min(each.get_size() for each in figure.findobj(Text) if each.get_text()) >= 7
    assert figure.texts[-1].get_text() == "Warning: Take care."


def test_text_stays_text_and_a_missing_letter_is_reported():
    plate, said = Plate("种 $θ$", [Panel("p", awkward)], []), []
    for name in ("f.svg", "f.pdf"):
        write_plate(Path(name), plate, said.append)
    assert "种 $θ$" in words("f.svg") and "θ costs $5 or $6" in words("f.svg")
    assert b"/FontFile2" in Path("f.pdf").read_bytes()
    assert len(said) == 1 and "lacks 种" in said[0]


def test_a_letter_comes_before_a_name_and_a_kind_gives_all_of_its_panels():
    names = ["paths-b", "paths-B", "paths-X[i, j]", "risk"]
    plate = Plate("", [Panel(name, awkward) for name in names], [], absent={"times": "None died."})

    def chosen(wanted):
        return [each.name for each in plate.chosen(wanted).panels]

    assert chosen("b") == chosen("B") == ["paths-B"] and chosen("paths-b") == ["paths-b"]
    assert chosen("paths") == names[:3] and chosen("X[i, j]") == [names[2]]
    assert chosen("RISK, a") == ["risk", "paths-b"]
    with pytest.raises(InputError, match=r"None died\. Give a letter or a name: a paths-b"):
        chosen("times")


def test_scenarios_are_exported_by_default_and_told_apart_in_a_runs_figure(drawn):
    endling(f"compare {QUICK} --paths 300 --scenario '_small: K=5' --save s --summary own.csv")
    endling("export s --summary u.csv")
    assert Path("u.csv").read_bytes() == Path("own.csv").read_bytes()
    endling("export s --what run --plot f.svg --panel scenarios")
    names = [each.get_text() for each in drawn[0].axes[0].get_legend().get_texts()]
    assert len(set(names)) == 2 and "_small" in names
    assert "K = 5" in words("f.svg")


def test_pins_leave_the_run_as_what_a_session_exports():
    endling(f"run {QUICK} --paths 300 --save s")
    endling("export s --summary before.csv")
    session = read_stored(Path("s.toml")).session
    pins = [replace(session.changed({"K": k}).as_pin, label=f"K = {k}") for k in (20, 5)]
    Path("s.toml").write_text(render(replace(session, pins=tuple(pins)), {}, {}))
    endling("export s --summary after.csv")
    assert Path("after.csv").read_bytes() == Path("before.csv").read_bytes()
