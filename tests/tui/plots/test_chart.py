import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from endling.tui.plots.chart import chart
from endling.tui.plots.layers import Band, Bars, Curve, Marks
from endling.tui.plots.picture import Frame, cropped, length
from endling.tui.plots.scales import PlotAxis, make_scale


def plain(picture):
    return "\n".join("".join(text for text, _ in line).rstrip() for line in picture)


def ticks(axis, values, most=5):
    return [label for _, label in make_scale(axis, [values], most).ticks]


def test_ticks_are_round_on_every_kind_of_axis():
    assert ticks(PlotAxis(include=(0,)), [3.3, 37.7]) == ["0", "10", "20", "30", "40"]
    assert ticks(PlotAxis(kind="log"), [0, 1, 1000]) == ["1", "10", "100", "1,000"]
    assert ticks(PlotAxis(kind="log10"), [-1, 2168]) == ["1", "1e500", "1e1000", "1e1500", "1e2000"]


def test_a_number_that_is_cut_short_is_marked():
    assert plain([cropped([("t = ", "dim"), ("9.32e14", "")], 10)]) == "t = 9.32e…"
    assert plain([cropped([("9.32e14", ""), ("    ", "")], 7)]) == "9.32e14"


def test_close_ticks_are_told_apart():
    labels = ticks(PlotAxis(), [1.000001, 1.000005])
    assert len(set(labels)) == len(labels) > 2
    assert "1" in ticks(PlotAxis(kind="log10"), [0, 1e-280])


@pytest.mark.parametrize("kind", ["linear", "log"])
@pytest.mark.parametrize("ascii", [False, True])
def test_a_level_curve_is_drawn_on_the_row_of_its_tick(kind, ascii):
    curve = Curve(np.array([0, 1.0]), np.array([100, 100.0]), "line0", "fine")
    y = PlotAxis(kind=kind, include=(0, 200) if kind == "linear" else (1, 1e4))
    rows = plain(chart([curve], PlotAxis(), y, Frame(40, 15, ascii))).splitlines()[:-2]
    (drawn,) = [row for row in rows if len(row) > 20]
    assert drawn.strip()[:4] in ("100┤", "100+")


def test_a_gap_in_the_data_is_a_gap_in_the_curve():
    x, y = np.arange(5.0), np.array([1, 1, np.nan, 1, 1])
    lines = plain(
        chart([Curve(x, y, "line0")], PlotAxis(), PlotAxis(), Frame(45, 9, True))
    ).splitlines()
    assert [len(row.split()) for row in lines if "*" in row] == [2]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.floats(), st.floats()), min_size=2, max_size=8),
    st.sampled_from(["linear", "log", "log10"]),
    st.builds(Frame, st.integers(0, 90), st.integers(0, 20), st.booleans(), st.booleans()),
)
def test_any_numbers_at_any_size_give_a_picture_that_fits(points, kind, frame):
    x, y = np.array(points).T
    layers = [
        Band(np.sort(x), y, y[::-1]),
        Bars(np.arange(len(y) + 1.0), y),
        Curve(x, y, "line0", tag="N"),
        Curve(y, x, "exact", "dashed", leads=False),
        Marks(x, y, "line1", interval=(x, y)),
    ]
    picture = chart(layers, PlotAxis("t"), PlotAxis("N", kind), frame)
    if frame.width >= 40 and frame.height >= 5:
        assert len(picture) == frame.height or "Too small" in plain(picture)
        assert max(map(length, picture)) <= frame.width


def test_what_leaves_a_scale_is_cut_at_its_edge_and_marked():
    x = np.arange(41.0)
    curve = Curve(x, np.where(x < 20, 1, 1000), "line0", "fine")
    up = PlotAxis(include=(0, 10), cuts=True)
    legend, top, *_ = plain(chart([curve], PlotAxis(), up, Frame(50, 14, True))).splitlines()
    assert legend == "^ off scale"
    assert top.split()[0] == "10+" and top.count("^") == 3 and top.count(".") <= 2


def test_an_axis_may_bring_its_own_ticks():
    axis = PlotAxis(ticks=lambda low, high, most: ([2020.5], ["July"]), tight=True)
    assert make_scale(axis, [[2020, 2021]], 5).ticks == ((0.5, "July"),)


def test_a_tag_does_not_sit_on_a_neighbouring_curve():
    x = np.linspace(0, 1, 50)
    layers = [
        Curve(x, 0 * x + 1, "line1", "fine", tag="top"),
        Curve(x, 0 * x + 0.9, "line0", "fine"),
    ]
    picture = chart(layers, PlotAxis(), PlotAxis(include=(0, 1)), Frame(40, 14))
    (row,) = (line for line in picture if "top" in plain([line]))
    assert not any(ink.startswith("line0") for _, ink in row)
