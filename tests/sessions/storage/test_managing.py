import errno
import os
import sys
from pathlib import Path

import pytest
from commanding import QUICK, endling, report
from rich.cells import cell_len

from endling.sessions.storage import locations, managing
from endling.sessions.storage.lock import Lock

pytestmark = pytest.mark.usefixtures("folder")

FAULTY = """
[parameters]
b = 1
[variables]
N = 3
[events.birth]
rate = "b * (4.5 - N)"
change = { N = 1 }
"""


def pair(stem):
    return [Path(f"{stem}.{end}").read_bytes() for end in ("toml", "npz")]


def saved(stem, more=""):
    endling(f"run {QUICK} --paths 300 {more} --save {stem}")
    return pair(stem)


def listed():
    return [each["session"] for each in report("list")["sessions"]]


def test_a_renamed_session_keeps_its_bytes_its_folder_and_its_place_in_the_list():
    Path("far").mkdir()
    before = saved("far/a")
    saved("later")
    endling("rename far/a v1.2")
    assert pair("far/v1.2") == before
    assert listed() == ["later.toml", "far/v1.2.toml"]
    endling("rename far/v1.2 .")
    assert pair("v1.2") == before and not list(Path("far").iterdir())


def test_an_unnamed_session_that_is_renamed_comes_to_this_folder():
    endling(f"run {QUICK} --paths 300")
    endling(f"rename {listed()[0]} mine")
    assert listed() == ["mine.toml"] and not list(locations.sessions_folder().iterdir())


def test_a_rename_replaces_a_session_only_by_force_and_a_model_file_never():
    a, b = saved("a"), saved("b", "--set K=7")
    Path("m.toml").write_text(FAULTY)
    assert "--force" in endling("rename a b", status=2).err
    assert "is no session" in endling("rename a m --force", status=2).err
    endling("rename a a")
    assert (pair("a"), pair("b"), Path("m.toml").read_text()) == (a, b, FAULTY)
    Path("a.npz").unlink()
    endling("rename a b --force")
    assert Path("b.toml").read_bytes() == a[0] and not Path("b.npz").exists()


def test_a_rename_onto_a_full_disk_loses_nothing(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = saved("a")
    monkeypatch.setattr(managing.shutil, "copyfileobj", full)
    assert "No space" in endling("rename a b", status=2).err
    assert pair("a") == before and not list(Path().glob("*b.*"))


def test_nothing_is_deleted_if_one_name_is_a_model_file_or_in_use():
    saved("a"), saved("b")
    Path("m.toml").write_text(FAULTY)
    assert "not a session" in endling("delete a m", status=2).err
    assert "Did you mean 'a.toml'" in endling("delete aa.toml", status=2).err
    lock = Lock(Path("b.toml"))
    for line in ("delete a b", "rename b c"):
        assert "endling stop b.toml" in endling(line, status=2).err
    lock.release()
    assert listed() == ["b.toml", "a.toml"]
    Path("b.toml").write_text("format = 1\n[damaged")
    endling("delete a a.toml b")
    assert [each.name for each in Path().glob("?.*")] == ["m.toml"]
    assert not list(locations.known_folder().iterdir())


def test_deleting_the_unnamed_sessions_asks_at_a_terminal_and_spares_the_named(monkeypatch):
    saved("a")
    endling(f"run {QUICK} --paths 300")
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("typer.confirm", lambda *_, **__: sys.exit(1))
    endling("delete --unnamed", status=1)
    assert len(listed()) == 2
    endling("delete --unnamed --yes")
    assert listed() == ["a.toml"]


def test_a_failed_run_leaves_no_session_and_costs_none():
    Path("m.toml").write_text(FAULTY)
    before = saved("a")
    for more in ("", "--save b", "--save a --force"):
        assert "birth" in endling(f"run m.toml --paths 300 {more}", status=1).err
    assert listed() == ["a.toml"] and pair("a") == before


def test_the_list_fits_its_screen_with_whole_names_and_the_newest_in_view(monkeypatch):
    saved("a")
    names = [f"{'種族' * (k % 3 * 9)}copy-{k}.toml" for k in range(30)]
    for k, name in enumerate(names):
        Path(name).write_text(Path("a.toml").read_text().replace("theta-logistic", "long " * 20))
        os.utime(name, (k, k))
    whole = endling("list").out
    assert max(map(cell_len, whole.splitlines())) <= 80
    assert all(name in whole.replace("\n", "") for name in names)
    monkeypatch.setattr("endling.tui.commands.sessions._screen", lambda: (80, 24))
    lines = endling("list").out.splitlines()
    assert len(lines) <= 22 and lines[1].startswith("a.toml")
    left = sum(name not in "".join(lines) for name in names)
    assert f"and {left} older: endling list --all" in lines
    assert endling("list --all").out == whole
