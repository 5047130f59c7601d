from pathlib import Path

import pytest
from chains import CHAIN
from commanding import endling
from running import hardware

from endling.engine.backends.native import runner
from endling.sessions.request import Request
from endling.sessions.running.backend_choice import BackendChoice
from endling.sessions.running.computation import Computation
from endling.sessions.running.sketch import Sketch
from endling.sessions.running.time_left import Timekeeper

pytestmark = pytest.mark.usefixtures("folder")


def session_of(values, **settings):
    Path("chain.toml").write_text(CHAIN)
    return Request("chain.toml", values, {"seed": 1} | settings).open().session


def test_a_sweep_has_every_point_roughly_and_then_a_time_left_that_does_not_climb(monkeypatch):
    """The last point costs the most by far. The clock here is the work done."""
    monkeypatch.setattr(runner, "_sizes", {})
    monkeypatch.setattr(runner, "_SECONDS", 0)
    monkeypatch.setattr(runner.JobSize, "after", lambda *_: runner.JobSize(256, 200, 16))
    session = session_of({"N": 50, "d": 1, "b": 1}, until=1, paths=1500, method="ssa")
    computation = Computation(session.swept({"N": [2e3, 4e3, 8e3, 32e3]}, False), hardware())
    timekeeper, ends = Timekeeper(), []
    while not computation.finished:
        computation.advance(0)
        computation.seconds = sum(run.events for run in computation.runs) / 1e6
        if left := timekeeper.see(computation).seconds:
            assert all(run.sample for run in computation.wanted)
            ends.append((computation.seconds, computation.seconds + left))
    whole = 2 * 46e3 * 1500 / 1e6
    assert ends[0][0] < whole / 2
    assert all(end == pytest.approx(whole, rel=0.1) for _, end in ends)


def test_a_sketch_stands_in_while_the_step_is_chosen_and_changes_no_result():
    session = session_of({"N": 30, "d": 1, "b": 1, "floor": 20}, until=1, paths=600, method="tau")
    watched, alone = Computation(session, hardware()), Computation(session, hardware())
    watched._sketch.checked.run()
    sketch = watched.sketch()
    assert sketch.p_extinct and (sketch.counted, sketch.paths) == (256, 600)
    assert not watched.main.result().summary.counted and not sketch.finished
    for computation in (watched, alone):
        while not computation.finished:
            computation.advance(0.05, watched=computation is watched)
    assert watched.sketch() is None and len(watched.saved_runs()) == 1
    assert watched.main.result().record.tobytes() == alone.main.result().record.tobytes()


def test_a_narrow_sketch_stands_in_for_a_slow_tile_and_has_its_first_paths():
    session = session_of({"N": 30, "d": 1, "b": 1, "floor": 20}, until=1, paths=600)
    computation = Computation(session, hardware(), choice=BackendChoice.of("xla", None))
    main = computation.main
    assert Sketch.instead_of(main, main, hardware()) is None
    main.seconds = 5.0  # and it has got nowhere
    computation.advance(0, watched=True)
    sketch = computation._sketch
    assert sketch.plan.tile == 16 and main.plan.tile is None
    for run in (sketch, main):
        run.checked.run()
    first, whole = sketch.result().record, main.result().record[:16]
    assert (first["outcome"] == whole["outcome"]).all()
    assert first["time"] == pytest.approx(whole["time"], rel=1e-12)
    assert computation.sketch() is None and len(computation.saved_runs()) == 1


def test_a_death_written_as_a_birth_is_named_and_no_time_left_is_given():
    Path("slip.toml").write_text(CHAIN.replace("N = -1", "N = 1"))
    said = endling("run slip.toml --set N=10 --set d=1 --until 60", status=1).err
    assert "growing without bound. The event death adds to N" in said and " left" not in said
