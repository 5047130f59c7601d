"""Working through a sweep's points. All share the seed, which keeps a curve through them smooth."""

import dataclasses
from concurrent.futures import Future
from functools import cached_property

import numpy as np

from endling.engine.backends.cohorts import values_per_path
from endling.engine.common.estimates import Estimate, strict
from endling.engine.common.text import Table
from endling.engine.theory.answers import Exact, Exponents
from endling.sessions import theory
from endling.sessions.analyses.fitted_figures import point_doubt
from endling.sessions.fingerprints import fingerprint
from endling.sessions.hardware.backends import Hardware
from endling.sessions.running.backend_choice import BackendChoice
from endling.sessions.running.rare_run import run_of
from endling.sessions.running.runs import Outdated, ResultCache, Run, solve_exactly
from endling.sessions.session import Session
from endling.sessions.sweeps import PointResult, Sweep, SweepResult

_COARSE = "At points marked !, the error of the step is more than the interval. Shorten dt."
_MOST_WARNINGS = 4
_WINDOW_PATHS, _MOST_AT_ONCE = 1024, 24
_MOST_SCOUTED, _SCOUTED_VALUES = 32, 2**14  # each stays in memory, with its open cohorts' values


class SweepRun:
    def __init__(
        self,
        session: Session,
        sweep: Sweep,
        hardware: Hardware,
        cache: ResultCache,
        outdated: Outdated,
        choice: BackendChoice,
    ) -> None:
        self.sweep, self._model, self._hardware = sweep, session.model, hardware
        self.values, plans = sweep.points, session.sweep_plans
        self.cautions = sweep.cautions(plans)
        # Points of an older version stand only if all do, or one curve would mix the two.
        found = (cache.find(plan, True, fingerprint(plan), outdated) for plan in plans)
        pairs = zip(found, plans, strict=True)
        if outdated != "any" and not all(
            saved and saved.is_outdated(plan) for saved, plan in pairs
        ):
            outdated = "none"
        backend = choice.for_session(session)
        self.runs = [
            run_of(plan.on(backend), hardware, cache, True, outdated, choice.asked)
            for plan in plans
        ]
        self._left = list(self.runs)
        self._done: dict[int, PointResult] = {}
        self._beside_exact: dict[int, PointResult] = {}
        self._solved = False
        self._pending: tuple[Run, Future[Exponents]] | None = None
        self._scouts = self._to_scout()
        self.active()

    def _to_scout(self) -> list[Run]:
        """Points from all along the sweep."""
        plan = self.runs[0].plan
        if not self.runs[0].can_look_ahead:
            return []
        most = min(_SCOUTED_VALUES // values_per_path(plan), _MOST_SCOUTED, len(self.runs))
        chosen = [self.runs[round(k)] for k in np.linspace(0, len(self.runs) - 1, most)]
        for run in chosen:
            run.scouted = True
        return chosen

    def scouts(self) -> list[Run]:
        """The next points that lack a rough answer, which also shows what each will cost."""
        while self._scouts and self._scouts[0].sample:
            self._scouts.pop(0)
        return [run for run in self._scouts[: self._window] if not run.sample]

    def at_work(self) -> list[Run]:
        """Those that have jobs out, whether or not their turn has come."""
        return [run for run in self._left if run.started and not run.finished and run.checked.jobs]

    @property
    def _window(self) -> int:
        """Points of few paths are over so soon that many are needed to fill a slice of work."""
        few = min(_WINDOW_PATHS // self.runs[0].plan.paths, _MOST_AT_ONCE)
        return max(2 * self._hardware.slots, few)

    def active(self) -> list[Run]:
        """The few unfinished points to work on now. The later ones fill the earlier ones' gaps."""
        window: list[Run] = []
        while self._left and len(window) < self._window:
            run = self._left.pop(0)
            if run.finished:
                run.result()  # which lets go of its working memory
            else:
                window.append(run)
        self._left[:0] = window
        return window

    def _is_done(self, run: Run) -> bool:
        return run.finished and (run.exponents is not None or not self.sweep.exponents)

    @property
    def finished(self) -> bool:
        return not self.active() and all(map(self._is_done, self.runs))

    def collect_exponents(self) -> None:
        """Find the exponents of one point at a time, off this thread."""
        if self._pending and self._pending[1].done():
            run, job = self._pending
            found, self._pending = job.result(), None
            run.exponents, run.verdicts = found.estimates, found.verdicts
        if self.sweep.exponents and not self._pending:
            for run in [each for each in self.runs if each.exponents is None][:1]:
                self._pending = run, theory.exponents_in_background(run.plan, self._hardware)

    def progress(self) -> float:
        self.active()
        begun = [run for run in self._left if run.started]
        paths = len(self.runs) - len(self._left) + sum(run.progress for run in begun)
        if not self.sweep.exponents:
            return paths / len(self.runs)
        return (paths + sum(run.exponents is not None for run in self.runs)) / (2 * len(self.runs))

    def _point(self, position: int) -> PointResult:
        run, values = self.runs[position], self.values[position]
        if position in self._done or not run.started:
            return self._done.get(position) or PointResult(values, exponents=run.exponents)
        result = run.result()
        summary = result.summary
        means = map(Estimate.around, summary.mean[:, -1], result.mean_half_widths[:, -1])
        final = dict(zip(summary.outputs, means, strict=True))
        point = PointResult(
            set=values,
            finished=self._is_done(run),
            p_extinct=summary.p_extinct,
            log10_mean_time=summary.log10_mean_time,
            log10_median_time=summary.log10_median_time,
            final={label: each for label, each in final.items() if strict(each)},
            exponents=run.exponents,
            coarse=bool(result.doubt),
            log10_p_extinct=summary.log10_p_extinct if summary.rare else None,
            losses=summary.losses.estimates() if summary.losses else None,
            fitted_risk=point_doubt(run.session, summary, run.plan),
        )
        if point.finished:
            self._done[position] = point
        return point

    def _with_exact(self, position: int) -> PointResult:
        if position in self._beside_exact:
            return self._beside_exact[position]
        run, point = self.runs[position], self._point(position)
        if exact := run.finished and run.exact:
            point = dataclasses.replace(
                point,
                exact_p_extinct=exact.p_extinct,
                exact_log10_mean_time=exact.log10_mean_time,
                exact_log10_p_extinct=exact.log10_p_extinct,
            )
        if point.finished:
            self._beside_exact[position] = point
        return point

    def result(self, exact: bool = True) -> SweepResult:
        """Exact values can cost more than a point's paths, so a save does not wait for them."""
        if exact and not self._solved and self.finished:
            solve_exactly(self.runs)
            self._solved, self._beside_exact = True, {}
        points = tuple(map(self._with_exact if exact else self._point, range(len(self.runs))))
        notes = [*self.cautions, *[_COARSE] * any(point.coarse for point in points)]
        axes, size = self.sweep.axes, self._model.size or ""
        split = self.runs[0].plan.settings.split
        plain = SweepResult(axes, points, notes=tuple(notes), split=split)
        if size not in (axis.name for axis in axes):
            return plain
        if any(len(axis.values) > 1 for axis in axes if axis.name != size):
            notes.append(f"V is fitted when only {size} is varied.")
            return dataclasses.replace(plain, notes=tuple(notes))
        if split == "log10_p_extinct":
            return dataclasses.replace(plain, notes=("V needs mean times. Use until = inf.",))
        done = [point for point in points if point.finished]
        means = {p.set[size]: p.log10_mean_time for p in done if p.log10_mean_time}
        barrier = theory.barrier(means) if means else None
        if left_out := [f"{p.set[size]:g}" for p in done if not p.log10_mean_time]:
            why = "where the paths did not all die. With until = inf they have no horizon"
            why = "which gave no mean time" if split else why
            notes.append(f"V leaves out {size} = {', '.join(left_out)}, {why}.")
        if barrier is None and len(done) == len(points):
            which = "with a mean time" if split else "at which every path died"
            notes.append(f"V needs three values of {size} {which}.")
        exact_V = self._exact_V if exact else None
        return dataclasses.replace(plain, V=barrier, exact_V=exact_V, notes=tuple(notes))

    @cached_property
    def _exact_V(self) -> float | None:
        return (theory.exact(self.runs[-1].plan, curves=False) or Exact()).V

    def where(self, run: Run) -> str:
        values = self.values[self.runs.index(run)]
        return ", ".join(f"{label} = {value:g}" for label, value in values.items())

    def warnings(self) -> list[str]:
        found = [(run, text) for run in self.runs if run.started for text in run.result().warnings]
        said = [f"At {self.where(run)}: {text}" for run, text in found[:_MOST_WARNINGS]]
        rest = len(found) - len(said)
        return said + [f"There are {rest:,} more at other points, which --json lists."] * (rest > 0)

    def json(self) -> Table:
        result = self.result()
        points = [
            {"set": values, **run.json()}
            for values, run in zip(self.values, self.runs, strict=True)
        ]
        report: Table = {
            "model": self._model.name,
            "status": "finished" if result.finished else "paused",
            "points": points,
            "notes": list(result.notes),
        }
        if self._model.size in [axis.name for axis in result.axes]:
            report |= strict({"V": result.V, "exact_V": result.exact_V})
        return report
