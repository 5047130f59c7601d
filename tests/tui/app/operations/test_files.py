import contextlib
from pathlib import Path

import pytest

from endling.engine.model.catalogue import builtin_text
from endling.sessions.storage.session_file import render
from endling.sessions.storage.targets import load_target
from endling.sessions.workers.messages import Change, Notice, Save, Saved, Stop
from endling.sessions.workers.questions import Answer, ExportOrder


def saved_session(name):
    session = load_target("sir").session.changed({"gamma": 0.25}, {"seed": 1})
    result = {"status": "paused", "progress": 0.4, "p_extinct": {"value": 0.3}}
    Path(name).write_text(render(session, result, {}))
    return str(Path(name).absolute())


@pytest.fixture
def editor(tmp_path, monkeypatch):
    """Sets what the next run of $EDITOR does, as a sed script."""
    monkeypatch.setattr("textual.app.App.suspend", lambda app: contextlib.nullcontext())
    return lambda script: monkeypatch.setenv("EDITOR", f"sed -i.old '{script}'")


async def test_the_model_picker_previews_and_runs_a_preset(opened):
    async with opened(size=(120, 40)) as user:
        await user.press("m", *"coexist")
        assert "Species that compete" in user.screen
        await user.press("enter")
        assert user.worker.heard(Change)[0].session.model.fixed["b_1"] == 3


async def test_opening_previews_a_session_and_stops_this_one_first(opened):
    async with opened(size=(120, 40)) as user:
        path = saved_session("flu.toml")
        await user.press("o")
        assert "paused 40%" in user.screen and "gamma=0.25" in user.screen
        await user.press("enter")
        assert len(user.workers) == 1
        await user.let_stop("/old.toml")
        assert user.workers[1].start.opening.source == path
        assert "gamma" in user.screen


async def test_the_picker_renames_a_session_and_deletes_one_only_when_told_twice(opened):
    async with opened() as user:
        saved_session("kept.toml")
        text = Path(saved_session("flu.toml")).read_text()
        await user.press("o", *"flu", "ctrl+r", *"kept", "enter")
        assert "kept holds other work" in user.screen
        await user.press("escape", "o", *"flu", "ctrl+r", *"winter", "enter")
        assert "Renamed to winter.toml" in user.screen
        assert Path("winter.toml").read_text() == text and not Path("flu.toml").exists()
        await user.press(*"winter", "ctrl+d", "enter", "n")
        assert Path("winter.toml").exists()
        await user.press(*"winter", "ctrl+d", "y")
        assert "Deleted winter.toml" in user.screen and "kept.toml" in user.screen
        assert [each.name for each in Path().glob("*.toml")] == ["kept.toml"]


async def test_the_open_session_is_renamed_by_its_worker_and_cannot_be_deleted(opened):
    old = saved_session("flu.toml")
    async with opened(old) as user:
        await user.press("o", "ctrl+d")
        assert "This session is open" in user.screen
        await user.press("ctrl+r", *"winter", "enter")
        (asked,) = user.worker.heard(Save)
        Path(asked.path).write_text(Path(old).read_text())
        await user.tell(Saved(asked.path))
        assert "Renamed to winter.toml" in user.screen and not Path(old).exists()


async def test_a_file_that_cannot_be_opened_is_refused_while_the_run_goes_on(opened):
    async with opened() as user:
        Path("bad.toml").write_text("[variables\n")
        await user.press("o", *"bad.toml", "enter")
        assert "not valid TOML" in user.screen
        assert not user.worker.heard()


async def test_saving_over_other_work_asks_first(opened, tmp_path):
    async with opened() as user:
        await user.press("s", *"mine", "enter")
        await user.tell(Saved(None, "taken", taken=True))
        assert "mine.toml holds other work" in user.screen
        await user.press("y")
        path = str(tmp_path / "mine.toml")
        assert user.worker.heard(Save) == [Save(path), Save(path, force=True)]
        await user.tell(Saved(path))
        assert "Saved as mine.toml" in user.screen


async def test_an_unwritable_name_is_explained_in_the_form(opened):
    async with opened() as user:
        await user.press("s", *"no/such/folder/x", "enter")
        assert user.app.screen.problem and not user.worker.heard()


