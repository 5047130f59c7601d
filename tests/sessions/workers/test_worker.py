"""The worker as the app meets it. Most tests run it in a thread, to share compiled kernels."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
from commanding import report
from running import pinned
from viewers import Viewer, viewing

from endling.engine.ensemble.tally import Tally
from endling.sessions.request import Request
from endling.sessions.storage.lock import holder_of
from endling.sessions.storage.stored import read_stored
from endling.sessions.workers import messages as m
from endling.sessions.workers.link import Link

pytestmark = pytest.mark.usefixtures("folder")

RELEASED = Path(__file__).parents[2] / "released" / "format-1"


def start_of(target="theta-logistic", values=None, save=None, **settings):
    usual = {"until": 20, "paths": 600, "seed": 1} if target != "s" else {}
    return m.Start.of(Request(target, values or {}, usual | settings, save=save))


def test_a_nudge_leaves_a_sessions_back_end_and_going_back_returns_to_it():
    report("run theta-logistic --until 20 --paths 600 --seed 1 --backend xla --save s")
    with viewing(start_of("s")) as app:
        assert app.reaches("finished").backend == "xla"
        app.change(app.session.changed({"K": 12}))
        assert app.reaches("finished").backend == "native"
        app.change(app.session.changed(settings={"paths": 900}))
        assert app.reaches("finished").backend == "xla"


def test_a_worker_keeps_one_unnamed_session_and_leaves_the_named_one_alone(home):
    with viewing(start_of(save="s")) as app:
        first = app.reaches("finished")
        app.ask(m.Save(), m.Saved)
        before = Path("s.npz").read_bytes()
        for size in (8, 9, 10):
            app.change(app.session.changed({"K": size}))
            assert app.reaches("finished").summary.events != first.summary.events
            assert Path(app.ask(m.Save(), m.Saved).path).parent == home / "sessions"
        assert holder_of(Path("s.toml")) is None
        assert Path("s.npz").read_bytes() == before
        app.change(app.session)
        back = app.next(m.Snapshot, lambda s: s.revision == app.revision)
        assert (back.state, back.summary.events) == ("finished", first.summary.events)
        assert app.ask(m.Stop(), m.Saved).path == str(Path("s.toml").absolute())
    (unnamed,) = (home / "sessions").glob("*.toml")
    assert read_stored(unnamed).session.model.fixed["K"] == 10


def test_naming_a_session_moves_it_and_a_name_in_use_is_refused(home):
    Path("notes.toml").write_text("mine = true")
    with viewing(start_of()) as app:
        summary = app.reaches("finished").summary
        app.change(pinned(app.session, summary, "first"))
        assert app.ask(m.Save("notes"), m.Saved).taken
        assert app.ask(m.Save("s"), m.Saved).error is None
    assert not list((home / "sessions").glob("*.toml"))
    (pin,) = read_stored(Path("s.toml")).session.pins
    assert (pin.label, pin.p_extinct) == ("first", summary.p_extinct)


def test_a_file_edited_during_the_run_is_not_overwritten():
    with viewing(start_of(save="s", until=1e9, values={"K": 100, "N": 100})) as app:
        app.ask(m.Save(), m.Saved)
        Path("s.toml").write_text("edited = true")
        app.channel.send(m.Pause(True))
        assert "changed meanwhile" in app.ask(m.Save(), m.Notice).text
    assert Path("s.toml").read_text() == "edited = true"


def test_an_error_in_the_run_is_a_message_and_the_next_change_runs():
    Path("m.toml").write_text(
        'extinct = "N <= 0"\nparameters.K = 5\nvariables.N = 9\n'
        'events.birth = { rate = "N * (1 - N / K)", change = { N = 1 } }'
    )
    with viewing(start_of("m.toml")) as app:
        assert "birth" in app.reaches("failed").error
        app.change(app.session.changed({"K": 12}))
        assert app.reaches("finished").summary.survived == 600


def test_an_unforeseen_fault_never_reaches_the_checkpoint(monkeypatch):
    report("run theta-logistic --until 20 --paths 300 --save s")

    def spoil(tally, _):
        tally.record["time"] = -1
        raise KeyError

    monkeypatch.setattr(Tally, "absorb", spoil)
    with viewing(start_of("s", paths=900)) as app:
        assert "unforeseen" in app.reaches("failed").error
    (saved,) = read_stored(Path("s.toml")).runs
    assert (saved.arrays["record"]["time"] > 0).sum() == 300


def test_a_replayed_path_dies_when_the_log_says():
    with viewing(start_of()) as app:
        path, log10_time, peak = max(app.reaches("finished").summary.recent, key=lambda r: r[2])
        replay = app.ask(m.FindReplay(int(path)), m.Replay)
    assert replay.extinct
    assert np.log10(replay.times[-1]) == pytest.approx(log10_time)
    assert (replay.values["N"][0], replay.values["N"][-1]) == (1, 0)
    assert 1 < replay.values["N"].max() <= peak


def test_sensitivity_agrees_with_the_closed_form_of_pure_death():
    Path("m.toml").write_text(
        'extinct = "N <= 0"\nparameters = { d = 0.1, idle = 3, none = 0 }\nvariables.N = 4\n'
        'events.death = { rate = "(d + none) * N", change = { N = -1 } }'
    )
    with viewing(start_of("m.toml", paths=10_000)) as app:
        app.channel.send(m.FindSensitivity())
        found = app.next(m.Snapshot, lambda s: s.sensitivity and not s.sensitivity.pending)
        app.change(app.session.changed(settings={"until": 1000}))
        app.channel.send(m.FindSensitivity())
        timed = app.next(
            m.Snapshot, lambda s: s.revision == 1 and s.sensitivity and not s.sensitivity.pending
        )
        app.change(app.session.changed(settings={"until": 0.5}))
        app.channel.send(m.FindSensitivity())
        safe = app.next(
            m.Snapshot, lambda s: s.revision == 2 and s.sensitivity and not s.sensitivity.pending
        )

    # Of 4, too few die in so short a time. The least size is the last, whose mean is N exp(-d t).
    assert safe.sensitivity.measure == "expected_minimum"
    change = {each.name: each.change for each in safe.sensitivity.effects}["N"]
    assert abs(change.value - 2 * np.exp(-0.05)) < 2 * change.half_width

    def risk(d=0.1, n=4):
        return (1 - np.exp(-20 * d)) ** n

    exact = {"N": risk(n=5) - risk(n=3), "d": risk(0.105) - risk(0.095), "idle": 0}
    assert [effect.name for effect in found.sensitivity.effects] == list(exact)
    for effect in found.sensitivity.effects:
        assert abs(effect.change.value - exact[effect.name]) < 2 * effect.change.half_width
    assert "none" in found.sensitivity.notes[-1]
    assert timed.sensitivity.measure == "log10_mean_time"
    change = {each.name: each.change for each in timed.sensitivity.effects}["d"]
    assert change.value == pytest.approx(np.log10(0.95 / 1.05), abs=1e-6)


def test_a_detached_worker_can_be_attached_to_and_exits_once_it_has_no_work_and_no_viewer():
    start = start_of(save="s", until=1e9, values={"K": 100, "N": 100})
    link = Link(start)
    try:
        Viewer(link.channel, None).reaches("running")
        link.close()
        other = Link(start_of("s", {"K": 5}, until=3))
        assert not other.attached
        other.close()
        assert other.process.wait(180) == 0
        again = Link(start_of("s"))
        assert again.attached
        app = Viewer(again.channel, None)
        session = app.next(m.Current).session
        assert session.model.fixed["K"] == 100
        app.change(dataclasses.replace(session, settings=session.settings.changed({"until": 3})))
        app.channel.send(m.Save("short"))
        again.close()
        assert link.process.wait(180) == 0
    finally:
        link.process.kill()
    assert read_stored(Path("short.toml")).table["result"]["status"] == "finished"
    assert read_stored(Path("s.toml")).table["result"]["status"] == "paused"


def test_an_unnamed_fit_is_not_written_over_by_the_next_model(home):
    Path("counts.csv").write_text("year,count\n2001,90\n2002,80\n2003,85\n2004,60\n2005,66\n")
    report("fit census counts.csv --save fitted")
    fit = read_stored(Path("fitted.toml")).session.fit
    with viewing(start_of()) as app:
        app.reaches("finished")
        app.change(dataclasses.replace(app.session.changed({"K": 9}), fit=fit))
        app.change(start_of("sir").opening.session)
        assert "kept as theta-logistic-" in app.next(m.Notice).text
        app.ask(m.Stop(), m.Saved)
    kept = [read_stored(path).session for path in (home / "sessions").glob("*.toml")]
    found = {each.model.name: each.fit and each.fit.best for each in kept}
    assert found == {"theta-logistic": fit.best, "sir": None}


def test_an_older_result_is_only_shown_until_it_is_asked_for_again():
    for ending in (".toml", ".npz"):
        shutil.copyfile(RELEASED / f"debt{ending}", f"s{ending}")
    before = Path("s.npz").read_bytes()
    with viewing(start_of("s")) as app:
        assert "press A" in app.next(m.Notice).text
        shown = app.reaches("finished")
        assert (shown.outdated, shown.summary.extinct) == (True, 0)
        assert "earlier version drew" in app.ask(m.FindReplay(0), m.Notice).text
        app.ask(m.Save(), m.Saved)
        assert Path("s.npz").read_bytes() == before
        app.channel.send(m.Again())
        anew = app.next(m.Snapshot, lambda s: s.state == "finished" and not s.outdated)
        assert anew.summary.extinct == 40
        app.ask(m.Stop(), m.Saved)
    assert Path("s.earlier.npz").read_bytes() == before
