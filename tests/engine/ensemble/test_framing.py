import numpy as np
import pytest
from running import model_of

from endling.engine.ensemble.framing import framing, threshold_of
from endling.engine.ensemble.series import Plotted

DATA, MEDIAN = np.linspace(40, 100, 7), np.linspace(100, 120, 5)
BAND = np.array([MEDIAN / 2, np.geomspace(100, 5000, 5)])


def test_the_data_keep_a_third_of_the_height_whatever_the_band_and_the_paths_do():
    found = framing([DATA], [MEDIAN], [20], [BAND], [100 * MEDIAN])
    assert (found.low, found.high, found.log) == (0, pytest.approx(300), False)


def test_a_path_stretches_the_scale_only_if_a_little_is_enough():
    paths = [1.5 * MEDIAN, 100 * MEDIAN]
    assert framing([], [MEDIAN], [], [1.25 * MEDIAN], paths).high == pytest.approx(180)


def test_a_median_that_outgrows_the_data_brings_a_log_scale_unless_that_is_refused():
    assert framing([DATA], [10 * MEDIAN], [20]).low == pytest.approx(20)
    assert framing([DATA], [10 * MEDIAN], [20]).log
    assert not framing([DATA - 40], [10 * MEDIAN]).log  # a count of zero would be lost
    assert framing([DATA], [10 * MEDIAN], [20], [BAND], log=False).high == 1200


def test_the_band_is_whole_where_the_median_has_died_out():
    assert framing([], [np.array([1.0, 0, 0])], [None], [BAND]).high == pytest.approx(5000)


@pytest.mark.parametrize("log", [None, False, True])
@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [5, 5], [-3, np.inf], [1e-300, 1e308]])
def test_any_values_give_a_finite_range(values, log):
    for found in (framing([values], [values], log=log), framing(paths=[values], log=log)):
        assert np.isfinite([found.low, found.high]).all() and found.low <= found.high


@pytest.mark.parametrize(
    ("rule", "shown", "level"),
    [
        ("I <= 2 * 3", Plotted.of("I"), 6),
        ("5 > I", Plotted.of("I"), 5),
        ("I <= 5", Plotted.of("S"), None),
        ("I <= 0", Plotted.of("I"), None),
        ("S < 2 or I < 3", Plotted.of("I"), 3),
        ("S < 2 and I < 3", Plotted.of("I"), None),
        ("I < S", Plotted.of("I"), None),
        ("I + S < 7", Plotted.of("I"), None),
        ("I + S < 7", Plotted("sum", ("S", "I"), "total"), 7),
    ],
)
def test_a_threshold_is_drawn_only_where_reaching_it_is_extinction(rule, shown, level):
    assert threshold_of(model_of("sir", extinct=rule), shown) == level