async def test_export_saves_first_and_asks_before_replacing_a_file(opened, tmp_path):
    async with opened() as user:
        Path("a.csv").touch()
        await user.press("x", *"a.csv", "down", "backspace", "down", "backspace", "enter")
        assert "Already there: a.csv" in user.screen
        await user.press("y")
        await user.tell(Saved("/s.toml"))
        order = ExportOrder("/s.toml", {"summary": str(tmp_path / "a.csv")}, "run")
        assert user.analyses[-1].heard() == [order]
        user.analyses[-1].send(Answer(["The run is 50% done."]))
        await user.settle()
        assert "Wrote a.csv" in user.screen and "50% done" in user.screen


async def test_a_wrong_panel_reopens_the_export_form_with_the_list_of_them(opened, tmp_path):
    async with opened() as user:
        await user.press("x", "backspace", "down", *"f.svg", "down", "backspace")
        await user.press("down", "down", *"rusk", "enter")
        await user.tell(Saved("/s.toml"))
        order = ExportOrder("/s.toml", {"plot": str(tmp_path / "f.svg")}, "run", "rusk")
        assert user.analyses[-1].heard() == [order]
        user.analyses[-1].send(Answer(error="panel: Give a letter or a name: a paths-N, b risk."))
        await user.settle()
        assert all(each in user.screen for each in ("Export the run", "f.svg", "rusk", "b risk"))


async def test_an_edit_with_an_error_leaves_the_last_good_model_and_can_be_mended(opened, editor):
    async with opened("sir", size=(160, 40), paths=77) as user:
        editor("s/gamma \\* I/gama * I * 2/")
        await user.press("e")
        assert "Did you mean 'gamma'?" in user.screen
        assert not user.worker.heard(Change)
        editor("s/gama/gamma/")
        await user.press("e")
        session = user.worker.heard(Change)[0].session
        assert session.model.table["events"]["recovery"]["rate"] == "gamma * I * 2"
        assert session.settings.paths == 77


async def test_the_users_own_file_is_reloaded_when_it_changes(opened, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(builtin_text("sir"))
    async with opened(str(file)) as user:
        file.write_text(builtin_text("sir").replace("until = 50", "until = 7"))
        user.app.editor.check()
        assert user.worker.heard(Change)[0].session.settings.until == 7
    assert file.exists()


async def test_a_missing_editor_is_named(opened, monkeypatch):
    monkeypatch.setenv("EDITOR", "no-such-editor")
    async with opened() as user:
        await user.press("e")
        assert "'no-such-editor' cannot be run" in user.screen


async def test_quit_waits_for_the_save(opened):
    async with opened() as user:
        await user.show()
        await user.press("q")
        assert "saving" in user.screen and user.app.return_value is None
        await user.let_stop("/my work.toml")
    assert user.app.return_value.status == 0
    assert "endling '/my work.toml'" in user.app.return_value.text


async def test_quit_keeps_the_worker_while_its_results_cannot_be_saved(opened):
    async with opened() as user:
        await user.show()
        await user.press("q")
        await user.tell(Saved("/s.toml", "No space left on device"))
        assert "No space left" in user.screen and "save elsewhere" in user.screen
        assert not user.worker.heard(Stop)


async def test_detach_sends_no_stop_and_gives_the_command_to_come_back(opened):
    async with opened() as user:
        await user.show(path="/s.toml")
        await user.press("d")
    assert not user.worker.heard() and user.worker.closed
    assert user.app.return_value.text.endswith("endling /s.toml")


async def test_a_worker_that_refuses_to_start_ends_the_app_as_bad_input(opened):
    async with opened() as user:
        user.worker.send(Notice("device: JAX sees no GPU here.", "error"))
        user.worker.die()
        await user.settle()
    assert user.app.return_value.status == 2 and "no GPU" in user.app.return_value.text


async def test_a_dead_worker_is_replaced_from_its_checkpoint(opened):
    async with opened() as user:
        path = saved_session("flu.toml")
        await user.show(path=path)
        user.worker.die()
        await user.settle()
        assert "The worker has died" in user.screen
        await user.press("enter")
        assert user.workers[1].start.opening.source == path
        await user.show()
        assert "running" in user.screen
