"""An ensemble that measures the error of its step, and chooses the step where none is given.

A trial runs a fixed set of pairs of paths. If it finds an error that would show in a run of the
usual size, the step is shortened and tried again. No path of the run starts until that is settled.
Nothing here looks at the clock or at the number of paths, so the choice depends on the model and
the seed alone.
"""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from endling.engine.backends.protocol import Backend
from endling.engine.common.numbers import Arrays, Floats, round_down
from endling.engine.ensemble import costs, step_error
from endling.engine.ensemble.ensemble import Ensemble, advance
from endling.engine.ensemble.step_error import StepError
from endling.engine.kernel.lanes import FINER, FIRST_VARIABLE, REMARKS, Pair, Progress, Row, Status
from endling.engine.kernel.outputs import outputs_of
from endling.engine.model.expression import walk
from endling.engine.planning.plan import Plan, check_start
from endling.errors import RunError

TARGET_PATHS = 100_000  # the default step keeps the error within the interval of so many
MOST_STEPS = 25_000  # in a path of a small model. A default step is not shortened past that

_ROUNDS = 3
# So many times the first pairs are run, if each of those took no more work than this.
_TIERS = {128: 600, 32: 2500, 8: 2e4, 4: 4e4, 2: 1e5}
_PLAIN = 100  # operations in a small model


def _weight(plan: Plan) -> float:
    """How many steps of a small model one step costs."""
    model = plan.integrated
    exprs = model.coefficients + model.rates
    size = sum(1 for _ in walk(*map(model.inlined, exprs))) / _PLAIN
    return max(size, 1.0) * plan.abilities.step_cost


class _Pairs:
    """In place of a `Tally`: what each pair came to. The first few decide how many there are."""

    def __init__(self, plan: Plan) -> None:
        self._size, self._drawn = len(plan.model.variables), len(plan.model.drawn_parameters)
        self._first = 256 if self._size <= 24 else 64
        self.weight, self.paths, self.issued = _weight(plan), self._first, 0
        self.most_steps, self._losses = 0.0, len(plan.losses)
        self._rows = np.r_[
            Row.STEP,
            FIRST_VARIABLE + self._size + np.arange(self._drawn + self._losses),
            np.arange(REMARKS - self._losses - len(Pair) - 2 * self._size, REMARKS),
        ]
        self._table = np.full((len(self._rows), self._first), np.nan)

    def make_room(self, in_flight: int) -> None:
        pass

    def room(self) -> int:
        return self.paths - self.issued

    def issue(self, count: int) -> None:
        self.issued += count

    def absorb(self, progress: Progress) -> None:
        lanes = progress.lanes
        self.most_steps = max(self.most_steps, lanes[Row.STEP].max() / (1 + FINER))
        ended = lanes[:, lanes[Row.STATUS] > Status.RUNNING]
        self._table[:, ended[Row.PATH].astype(int)] = ended[self._rows]
        self._count()

    def _count(self) -> None:
        work = self._table[0, : self._first].mean() * self.weight
        self.paths = self._first * next((k for k, most in _TIERS.items() if work <= most), 1)
        if more := self.paths - self._table.shape[1]:
            self._table = np.pad(self._table, ((0, 0), (0, more)), constant_values=np.nan)

    @property
    def steps(self) -> float:
        """In a path at the longer step, on average."""
        return float(self._table[0, : self.paths].mean() / (1 + FINER))

    def progress(self) -> float:
        return float(np.isfinite(self._table[0, : self.paths]).mean())

    def parts(self) -> list[Floats]:
        """The drawn parameters, both copies' losses, the figures, and the two copies' variables."""
        edges = np.cumsum([self._drawn, 2 * self._losses, len(Pair), self._size])
        return np.split(self._table[1:, : self.paths], edges)

    def save(self) -> Arrays:
        return {"table": self._table, "counts": np.array([self.issued, self.most_steps])}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._table, (issued, self.most_steps) = arrays["table"].copy(), arrays["counts"].tolist()
        self.issued = int(issued)
        self._count()


class _Trial(Ensemble):
    def __init__(self, plan: Plan, backend: Backend, saved: Arrays | None = None) -> None:
        settings = dataclasses.replace(plan.settings, points=2, paths=TARGET_PATHS, precision=None)
        self.pairs = _Pairs(plan)
        super().__init__(plan.stepped(settings=settings, paired=True), backend, saved)

    def _new_tally(self, keep: bool) -> Any:
        return self.pairs

    def result(self) -> StepError:
        plan, model = self.plan, self.plan.model
        drawn, lost, figures, *copies = self.pairs.parts()
        states = dict(zip(model.variables, np.stack(copies, axis=2), strict=True))
        known = dict(zip(model.drawn_parameters, drawn[:, :, None], strict=True))
        values = outputs_of(model, model.outputs, {**states, **known, "t": plan.settings.span})
        shape, start = (2, figures.shape[1]), model.scope()
        outputs = dict(zip(model.outputs, np.ascontiguousarray(values.swapaxes(1, 2)), strict=True))
        starts = [abs(float(start[variable])) for variable in model.variables]
        rounding = 1e-9 * max(np.median(np.abs(copies), axis=(0, 2)).max(), *starts)
        positive = model.variables.keys() - model.signed
        least = {each: 0.0 if each in positive else rounding for each in outputs}
        order = plan.abilities.order
        assert order is not None
        step = plan.dt or plan.settings.span
        if plan.graded_step:  # a `dt` that is given is kept to, even in the fast phase
            step = min(step, plan.motion.step(plan.settings.span, euler=True))
        if covered := figures[Pair.STRIDES].sum():
            usual = figures[Pair.SQUARES].sum() / covered  # the step at a typical moment
            step = usual if usual < 0.9 * step else step
        biases = step_error.compare(figures, outputs, least, order(model), bool(model.extinct))
        losses = step_error.compare_losses(
            figures, plan.losses, lost.reshape(2, -1, shape[1]), plan.settings.span, order(model)
        )
        return StepError(tuple(biases), shape[1], float(step), order(model), tuple(losses))


