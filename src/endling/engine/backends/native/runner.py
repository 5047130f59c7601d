"""Advancing a plan's lanes with translated code, a job to a core."""

import dataclasses
import functools
import math
import time
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from endling.engine.backends import layout
from endling.engine.backends.cohorts import COHORT, Cohorts, values_per_path
from endling.engine.backends.native import driver, machine, sums
from endling.engine.backends.native.compiled import executable_for, scratch
from endling.engine.backends.native.driver import Control
from endling.engine.common.numbers import Floats
from endling.engine.common.stopwatch import Stopwatch
from endling.engine.kernel.lanes import Progress, Row, Status
from endling.engine.planning.plan import Plan

_SECONDS = 0.025  # that a job should take
_ROUND_COST = 2.5  # of a round's bookkeeping, in steps of a simple model
_LONGEST_ROUND = 1024
_MEMORY = 0.8  # paths end in bursts, so each job forgets only a little of the last one
_JOB_VALUES = 2**20  # on the grid, which keeps a job's sums in the cache


@dataclass(frozen=True)
class JobSize:
    """No choice here changes a result. The first job is tiny, as nothing is known of a step."""

    lanes: int = COHORT
    rounds: int = 32
    steps: int = 8  # in a round

    def after(
        self, seconds: float, count: int, rounds: int, useful: float, halts: int
    ) -> "JobSize":
        """When `count` lanes took `useful` steps, and halted so often, at the grid or for good."""
        step_cost = max(seconds, 1e-6) / rounds / (self.steps + _ROUND_COST)
        # A lane that halts idles for half a round, and each round has its cost: balance the two.
        best = min(math.sqrt(2 * _ROUND_COST * useful / max(halts, 1)), 4 * self.steps)
        steps = min(max(round(math.sqrt(best * self.steps)), 1), _LONGEST_ROUND)
        affordable = max(int(_SECONDS / step_cost / (steps + _ROUND_COST)), 1)
        # As few lanes as will fill a job: fewer paths in flight means earlier statistics.
        lanes = min(count * min(self.rounds, affordable) / rounds, 4 * self.lanes)
        lanes = max(lanes, self.lanes) if count < self.lanes and lanes > count else lanes
        return JobSize(min(max(round(lanes / COHORT), 1) * COHORT, driver.LANES), affordable, steps)


# Where the last run of a model's structure left off, as a nudge or a sweep's next point is alike.
_sizes: dict[int, JobSize] = {}


class NativeRunner:
    """`call` raises UntranslatableError if the plan cannot be run here."""

    def __init__(self, plan: Plan, compiling: Stopwatch) -> None:
        self.plan, self._compiling = plan, compiling
        self.width = machine.host().lanes
        self._numbers = layout.plan_numbers(plan)
        self._key: Hashable = layout.kernel_key(plan), driver.AHEAD
        self._size = dataclasses.replace(_sizes.get(hash(self._key), JobSize()), lanes=COHORT)
        values = values_per_path(plan) + len(plan.losses)
        self._endings: float | None = None  # in a job of an ensemble's, at the most, lately
        self._most = max(_JOB_VALUES // values // COHORT, 1) * COHORT

    @property
    def max_lanes(self) -> int:
        return min(self._size.lanes, self._most, self._few or self._most)

    @property
    def _few(self) -> int | None:
        """Where paths are so costly that a cohort would take many jobs, enough to fill the seats.

        The leading paths then keep their seats to the end, and give a rough answer early.
        """
        lanes = self.width * (2 + math.ceil(3 * min(self._endings or 0, COHORT) / self.width))
        return lanes if self._endings is not None and lanes < COHORT else None

    @functools.cached_property
    def _executable(self) -> machine.Executable:
        function = driver.build(self.plan, self.width)
        shapes = functools.partial(driver.shapes, self.plan, self.width)
        return executable_for(self._key, function, shapes, self.width, self._compiling)

    def _advanced(self, lanes: Floats, in_order: bool = False) -> tuple[Floats, Floats]:
        """The lanes further on, and their log, both in this thread's scratch arrays."""
        run, size, (rows, count) = self._executable, self._size, lanes.shape
        arrays = driver.arrays(rows, len(self.plan.model.variables), self.width, scratch)
        arrays.lanes[:, :count] = lanes
        arrays.lanes[:, count : count + self.width] = arrays.lanes[:, driver.LANES] = 0
        # Each of a cohort's lanes gets a turn, so that a rare long path does not prolong the job.
        turn, most = max(size.rounds // -(-min(count, COHORT) // self.width), 1), 2 * size.rounds
        if in_order and self._few and count < COHORT:
            turn = most = size.rounds
        controls = np.array([count, size.steps, turn, most, 0])
        began = time.thread_time()
        run(self._numbers, controls, *arrays[2:-1], *arrays.tables)
        seconds = time.thread_time() - began
        after, log = arrays.lanes[:, :count], arrays.log[: controls[Control.ENTRIES]]
        if rounds := int(controls[Control.ROUNDS]):
            useful = float((after[Row.STEP] - lanes[Row.STEP]).sum())
            status = after[Row.STATUS] - Status.EXTINCT.value
            died, ended = np.count_nonzero(status == 0), np.count_nonzero(status >= 0)
            halts = int(max(len(log) + died, ended))  # a lane past the grid logs nothing
            self._size = _sizes[hash(self._key)] = size.after(seconds, count, rounds, useful, halts)
            if in_order and (ended or seconds >= _SECONDS / 4):  # else it was too brief to tell
                in_a_job = ended * max(_SECONDS / max(seconds, 1e-6), 1)
                self._endings = max(min(in_a_job, COHORT), _MEMORY * (self._endings or 0))
        return after, log

    def advanced(self, lanes: Floats) -> Floats:
        fits = lanes.shape[1] <= driver.LANES
        return self._advanced(lanes)[0] if fits else self.call(lanes, False).lanes

    def call(self, lanes: Floats, refill: bool, cohorts: Cohorts | None = None) -> Progress:
        """Lanes that do not fit in one job come back as they were."""
        lanes, rest = lanes[:, : driver.LANES], lanes[:, driver.LANES :]
        after, log = self._advanced(lanes, in_order=cohorts is not None)
        left, summed = np.ones(after.shape[1], bool), []
        fits = after.shape[1] * values_per_path(self.plan) <= 4 * _JOB_VALUES
        if cohorts and fits and len(first := sums.finished(cohorts, lanes, after)):
            summed.append(sums.summed(self.plan, cohorts.size, first, after, log, self._compiling))
            left[(first[:, None] + np.arange(cohorts.size)).ravel()] = False
            log = log[left[log[:, 0].astype(np.int64)]] if left.any() else log[:0]
        column, since, until = log[:, :3].T.astype(np.int64, order="C")
        paths = after[Row.PATH].astype(np.int64).take(column)
        back = np.hstack([after.compress(left, axis=1) if summed else after, rest])
        return Progress(back, paths, since, until, log[:, 3:].T.copy(), summed=tuple(summed))
