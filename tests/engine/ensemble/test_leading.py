import numpy as np
import pytest
from chains import CHAIN, ERRORS
from running import hardware, plan_of

from endling.engine.backends.native import runner
from endling.engine.ensemble.costs import events_left
from endling.engine.ensemble.ensemble import Ensemble, advance
from endling.engine.ensemble.leading import leading_part
from endling.engine.kernel.lanes import Row, Status

POINTS = 11


def cohort_after(steps, costs, lives):
    """Paths that go in step with one another, and have each taken up to so many steps."""
    lanes = np.zeros((len(Row), len(costs)))
    ends = np.where(lives, Status.SURVIVED, Status.EXTINCT)
    lanes[Row.STATUS] = np.where(costs <= steps, ends, Status.RUNNING)
    lanes[Row.STEP] = np.minimum(costs, steps)
    lanes[Row.CURSOR] = np.floor(lanes[Row.STEP] / costs * POINTS)
    return lanes


def test_a_part_has_a_fixed_size_and_does_not_run_up_to_the_first_long_path():
    costs = np.where(np.arange(256) == 100, 1.5e6, 1e6)
    assert leading_part(cohort_after(1.2e6, costs, True), POINTS) == (64, POINTS + 1)


def test_first_paths_that_all_died_at_once_are_not_counted_while_long_ones_run():
    lives = np.arange(256) % 40 == 39
    for steps in (10, 1e3, 9e5):
        lanes = cohort_after(steps, np.where(lives, 1e6, 5.0), lives)
        assert leading_part(lanes, POINTS)[1] <= POINTS


def test_the_first_risk_to_be_shown_is_not_biased_by_which_paths_end_first():
    random, errors = np.random.default_rng(1), []
    for _ in range(400):
        lives = random.random(256) < 0.1
        costs = np.where(lives, random.normal(1e6, 5e4, 256), random.exponential(20, 256))
        paths = 256
        for steps in np.geomspace(10, costs.max(), 25)[:-1]:
            part, reach = leading_part(cohort_after(steps, costs, lives), POINTS)
            if reach > POINTS:
                paths = part
                break
        errors.append(lives[:paths].mean() - 0.1)
    assert abs(np.mean(errors)) < ERRORS * np.std(errors) / 20


@pytest.fixture
def short_jobs(monkeypatch):
    """Of a fixed amount of work, however fast the machine is."""
    monkeypatch.setattr(runner, "_sizes", {})
    monkeypatch.setattr(runner, "_SECONDS", 0)
    monkeypatch.setattr(runner.JobSize, "after", lambda *_: runner.JobSize(256, 100, 16))


def test_costly_paths_give_an_early_answer_and_tell_what_is_left(short_jobs):
    """The population grows, so most of a path's events come at its end."""
    plan = plan_of(CHAIN, {"N": 20, "b": 2, "d": 1, "floor": 0}, until=6.5, paths=1000)
    live, seen = Ensemble(plan.stepped(backend="native"), hardware()), []
    while not live.finished:
        live.hand_out()
        live.take_back(next(iter(live.jobs)))
        seen.append((live.tally.counted, live.tally.total_events(), events_left(live.tally)))
    assert all(left is None for counted, _, left in seen if not counted)
    known = [(done, done + left) for counted, done, left in seen if counted]
    expected = plan.paths * 3 * 20 * np.expm1(6.5)
    assert known[0][0] < 0.12 * expected  # a whole cohort is a quarter
    assert all(0.85 * expected < whole < 1.25 * expected for _, whole in known)


def test_the_first_few_paths_give_no_mean_time_though_they_have_all_died(monkeypatch):
    plan = plan_of(CHAIN, {"N": 1, "d": 1, "floor": 0}, until=50, paths=256)
    live = Ensemble(plan, hardware())
    while not live.finished:
        advance([live], 1)
    assert live.summary().log10_mean_time
    settled = live.tally.settled()
    settled[0].count[-1] = 16
    monkeypatch.setattr(live.tally, "settled", lambda: settled)
    early = live.summary()
    assert (early.counted, early.p_extinct.value, early.log10_mean_time) == (16, 1, None)
