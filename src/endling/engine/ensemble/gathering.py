"""The states of the paths in open cohorts, gathered on the host until each cohort has ended."""

import numpy as np

from endling.engine.backends.cohorts import loss_rows
from endling.engine.common.numbers import Floats, Ints
from endling.engine.kernel.lanes import Progress, Row, Status
from endling.engine.planning.plan import Plan


class Gathering:
    """A cohort takes a slot when the first news of it comes. A free slot's lanes are zero."""

    def __init__(self, plan: Plan, size: int) -> None:
        model = plan.model
        self._size, self._points = size, plan.settings.points
        self._cohorts = -(-plan.paths // size)
        self.variables = 0 if plan.logarithmic else len(model.variables)
        self.rows = loss_rows(plan).stop
        self.expected = 0  # slots to allocate at once
        self.slots: dict[int, int] = {}
        self._slot = np.zeros(self._cohorts + 1, np.int64)
        self._free: list[int] = []
        self._used = 0  # no slot past so many has been taken
        self._states = np.zeros((self.variables, 0, self._points))
        self._lanes = np.zeros((self.rows, 0))  # each path's latest lane, less the method's part

    def _open(self, cohort: int) -> None:
        if cohort in self.slots:
            return
        if not self._free:
            slots = len(self.slots)
            wanted = min(self.expected, self._cohorts)
            seats = max(wanted, slots + 1 + slots // 2 * (slots >= wanted)) * self._size
            # Zeros take no memory until they are written, and the lowest slots are used first.
            states, lanes = self._states, self._lanes
            self._states = np.zeros((self.variables, seats, self._points))
            self._lanes = np.zeros((self.rows, seats))
            self._states[:, : states.shape[1]], self._lanes[:, : lanes.shape[1]] = states, lanes
            self._free += reversed(range(slots, seats // self._size))
        self.slots[cohort] = self._slot[cohort] = slot = self._free.pop()
        self._used = max(self._used, slot + 1)

    def drop(self, cohort: int) -> None:
        self.of(cohort)[0][:] = 0
        self._free.append(self.slots.pop(cohort))

    def of(self, cohort: int) -> tuple[Floats, Floats]:
        """Its lanes, and its states [variable, path, grid time]."""
        first = self.slots[cohort] * self._size
        seats = slice(first, first + self._size)
        return self._lanes[:, seats], self._states[:, seats]

    def put(self, cohort: int, lanes: Floats, states: Floats) -> None:
        """For its first paths, and the first grid times."""
        self._open(cohort)
        own_lanes, own_states = self.of(cohort)
        own_lanes[:, : lanes.shape[1]] = lanes[: self.rows]
        own_states[:, : lanes.shape[1], : states.shape[2]] = states

    def add(self, lanes: Floats, log: Progress, limit: int) -> None:
        """These lanes, and what the log says of the paths before `limit`."""
        paths = lanes[Row.PATH].astype(np.int64)
        for cohort in np.unique(paths // self._size).tolist():
            self._open(cohort)
        self._lanes[:, self._seat_of(paths)] = lanes[: self.rows]
        if self.variables:
            self._write_states(log, limit)

    def _seat_of(self, paths: Ints) -> Ints:
        cohorts = paths // self._size
        return (self._slot.take(cohorts) - cohorts) * self._size + paths

    def _write_states(self, log: Progress, limit: int) -> None:
        path, first, last, states = log.path, log.first, log.last, log.states
        if path.max(initial=0) >= limit:
            wanted = path < limit
            path, first, last, states = path[wanted], first[wanted], last[wanted], states[:, wanted]
        cells, more = self._seat_of(path) * self._points + first, last - first - 1
        # Most states hold for one grid time, so only the others are repeated.
        longer = np.flatnonzero(more > 0)
        more = more[longer]
        source = np.repeat(longer, more)
        later = (
            cells[source] + np.arange(1, len(source) + 1) - np.repeat(more.cumsum() - more, more)
        )
        for table, values in zip(self._states, states, strict=True):
            table.reshape(-1)[cells] = values
            table.reshape(-1)[later] = values.take(source)

    def ended(self, cohorts: Ints) -> list[int]:
        """Those of these that are full, and have no path left to run."""
        statuses = self._lanes[Row.STATUS].reshape(-1, self._size)[self._slot[cohorts]]
        return list(cohorts[(statuses >= Status.EXTINCT).all(axis=1)].tolist())

    @property
    def lanes(self) -> Floats:
        return self._lanes[:, : self._used * self._size]

    def work_done(self) -> tuple[float, float]:
        """The events, and the paths, with one in flight counted by how far it has got."""
        lanes = self.lanes
        partly = lanes[Row.CURSOR, lanes[Row.STATUS] == Status.RUNNING].sum() / (self._points + 1)
        finished = np.count_nonzero(lanes[Row.STATUS] >= Status.EXTINCT)
        return float(lanes[Row.EVENTS].sum()), float(finished + partly)