class CheckedEnsemble:
    """It is advanced as an `Ensemble` is. For an exact method it is no more than its `ensemble`."""

    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        saved: Mapping[str, NDArray[Any]] | None = None,
        keep: bool = True,
        known: StepError | None = None,
        check: bool = True,
    ) -> None:
        """`saved` and `known` are what `save` and `step_error` were, at the step of `plan`."""
        self.backend, self._keep = backend, keep
        self.ensemble = Ensemble(plan, backend, saved, keep)
        self.step_error = known
        self.unchecked: str | None = None  # why the error could not be measured
        self._trial: _Trial | None = None
        self._warm = False
        own = {k[6:]: array for k, array in (saved or {}).items() if k.startswith("trial/")}
        self._round = int(own.pop("round", 1))
        if check and plan.abilities.order and not known:
            self._trial = _Trial(plan, backend, own or None)

    @property
    def plan(self) -> Plan:
        return self.ensemble.plan

    @property
    def choosing(self) -> bool:
        """Whether the step may still change."""
        trial = self._trial
        if trial is None or self.plan.settings.dt or self.ensemble.tally.issued:
            return False
        return self._round < _ROUNDS and trial.pairs.most_steps * trial.pairs.weight <= MOST_STEPS

    @property
    def finished(self) -> bool:
        return self._trial is None and self.ensemble.finished

    @property
    def hopeless(self) -> str | None:
        return self.ensemble.hopeless

    @property
    def jobs(self) -> Mapping[Future[Any], Floats]:
        return self.ensemble.jobs | self._trial.jobs if self._trial else self.ensemble.jobs

    def run(self) -> "CheckedEnsemble":
        while not self.finished:
            advance([self], 1.0)
        return self

    def progress(self) -> float:
        done = self.ensemble.tally.progress()
        return done * (0.9 + 0.1 * self._trial.pairs.progress()) if self._trial else done

    def events_left(self) -> float | None:
        """None while that is unknown. A leap's events say nothing of what it costs."""
        tally, trial = self.ensemble.tally, self._trial
        left = (
            None
            if self.plan.abilities.leaps or self.ensemble.finished
            else costs.events_left(tally)
        )
        if left is None or trial is None:
            return left
        pairs = trial.pairs.paths * (1 - trial.pairs.progress())
        return left + pairs * (1 + FINER) * (left + tally.total_events()) / tally.paths

    def hand_out(self) -> bool:
        """Once the step is settled, the trial takes one job's room beside the run."""
        trial = self._trial
        if trial is None:
            return self.ensemble.hand_out()
        if not self._warm:
            check_start(self.plan)
        if not self.choosing:
            self._warm, first = True, self.ensemble.jobs and not trial.jobs
            return bool(first and trial.hand_out()) or self.ensemble.hand_out() or trial.hand_out()
        handed = trial.hand_out()
        if not self._warm:  # the run's own kernel can compile meanwhile
            self._warm = True
            self.ensemble.warm()
        return handed

    def take_back(self, job: Future[Any]) -> None:
        trial = self._trial
        if job in self.ensemble.jobs:
            self.ensemble.take_back(job)
        elif trial and job in trial.jobs:
            job.result()  # a fault of the back end is the run's too
            try:
                trial.take_back(job)
                failure = trial.hopeless
            except RunError as error:
                failure = str(error)
            if failure:
                self._trial, self.unchecked = (
                    None,
                    failure.removeprefix(f"{self.plan.model.origin}: "),
                )
            elif trial.finished:
                self._conclude(trial)

    def _conclude(self, trial: _Trial) -> None:
        found = trial.result()
        excess = found.excess(TARGET_PATHS)
        step = (self.plan.graded_step and self.plan.dt) or found.step
        affordable = 2 * trial.pairs.steps * trial.pairs.weight / MOST_STEPS
        shorter = round_down(step * max(found.shortening(max(excess, 1)), affordable))
        if self.choosing and excess > 1 and shorter <= 0.51 * step:
            plan = self.plan.stepped(refined=shorter)
            self.ensemble = Ensemble(plan, self.backend, keep=self._keep)
            self._trial, self._round = _Trial(plan, self.backend), self._round + 1
        else:
            self._trial, self.step_error = None, found

    def save(self) -> Arrays:
        trial = self._trial.save() | {"round": np.array(self._round)} if self._trial else {}
        return self.ensemble.save() | {f"trial/{key}": array for key, array in trial.items()}
