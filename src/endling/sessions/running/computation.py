"""All that is being computed for a session: its fit, or its runs and their analyses."""

import concurrent.futures
import time
from collections.abc import Callable, Iterable, Mapping

from endling.engine.ensemble.ensemble import advance
from endling.engine.ensemble.summary import Summary
from endling.errors import RunError
from endling.sessions.hardware.backends import Hardware, refusal
from endling.sessions.running.backend_choice import BackendChoice
from endling.sessions.running.fit_run import FitRun, checkpoint_name
from endling.sessions.running.rare_run import run_of
from endling.sessions.running.results import Result
from endling.sessions.running.runs import Outdated, ResultCache, Run
from endling.sessions.running.scenario_runs import ScenarioRuns
from endling.sessions.running.sensitivity import SensitivityAnalysis
from endling.sessions.running.sketch import Sketch
from endling.sessions.running.sweep_run import SweepRun
from endling.sessions.session import Session
from endling.sessions.storage.checkpoint import SavedRun
from endling.sessions.time_axis import horizon_cautions

COSTLY_SECONDS = 10


class Computation:
    def __init__(
        self,
        session: Session,
        hardware: Hardware,
        saved: Iterable[SavedRun] = (),
        outdated: Outdated = "finished",
        choice: BackendChoice | None = None,
    ) -> None:
        self._choice = choice or BackendChoice()
        self.hardware, self._outdated = hardware, outdated
        self.seconds = 0.0  # of simulating, in this process
        self._turn = 0
        self.session = session
        self.fit_run: FitRun | None = None
        self._left: list[FitRun] = []  # whose last piece may still be under way
        self.start_from(saved)

    def start_from(self, saved: Iterable[SavedRun]) -> None:
        """Forget any current runs, and go on from these."""
        self._cache = ResultCache(saved)
        self._begin(self.session)

    def _begin(self, session: Session) -> None:
        self.session = session
        choice = self._choice
        self._backend = choice.for_session(session)

        def run(of: Session) -> Run:
            plan = of.plan.on(self._backend)
            return run_of(plan, self.hardware, self._cache, False, self._outdated, choice.asked)

        self.main = run(session)
        self._sketch = None if session.fitting else Sketch.of(self.main, self.hardware)
        self._sketch_failed = False
        self.scenarios = ScenarioRuns(session, self.main, run)
        sweep, place = session.sweep, (self.hardware, self._cache, self._outdated, choice)
        self.sweep_run = SweepRun(session, sweep, *place) if sweep else None
        for each in self.runs:
            each.session = session
        self.sensitivity: SensitivityAnalysis | None = None
        self.close_fit()
        self.fit_run = None
        if session.fitting:
            saved = self._cache.take(checkpoint_name(session))
            self.fit_run = FitRun(session, self.hardware, saved, choice.asked)

    def close_fit(self, wait: bool = False) -> None:
        """As `FitRun.close`."""
        self._left = [each for each in (*self._left, self.fit_run) if each and each.under_way]
        for each in self._left:
            each.close(wait)

    def switch_to(self, session: Session) -> None:
        """Work on this instead. What was done is cached, for when the user comes back to it."""
        session.plan, session.sweep_plans  # noqa: B018  (refuse it before anything is changed)
        before, sensitivity = self.session, self.sensitivity
        for saved in self.saved_runs():
            self._cache.put(saved)
        self._begin(session)
        self._cache.trim()
        if session.continues(before) and before.continues(session):
            self.sensitivity = sensitivity

    def sharpen(self) -> bool:
        """Ask a run by splitting for half its interval, if it has one that can still narrow."""
        settings, rare = self.session.settings, self.main.result().summary.rare
        if self.session.sweep or not rare or rare.log10_rough is None or not settings.precision:
            return False
        if settings.precision < 1e-3:
            return False
        self.switch_to(self.session.changed(settings={"precision": settings.precision / 2}))
        return True

    def find_sensitivity(self) -> None:
        self.sensitivity = self.sensitivity or SensitivityAnalysis(
            self.session, self.hardware, self._choice.asked
        )

    def recompute_outdated(self) -> None:
        """Compute again whatever came from an older version of its method."""
        self._outdated = "none"
        self.switch_to(self.session)

    @property
    def sweep_alone(self) -> bool:
        return bool(self.session.sweep and self.session.sweep.alone)

    @property
    def finished(self) -> bool:
        """Whether all that the session asks for is done."""
        own = (self.sweep_alone or self.main.finished) and self.scenarios.finished
        return own and not self.fit_run and (self.sweep_run is None or self.sweep_run.finished)

    def _groups(self, watched: bool) -> list[list[Run]]:
        if self.fit_run:
            return []
        own = [] if self.main.finished or (self.sweep_alone and not watched) else [self.main]
        if own and watched and (sketch := self._sketch) and not self.main.sample:
            waits = self.sketching and sketch.events > 0
            own = [sketch] * (not sketch.finished) + own * (not waits)
        sensitivity = self.sensitivity.active() if self.sensitivity and watched else []
        points = self.sweep_run.active() if self.sweep_run else []
        scouts = self.sweep_run.scouts() if self.sweep_run else []
        scenarios = [] if own and watched else self.scenarios.active()
        return [group for group in (own, points, scouts, sensitivity, scenarios) if group]

    def _in_order(self, groups: list[list[Run]]) -> list[Run]:
        """Each once. One that has jobs out comes too, for those to be taken back."""
        others = self.sweep_run.at_work() if self.sweep_run else []
        return list(dict.fromkeys(run for group in (*groups, others) for run in group))

    def is_idle(self, watched: bool) -> bool:
        return self.finished and not self._groups(watched)

    def advance(self, seconds: float, watched: bool = False) -> None:
        """Work for about this long. What only a viewer wants is done only if `watched`."""
        if fit_run := self.fit_run:
            self._timing_fit(fit_run, lambda: fit_run.advance(seconds))
            return
        if watched and not (self._sketch_failed or self.main.finished or self.main.sample):
            slow = self._sketch or self.main
            self._sketch = Sketch.instead_of(slow, self.main, self.hardware) or self._sketch
        groups = self._groups(watched)
        self._turn += 1  # each group leads in its turn
        first = self._turn % max(len(groups), 1)
        runs = self._in_order(groups[first:] + groups[:first])
        began, compiled = time.perf_counter(), self.hardware.compile_seconds
        if self.sweep_run:
            self.sweep_run.collect_exponents()
        try:
            if runs:
                advance([run.checked for run in runs], seconds)
            else:
                time.sleep(seconds)
        except RunError as error:
            self._trace_failure(error, runs)
        finally:
            self._record_time(runs, began, compiled)
        self.session = self.scenarios.noted()

    def _timing_fit(self, fit_run: FitRun, work: Callable[[], None]) -> None:
        began, compiled = time.perf_counter(), self.hardware.compile_seconds
        work()
        spent = max(time.perf_counter() - began - (self.hardware.compile_seconds - compiled), 0.0)
        self.seconds += spent
        fit_run.seconds += spent

    def _under_way(self) -> list[Run]:
        return [run for run in self._in_order(self._groups(False)) if run.started]

    def finish_jobs(self) -> None:
        """Take in the jobs that are under way, so that even the shortest run gets somewhere."""
        if self.fit_run:
            self._timing_fit(self.fit_run, self.fit_run.finish_piece)
            return
        runs = self._under_way()
        began, compiled = time.perf_counter(), self.hardware.compile_seconds
        for run in runs:
            for job in concurrent.futures.as_completed(list(run.checked.jobs)):
                run.checked.take_back(job)
        self._record_time(runs, began, compiled)
        self.session = self.scenarios.noted(now=True)

    def _record_time(self, runs: list[Run], began: float, compiled: float) -> None:
        compiling = self.hardware.compile_seconds - compiled
        simulating = max(time.perf_counter() - began - compiling, 0.0)
        self.seconds += simulating
        busy = [run for run in runs if run.checked.jobs or run.checked.finished] or runs
        for run in busy:
            run.seconds += simulating / len(busy)
            run.compile_seconds += compiling / len(busy)

    def _trace_failure(self, error: RunError, runs: list[Run]) -> None:
        failed = self.main
        for run in runs:  # a fault stays where it is, so the run that had it has it again
            try:
                advance([run.checked], 0)
            except RunError as own:
                failed, error = run, own
                break
        if where := self._where(failed):
            raise RunError(f"{where}: {error}") from None
        if failed is self._sketch:  # the step that is chosen may do better
            self._sketch, self._sketch_failed = None, True
            return
        if failed is self.main or not self.sensitivity:
            raise error
        self.sensitivity.give_up(error)

    def _where(self, run: Run) -> str:
        """For a message about a sweep's point or a scenario."""
        if self.sweep_run and run in self.sweep_run.runs:
            return f"at {self.sweep_run.where(run)}"
        return self.scenarios.where(run) if run in self.scenarios.runs else ""

    @property
    def sketching(self) -> bool:
        """Whether a narrow tile is under way. Once it has compiled, the run waits for it."""
        sketch = self._sketch
        return bool(sketch and sketch.plan.tile and not (sketch.finished or self.main.sample))

    def sketch(self) -> Summary | None:
        """What to show until the run has an estimate of its own."""
        sketch = self._sketch
        return sketch.summary() if sketch and sketch.sample and not self.main.sample else None

    def progress(self) -> float:
        if self.fit_run:
            return self.fit_run.best.progress
        if self.sweep_run is None:
            return self.scenarios.progress(self.main.progress)
        points = len(self.sweep_run.runs)
        own = [] if self.sweep_alone else [self.main.progress]
        return (self.sweep_run.progress() * points + sum(own)) / (points + len(own))

    @property
    def runs(self) -> list[Run]:
        return [self.main, *(self.sweep_run.runs if self.sweep_run else ()), *self.scenarios.runs]

    @property
    def total_seconds(self) -> float:
        """Of simulating the current runs, in this process and in earlier ones."""
        return self.fit_run.seconds if self.fit_run else sum(run.seconds for run in self.runs)

    @property
    def wanted(self) -> list[Run]:
        """The runs that the session asks for."""
        return self.runs[self.sweep_alone :]

    @property
    def unfinished(self) -> list[Run]:
        return [run for run in self.wanted if not (run.made_by or run.finished)]

    def _being_computed(self) -> list[Run]:
        """The wanted runs that this process has taken up, or else the one that it will first."""
        left = [run for run in self.wanted if not run.made_by]
        return [run for run in left if run.started] or left[:1]

    @property
    def backend(self) -> str:
        """The one to ask for to get these results again. Under "native", XLA runs what it must."""
        runs = self._being_computed() or self.wanted
        return "native" if any(run.backend == "native" for run in runs) else "xla"

    def backend_warnings(self) -> list[str]:
        """Where the back end is not the one that was asked for. A first job may show that."""
        asked = self._choice.asked
        if self._backend == "auto" or self.fit_run:
            return []
        if not (runs := self._being_computed()):
            other = asked not in ("auto", self.backend)
            return [f"This result is shown as the {self.backend} back end computed it."] * other
        # Saved paths that go on with another back end are a change, which is told of as such.
        if asked == "auto" and (self.backend == "native" or any(run.resumed for run in runs)):
            return []
        refused = (run for run in runs if run.plan.backend == "native" != run.backend)
        reason = next((self.hardware.why_not_native(run.plan) for run in refused), None)
        return [refusal(reason)] if reason else []

    def hopeless(self) -> str | None:
        """Why one of them would take longer than anyone could wait."""
        return next(filter(None, (run.checked.hopeless for run in self._under_way())), None)

    def runaway(self) -> str | None:
        """A warning, if the population of an unfinished run grows without bound."""
        run = next((run for run in self.unfinished if run.runaway), None)
        if run and (where := self._where(run)):
            return f"{where[0].upper()}{where[1:]}: {run.runaway}"
        return run.runaway if run else None

    def cautions(self) -> list[str]:
        runs = [] if self.fit_run else self.wanted[:2]
        own = dict.fromkeys(text for run in runs for text in run.cautions)
        return [
            *own,
            *horizon_cautions(self.session),
            *(self.sweep_run.cautions if self.sweep_run else ()),
        ]

    def warnings(self) -> list[str]:
        """What the paths so far have shown."""
        own = () if self.sweep_alone or self.fit_run else self.main.result().warnings
        return [*own, *(self.sweep_run.warnings() if self.sweep_run else ())]

    def results(self) -> list[tuple[Mapping[str, float], Result]]:
        """The session's own run, or each point of a sweep that was asked for alone."""
        values = self.sweep_run.values if self.sweep_run and self.sweep_alone else [{}]
        return [(each, run.result()) for each, run in zip(values, self.wanted, strict=False)]

    def saved_runs(self, earlier: bool = False) -> list[SavedRun]:
        """With `earlier`, also the costly results of earlier values, which a stray key left."""
        pinned = {pin.fingerprint for pin in self.session.pins}
        costly = (run for run in self._cache.runs if run.seconds > COSTLY_SECONDS)
        cached = [run for run in costly if earlier or run.fingerprint in pinned]
        own = [run.saved() for run in self.runs if run.started]
        if self.fit_run:  # what was run before the fit is worth keeping only if it cost something
            return [*self.fit_run.saved(), *(each for each in own if each.seconds), *cached]
        return own + cached
