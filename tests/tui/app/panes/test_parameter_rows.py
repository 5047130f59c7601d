import pytest

from endling.engine.model.catalogue import builtin_names
from endling.errors import InputError
from endling.sessions.request import Request
from endling.tui.app.panes.parameter_rows import rows_of
from endling.tui.app.panes.row_changes import nudged, typed


def session_of(model, **settings):
    return Request(model, settings=settings).open().session


def row_of(session, name):
    return next(each for each in rows_of(session) if each.name == name)


def nudge(session, name, *steps):
    anchor = row_of(session, name).value
    for step in steps:
        session = nudged(session, row_of(session, name), step, anchor)
    return session


@pytest.mark.parametrize("model", builtin_names())
def test_every_row_is_nudged_to_something_that_runs_or_says_why_not(model):
    session = session_of(model)
    moved = 0
    for row in rows_of(session):
        for step in (1, -1):
            try:
                changed = nudged(session, row, step, row.value)
            except InputError:
                continue
            assert changed.described() != session.described()
            moved += 1
    assert moved > sum(row.section != "run" for row in rows_of(session))


def test_nudges_land_exactly_on_zero_and_cross_it():
    session = nudge(session_of("theta-logistic"), "theta", *[1] * 5)
    assert session.model.fixed["theta"] == 0
    assert nudge(session, "theta", 1).model.fixed["theta"] == 0.1


def test_counts_and_index_sizes_move_by_whole_numbers():
    assert nudge(session_of("sir"), "I", 1).model.fixed["I"] == 2
    assert len(nudge(session_of("islands"), "I", 1).model.variables) == 6


def test_a_nudge_stops_at_the_end_of_the_range():
    session = nudge(session_of("theta-logistic"), "K", -10)
    assert session.model.fixed["K"] == 1
    with pytest.raises(InputError, match="end of its range"):
        nudge(session, "K", -1)


def test_settings_move_between_round_numbers():
    session = session_of("sir", paths=3000)
    paths = [
        nudge(session, "paths", *steps).settings.paths
        for steps in ([1], [1, 1], [-1], [-1, -1], [-1] * 3)
    ]
    assert paths == [5000, 10_000, 2000, 1000, 500]


def test_a_method_that_cannot_run_the_model_is_passed_over():
    assert nudge(session_of("sir"), "method", 1).plan.method == "tau"


def test_a_uniform_draw_is_scaled():
    assert row_of(nudge(session_of("eradication"), "p", 1), "p").text == "uniform(0.0396, 0.106)"


@pytest.mark.parametrize(
    ("model", "text", "rule"),
    [
        ("sir", "2", "I <= 2"),
        ("sir", "S < 100", "S < 100"),
        ("island-richness", "3", "S <= 3"),
        ("census", "5", "N <= threshold"),
    ],
)
def test_a_typed_number_is_the_threshold_and_other_text_is_the_rule(model, text, rule):
    session = session_of(model)
    changed = typed(session, row_of(session, "extinct"), text).model
    assert changed.table["extinct"] == rule
    assert changed.fixed.get("threshold", 5) == 5


def test_every_run_setting_has_a_row_that_sets_it():
    session = session_of("theta-logistic", until="inf")
    assert {row.name for row in rows_of(session)} >= vars(session.settings).keys() - {"doubt"}
    for name in ("window", "ceiling"):
        assert getattr(typed(session, row_of(session, name), "250").settings, name) == 250
