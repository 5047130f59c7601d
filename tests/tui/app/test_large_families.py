import numpy as np
import pytest

from endling.engine.ensemble.series import condensed
from endling.engine.model.reading import read_model
from endling.errors import InputError
from endling.sessions.session import Session
from endling.sessions.workers.messages import FindMembers, Replay
from endling.tui.app.panes.parameter_rows import rows_of
from endling.tui.app.panes.row_changes import nudged, typed

TABLE = {
    "indices": {"i": 10},
    "parameters": {
        "same[i]": 2,
        "listed[i]": [0.1 * k + 0.03 for k in range(10)],
        "formula[i]": "1 + i / 10",
        "apart[i]": 3,
        "apart[2]": 5,
        "drawn[i]": "normal(1, 0.1)",
    },
    "variables": {"N[i]": "2 * i"},
    "events": {"death[i]": {"rate": "same[i] * N[i]", "change": {"N[i]": -1}}},
}


def nudge(session, name, *steps):
    for step in steps:
        row = next(each for each in rows_of(session) if each.name == name)
        session = nudged(session, row, step, 2)
    return session


def members(session, name):
    return np.array([session.model.fixed[f"{name}_{k}"] for k in range(1, 11)])


@pytest.fixture(scope="module")
def session():
    return Session.of(read_model(TABLE, "m.toml"))


@pytest.mark.parametrize("name", ["same", "listed", "formula", "apart"])
def test_a_nudge_keeps_the_proportions_of_a_family_and_is_undone(session, name):
    assert members(nudge(session, name, 1), name) == pytest.approx(1.1 * members(session, name))
    back = nudge(session, name, 1, 1, -1, -1)
    assert members(back, name) == pytest.approx(members(session, name), rel=1e-14)


def test_counts_move_by_one_and_a_draw_is_scaled(session):
    assert members(nudge(session, "N", 1, 1, -1), "N").tolist() == list(range(3, 22, 2))
    entries = nudge(session, "drawn", 1, 1).model.table["parameters"]
    assert entries["drawn[i]"] == "1.21 * normal(1, 0.1)"
    assert nudge(session, "drawn", 1, -1).model.table == TABLE


def test_a_family_of_several_entries_is_not_half_set():
    parameters = {"a[1,i]": 1, "a[2,i]": 2, "same[i]": 1}
    session = Session.of(read_model(TABLE | {"parameters": parameters}, "m.toml"))
    with pytest.raises(InputError, match="several entries"):
        typed(session, rows_of(session)[0], "3")


def test_an_array_has_one_row_which_sets_it_and_scales_it():
    flow = "N[i] * (1 - sum(j, a[i,j] * N[j]))"
    table = {"indices": {"i": 40, "j": 40}, "variables": {"N[i]": 1}, "flows": {"N[i]": flow}}
    session = Session.of(read_model(table | {"parameters": {"a[i,j]": "i / j"}}, "m.toml"))
    row, start, *_ = rows_of(session)
    assert (row.name, row.shown, start.name) == ("a", "i / j", "N") and "40 by 40" in row.about
    for changed, total in [
        (typed(session, row, "2"), 80),
        (nudge(session, "a", 1), 1.1 * 4.278543),
    ]:
        assert changed.model.scope()(changed.model.flows["N_1"]) == pytest.approx(1 - total)


async def test_a_thousand_variables_are_a_few_rows_and_one_curve(opened, patches):
    async with opened(patches(1000), points=3) as user:
        await user.show()
        while user.app.client.snapshot is None:  # it is more than the socket holds at once
            await user.settle()
        for words in ("+r[i]     0.2 to 1.2", "+N[i]     10", "rare", "5% to 95% of 1,000"):
            assert words in user.screen
        await user.press("/", *"K[517]", "enter")
        assert "▸ K_517" in user.screen
        await user.press("+")
        assert "▸+K[i]" in user.screen and "K_5" not in user.screen
        await user.press("v", *"N_517", "enter")
        assert "│N_517 " in user.screen
        await user.pilot.resize_terminal(160, 48)
        await user.settle()
        assert "dN[i]/dt = r[i] * N[i]" in user.screen and "patch[i]: N[i] <= 1" in user.screen


async def test_a_member_that_the_snapshot_leaves_out_is_asked_for(opened, patches):
    async with opened(patches(70), points=3) as user:
        await user.show()
        model, whole = user.session.model, user.app.client.summary
        await user.show(summary=condensed(model, whole, []))
        await user.press("v", *"N_17", "enter", "down")
        assert user.worker.heard(FindMembers) == [FindMembers(("N_17",))]
        await user.show(summary=condensed(model, whole, ["N_17"]))
        assert "│N_17 " in user.screen and len(user.worker.heard(FindMembers)) == 1


async def test_a_family_is_set_plotted_beside_a_member_and_replayed(opened, patches):
    async with opened(patches(40), size=(120, 30), points=11) as user:
        await user.press("down", "down", "enter", "7", "enter")
        assert {user.session.model.fixed[f"K_{k}"] for k in range(1, 41)} == {7}
        await user.show()
        await user.press("v", "-", *"sum", "space", *"N_33", "space", "enter")
        assert "sum(N[i]), N_33 " in user.screen
        await user.press("v", *"N[i]", "enter")
        values = {f"N_{k}": np.array([0, k, 0.0]) for k in range(1, 41)}
        await user.tell(Replay(user.app.client.revision, 3, np.arange(3.0), values, False))
        assert "median member" in user.screen and "40┤" in user.screen
