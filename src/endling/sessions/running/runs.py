"""One ensemble of a session, and the cache of earlier ones that it may start from."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal

from endling.engine.common.estimates import Estimate, strict
from endling.engine.common.text import Table
from endling.engine.dynamics.motion import without_draws
from endling.engine.ensemble.runaway import GROWING, sign_hint
from endling.engine.ensemble.step_control import CheckedEnsemble
from endling.engine.ensemble.summary import Summary
from endling.engine.kernel import remarks
from endling.engine.planning import cautions
from endling.engine.planning.plan import Plan
from endling.engine.theory.answers import Exact
from endling.sessions import theory
from endling.sessions.analyses.fitted_figures import fitted_figures
from endling.sessions.fingerprints import fingerprint
from endling.sessions.hardware.backends import Hardware, backend_of
from endling.sessions.running.results import Result
from endling.sessions.session import Session
from endling.sessions.storage import migrations
from endling.sessions.storage.checkpoint import SavedRun
from endling.sessions.sweeps import MEASURES

_CACHE_BYTES = 400_000_000
_EXACT = (*MEASURES, "log10_p_extinct")

# Which results of an older version of a method may stand. Nothing is ever added to one.
Outdated = Literal["none", "finished", "any"]


class ResultCache:
    """Results that are not being worked on. When memory is short, the quickest to redo go first."""

    def __init__(self, runs: Iterable[SavedRun] = ()) -> None:
        # By fingerprint. Under None are the unversioned, whose values have not come up yet.
        self._runs: dict[str | None, list[SavedRun]] = {}
        for saved in runs:
            self.put(saved)

    @property
    def runs(self) -> list[SavedRun]:
        return [saved for alike in self._runs.values() for saved in alike]

    def put(self, saved: SavedRun) -> None:
        key = None if saved.version is None else saved.fingerprint
        self._runs.setdefault(key, []).append(saved)

    def find(self, plan: Plan, point: bool, known: str, outdated: Outdated) -> SavedRun | None:
        """The run that has got furthest. `outdated` says which of an older version may do."""
        for saved in migrations.upgraded(self._runs.pop(None, []), [plan]):
            self.put(saved)

        def usable(saved: SavedRun) -> bool:
            allowed = outdated == "any" or (outdated == "finished" and saved.answers(plan))
            return saved.serves(plan, point, known) and (allowed or not saved.is_outdated(plan))

        found = filter(usable, self._runs.get(known, []))
        return max(found, key=lambda e: (not e.is_outdated(plan), e.seconds), default=None)

    def take(self, name: str) -> SavedRun | None:
        """The furthest of those that are saved under this name, which all leave the cache."""
        return max(self._runs.pop(name, []), key=lambda saved: saved.seconds, default=None)

    def remove(self, saved: SavedRun) -> None:
        self._runs[saved.fingerprint].remove(saved)

    def trim(self) -> None:
        runs, held = sorted(self.runs, key=lambda saved: -saved.seconds), 0
        self._runs = {}
        for saved in runs:
            if held < _CACHE_BYTES:
                self.put(saved)
            held += saved.size


class Run:
    """It holds an ensemble only while it is at work, and otherwise the much smaller saved state."""

    def __init__(
        self,
        plan: Plan,
        hardware: Hardware,
        cache: ResultCache,
        point: bool = False,
        outdated: Outdated = "none",
        asked: str = "auto",
    ) -> None:
        """Saved work keeps its back end, unless it has further to go and another is `asked` for."""
        self.plan, self.point, self._hardware = plan, point, hardware
        self.session: Session | None = None  # that asked for it, whose fit its figures go by
        self.fingerprint = fingerprint(plan)
        self._saved = saved = cache.find(plan, point, self.fingerprint, outdated)
        self._checked: CheckedEnsemble | None = None
        self._result: Result | None = None
        self.version: int | None = plan.abilities.version
        self.seconds = self.compile_seconds = 0.0
        self.exponents: Mapping[str, Estimate] | None = None
        self.verdicts: Mapping[str, str] | None = None
        self.device = ""  # that made it, if not the one in use now
        self.made_by: str | None = None  # the back end, if it was found with nothing left to do
        self.scouted = False  # it is to give a rough answer before its turn comes
        self.resumed = bool(saved and saved.seconds)
        if saved:
            cache.remove(saved)
            self.version, self.seconds = saved.version, saved.seconds
            self.exponents, self.verdicts = saved.exponents, saved.verdicts
            self.made_by = saved.backend if saved.answers(plan) else None
            backend = saved.backend if self.made_by or asked == "auto" else asked
            self.plan = plan.stepped(refined=saved.dt, backend=backend)

    @property
    def backend(self) -> str:
        """What advanced its lanes, or is to."""
        if self._result:
            return self._result.backend
        return self.made_by or backend_of(self.plan, self._hardware)

    @property
    def outdated(self) -> bool:
        return self.version != self.plan.abilities.version

    @property
    def started(self) -> bool:
        return bool(self._saved or self._checked)

    @property
    def checked(self) -> CheckedEnsemble:
        if self._checked is None:
            saved, keep = self._saved, not self.point
            arrays, known = (saved.arrays, saved.step_error) if saved else (None, None)
            check = not (self.outdated or (saved and saved.answers(self.plan)))
            self._checked = CheckedEnsemble(self.plan, self._hardware, arrays, keep, known, check)
            self._saved = None
        return self._checked

    @property
    def finished(self) -> bool:
        return bool(self._result) or (self.started and self.checked.finished)

    @property
    def progress(self) -> float:
        return self._result.summary.progress if self._result else self.checked.progress()

    @property
    def events(self) -> int:
        """So far, without the cost of a summary."""
        if self._result:
            return self._result.summary.events
        return self.checked.ensemble.tally.total_events() if self.started else 0

    @property
    def can_look_ahead(self) -> bool:
        """Whether a few paths are cheap to run early. On a GPU they take as long as many."""
        return not self.plan.settings.rare and self._hardware.label.startswith("cpu")

    @property
    def sample(self) -> int:
        """As the summary's, without its cost."""
        if self._result:
            return self._result.summary.sample
        return self.checked.ensemble.tally.counted if self.started else 0

    @property
    def events_left(self) -> float | None:
        """None until some finished paths have shown what one costs."""
        return self.checked.events_left() if self.started else None

    @property
    def runaway(self) -> str | None:
        return self._checked.ensemble.runaway if self._checked else None

    @cached_property
    def _of_chain(self) -> Exact | None:
        return theory.exact(self.plan, curves=False, barrier=False)

    @cached_property
    def exact(self) -> Exact | None:
        """For a report, as it may take a second. A sweep's point waits for `solve_exactly`."""
        return self._of_chain if self.point else self._solved(theory.after_a_run())

    def _solved(self, allowance: theory.Allowance) -> Exact | None:
        return self._of_chain or theory.exact(self.plan, False, False, allowance)

    def result(self) -> Result:
        if self._result:
            return self._result
        checked = self.checked
        summary = checked.ensemble.summary()
        # Where the true mean is infinite, a sample in which all happened to die estimates nothing.
        sampled = summary.log10_mean_time and not self.plan.abilities.mean_field
        later_lived = summary.survived or summary.exploded  # though all that are counted died
        if sampled and (later_lived or (self._of_chain and not self._of_chain.mean_is_finite)):
            summary = dataclasses.replace(summary, log10_mean_time=None)
        result = Result(
            plan=checked.plan,
            summary=summary,
            record=checked.ensemble.tally.record,
            seconds=self.seconds,
            compile_seconds=self.compile_seconds,
            device=self.device or self._hardware.label,
            finished=checked.finished,
            step_error=checked.step_error,
            remarks=tuple(self._remarks(checked, summary)),
            backend=self.backend,
            lost=losses.times if (losses := checked.ensemble.tally.losses) else None,
        )
        if checked.finished:
            self._result = result
            if self.point:
                self._saved, self._checked = self.saved(), None
        return result

    def _remarks(self, checked: CheckedEnsemble, summary: Summary) -> Iterator[str]:
        plan = self.plan
        if len(marks := checked.ensemble.tally.remarks_so_far()):
            yield from remarks.explain(plan.model, marks, plan.integrated)
        if summary.exploded > summary.paths / 2 and (
            hint := sign_hint(without_draws(plan.model), {})
        ):
            yield f"{GROWING}. {hint}"
        if plan.abilities.mean_field and checked.finished:
            states = summary.mean[:, None] if plan.deterministic else summary.samples
            yield from cautions.negative_rates(plan.model, states, summary.grid)
        if checked.finished and checked.step_error is None and plan.abilities.order:
            why = f", because in a trial {checked.unchecked}" if checked.unchecked else "."
            yield from [f"The error of the step was not measured{why}"] * (not self.outdated)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What is known before any path is."""
        if not self.outdated:
            return self.plan.cautions
        method, why = self.plan.method, self.plan.abilities.corrected
        if self.version == migrations.MISREAD:
            why = "misread an indexed [step] line, or a test below zero, in this model"
        elif (self.version or 0) > self.plan.abilities.version:
            return (f"This result is from a newer version of {method}, and is shown as saved.",)
        return (
            f"This result is shown as it was saved, and may be wrong: it is from an earlier "
            f"{method}, which {why}. To compute it again, give --again, or press A in the app.",
        )

    def json(self) -> Table:
        result = self.result()
        report = result.json() | {
            "exact": self.exact and {key: strict(getattr(self.exact, key)) for key in _EXACT},
            "warnings": [*self.cautions, *result.warnings],
        }
        report |= fitted_figures(self.session, result.summary, self.plan)
        if self.exact and not (self.exact.mean_is_finite or self.plan.abilities.mean_field):
            report["log10_mean_time"] = None
        if self.exponents is not None:
            verdicts = dict(self.verdicts or {})
            report["exponents"] = {
                group: (found := strict(each)) and found | {"verdict": verdicts.get(group)}
                for group, each in self.exponents.items()
            }
            report["verdicts"] = verdicts
        return report

    def saved(self) -> SavedRun:
        known = {"seconds": self.seconds, "exponents": self.exponents, "verdicts": self.verdicts}
        if self._saved:
            return dataclasses.replace(self._saved, **known)  # type: ignore[arg-type]
        checked, settings = self.checked, self.plan.settings
        return SavedRun(
            *(self.fingerprint, self.point, settings.paths, settings.precision),
            arrays=checked.save(),
            version=self.version,
            finished=checked.finished,
            dt=checked.plan.dt,
            step_error=checked.step_error,
            backend=self.backend,
            **known,  # type: ignore[arg-type]
        )


def solve_exactly(points: Sequence[Run]) -> None:
    """Give the points of a sweep their master equations' values, within one allowance for all."""
    for run, allowance in zip(points, theory.for_each_point(len(points)), strict=False):
        run.exact = run._solved(allowance)
