"""What is remembered of an ensemble's paths: a few numbers each, and sums on the grid.

Paths finish out of order, the short-lived first. So they are gathered in cohorts, fixed by path
number, and cohorts are summed in order. That keeps live figures free of bias, and makes the
sums the same to the last bit however the work was split, paused or extended.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from endling.engine.backends.cohorts import (
    cohorts_of,
    grid_values,
    loss_rows,
    moments,
    values_per_path,
)
from endling.engine.common.estimates import wilson
from endling.engine.common.numbers import Arrays, Floats
from endling.engine.ensemble.digests import BLOCK, Digest
from endling.engine.ensemble.gathering import Gathering
from endling.engine.ensemble.leading import leading_part
from endling.engine.ensemble.loss_record import LossRecord
from endling.engine.ensemble.sums import Sums, tables_of
from endling.engine.kernel.lanes import (
    ENDING_ROWS,
    REMARKS,
    Ending,
    Parcel,
    Progress,
    Report,
    Row,
    Status,
    Summed,
)
from endling.engine.planning.plan import Plan

_FIELDS = ("outcome", "time", "peak", "low", "final")  # the first of `Ending`
RECORD = np.dtype([(field, "u1" if field == "outcome" else "f8") for field in _FIELDS])

_OPEN_VALUES = 2**24
_OPEN_VALUES_AT_MOST = 2**28  # for hardware with very many lanes
_MERGED_VALUES = 2**16  # at a time, so that they stay in the cache
_LOOK_AHEAD = 8
_COSTED = 32


class Tally:
    """A cohort is open once a path of it is issued, closed once all have ended, and then merged."""

    def __init__(self, plan: Plan, keep: bool = True) -> None:
        self.plan, self.grid = plan, plan.settings.grid
        self.paths = plan.paths
        self.issued = 0  # paths started so far
        self.record = np.zeros(self.paths, RECORD)
        self.remarks = np.zeros(self.paths, np.uint32)
        self._remarked = False
        self.losses = LossRecord(len(plan.losses), self.paths) if plan.losses else None
        self.cohorts = cohorts_of(plan, keep)
        self.cohort = self.cohorts.size
        self._per_cohort = (values_per_path(plan) + len(plan.losses)) * self.cohort
        self._most_open = max(_OPEN_VALUES // self._per_cohort, 4)
        self.kept: dict[int, Floats] = {}
        self.events: dict[int, float] = {-1: 0.0}  # by closed cohort, and under -1 for the merged
        self.costs: dict[int, Floats] = {}  # each path's events, in a few closed cohorts
        self.frontier = 0  # cohorts merged
        self.merged = Sums.of(np.zeros((2 + 2 * len(plan.outputs), len(self.grid) + 1)))
        self._closed: dict[int, Floats] = {}  # each one's `Sums.table`
        self.afar = 0.0, 0.0  # the events and headway of the open cohorts, where devices hold them
        self._digests: list[Digest] = []
        self._gathering = Gathering(plan, self.cohort)
        self._gathering.expected = self._most_open
        with np.errstate(divide="ignore"):
            self._times = np.log(self.grid) if plan.logarithmic else self.grid

    @property
    def complete(self) -> bool:
        """Whether every path is in a merged cohort. A short last cohort is never merged."""
        return self.frontier * self.cohort >= self.paths

    def make_room(self, in_flight: int) -> None:
        """Allow enough open cohorts to feed this many lanes while slow paths hold some open."""
        wanted = min(4 * in_flight // self.cohort, _OPEN_VALUES_AT_MOST // self._per_cohort)
        self._most_open = self._gathering.expected = max(self._most_open, wanted)

    def room(self) -> int:
        """How many more paths may start. Slow paths hold cohorts open, which takes memory."""
        limit = (self.closed + self._most_open) * self.cohort
        # A resumed run may be over the limit, and must still be able to fill its last cohort.
        limit = max(limit, self.issued + -self.issued % self.cohort)
        return min(self.paths, limit) - self.issued

    def issue(self, count: int) -> None:
        self.issued += count

    def open_cohorts(self) -> list[int]:
        begun = range(self.frontier, -(-self.issued // self.cohort))
        return [cohort for cohort in begun if cohort not in self._closed]

    def size_of(self, cohort: int) -> int:
        return min(self.cohort, self.paths - cohort * self.cohort)

    def absorb(self, progress: Progress) -> None:
        lanes = progress.lanes
        wanted = (lanes[Row.PATH] < self.paths) & (lanes[Row.STATUS] > Status.NEW)
        if wanted.any():
            lanes = lanes if wanted.all() else lanes[:, wanted]
            self._gathering.add(lanes, progress, self.paths)
            self._note(lanes)
        for summed in progress.summed:
            self._take_summed(summed)
        self._merge()

    def absorb_report(self, report: Report) -> None:
        if not self.complete:
            self.afar = report.events, report.headway
            self.mirror(report.parcels)
        for summed in report.summed:
            self._take_summed(summed)
        self._merge()

    def mirror(self, parcels: Iterable[Parcel]) -> None:
        """Take these for the latest of their cohorts. A path with a fault has not finished."""
        for parcel in parcels:
            lanes = parcel.lanes.copy()
            lanes[Row.STATUS, lanes[Row.STATUS] > Status.EXPLODED] = Status.RUNNING
            self._gathering.put(parcel.number, lanes, parcel.states)
            self._note(lanes[:, lanes[Row.STATUS] > Status.NEW])

    def _note(self, lanes: Floats) -> None:
        """Record what the lanes say of their paths, and close the cohorts that they end."""
        paths = lanes[Row.PATH].astype(np.int64)
        if lanes[REMARKS].any():  # until then they take no memory
            self.remarks[paths], self._remarked = lanes[REMARKS], True
        over = np.flatnonzero(lanes[Row.STATUS] >= Status.EXTINCT)
        paths = paths[over]
        for field, row in zip(_FIELDS, ENDING_ROWS, strict=False):
            self.record[field][paths] = lanes[row, over]
        lost = loss_rows(self.plan) if self.losses else slice(0)
        if self.losses:
            self.losses.note(paths, lanes[Row.STATUS, over], lanes[lost, over])
        for cohort in self._gathering.ended(np.unique(paths // self.cohort)):
            if self.losses:
                ended = self.gathered(cohort)[0][:, None]
                self.losses.close([cohort], ended[Row.STATUS], ended[lost])
            values = self.values(cohort)
            self._closed[cohort] = self._table(cohort, values)
            events = self.gathered(cohort)[0][Row.EVENTS]
            self.events[cohort] = float(events.sum())
            if len(self.costs) < _COSTED:
                self.costs[cohort] = events.copy()
            if cohort < self.cohorts.kept:
                self.kept[cohort] = values
            self._gathering.drop(cohort)

    def _take_summed(self, summed: Summed) -> None:
        if self.complete:  # it was precise enough without them
            return
        numbers, endings = summed.numbers, summed.endings
        full = self.paths // self.cohort * self.cohort
        records = np.empty(endings.shape[1:], RECORD)
        for field, values in zip(_FIELDS, endings, strict=False):
            records[field] = values
        # As bytes, which NumPy copies far faster than fields.
        self.record[:full].reshape(-1, self.cohort).view("u1")[numbers] = records.view("u1")
        if endings[Ending.REMARKS].any():
            self.remarks[:full].reshape(-1, self.cohort)[numbers] = endings[Ending.REMARKS]
            self._remarked = True
        status, time = endings[Ending.STATUS], endings[Ending.TIME]
        tables = tables_of(self._times, status, time, summed.mean, summed.squares)
        events = np.ascontiguousarray(endings[Ending.EVENTS]).sum(axis=1)
        cohorts = numbers.tolist()
        if self.losses:
            lost, paths = endings[len(Ending) :], numbers[:, None] * self.cohort
            paths = (paths + np.arange(self.cohort)).ravel()
            self.losses.note(paths, status.ravel(), lost.reshape(len(lost), -1))
            self.losses.close(cohorts, status, lost)
        self._closed.update(zip(cohorts, tables, strict=True))
        self.events.update(zip(cohorts, events.tolist(), strict=True))
        for cohort in self._gathering.slots.keys() & cohorts:
            self._gathering.drop(cohort)

    def _merge(self) -> None:
        most = max(_MERGED_VALUES * self.cohort // self._per_cohort, 1)
        while not self._are_precise(self.merged.alive[-1], self.merged.count[-1]):
            ahead = range(self.frontier, self.frontier + most)
            ready = ahead[: next((n for n, k in enumerate(ahead) if k not in self._closed), most)]
            if not ready:
                return
            tables = np.array([self._closed[cohort] for cohort in ready])
            count, alive = tables[:, :2, -1].cumsum(axis=0).T
            enough = self._are_precise(self.merged.alive[-1] + alive, self.merged.count[-1] + count)
            ready = ready[: int(np.argmax(enough)) + 1] if np.any(enough) else ready
            self.merged = self.merged.plus_each(tables[: len(ready)])
            for cohort in ready:
                del self._closed[cohort]
                self.events[-1] += self.events.pop(cohort)
            if self.losses:
                self.losses.merge(ready)
            self.frontier = ready.stop
        self._stop_at(self.frontier * self.cohort)

    def _are_precise(self, alive: Any, count: Any) -> Any:
        if not (precision := self.plan.settings.precision):
            return False
        share, low, high = wilson(alive, count).T
        return np.maximum(high - share, share - low) <= precision

    def _stop_at(self, paths: int) -> None:
        """Forget later paths, so that where a run stops does not depend on what was in flight."""
        self.paths = self.issued = paths
        self.record = self.record[:paths]
        if self.losses:
            self.losses.stop_at(paths)
        self._closed, self.events = {}, {-1: self.events[-1]}
        self._gathering, self.afar = Gathering(self.plan, self.cohort), (0.0, 0.0)
        self.kept = {k: values for k, values in self.kept.items() if k < self.frontier}

    def gathered(self, cohort: int) -> tuple[Floats, Floats]:
        """An open cohort's lanes, and its states [variable, path, grid time] so far."""
        gathering, size = self._gathering, self.size_of(cohort)
        if cohort not in gathering.slots:
            return np.zeros((gathering.rows, size)), np.zeros((gathering.variables, size, 0))
        lanes, states = gathering.of(cohort)
        return lanes[:, :size], states[:, :size, : int(lanes[Row.CURSOR].max())]

    def total_events(self) -> int:
        return int(sum(self.events.values()) + max(self._gathering.work_done()[0], self.afar[0]))

    def remarks_so_far(self) -> NDArray[np.uint32]:
        """One for each path that has started, or none if no path has any."""
        return self.remarks[: self.issued * self._remarked]

    @property
    def closed(self) -> int:
        """How many cohorts are, with the merged."""
        return self.frontier + len(self._closed)

    def open_lanes(self) -> Floats:
        """The latest that the host has of the paths in open cohorts, among empty ones."""
        return self._gathering.lanes

    def progress(self) -> float:
        """The share of the work done, with paths in flight counted by how far they have got."""
        closed = self.closed * self.cohort
        return (closed + max(self._gathering.work_done()[1], self.afar[1])) / self.paths

    def values(self, cohort: int) -> Floats:
        """[output, path, grid time] for an open cohort. NaN where a path has not got that far."""
        size = self.size_of(cohort)
        if cohort not in self._gathering.slots:
            return np.full((len(self.plan.outputs), size, len(self.grid)), np.nan)
        lanes, states = self._gathering.of(cohort)
        return grid_values(self.plan, lanes[:, :size], states[:, :size])

    def _table(self, cohort: int, values: Floats) -> Floats:
        lanes = self.gathered(cohort)[0][:, None, : values.shape[1]]
        status, time = lanes[Row.STATUS], lanes[Row.TIME]
        table: Floats = tables_of(self._times, status, time, *moments(values[None]))[0]
        return table

    def leading(self) -> Iterator[tuple[int, int, int]]:
        """The unmerged cohorts that count, each with its `leading_part`."""
        points = len(self.grid)
        for cohort in range(self.frontier, -(-self.issued // self.cohort))[:_LOOK_AHEAD]:
            lanes = self.gathered(cohort)[0]
            if cohort in self._closed or (lanes[Row.STATUS] >= Status.EXTINCT).all():
                yield cohort, self.size_of(cohort), points + 1
                continue
            if cohort == 0:
                yield cohort, *leading_part(lanes, points)
            return

    @property
    def counted(self) -> int:
        """The leading paths, all finished, from which the estimates come."""
        ended = (paths for _, paths, reach in self.leading() if reach > len(self.grid))
        return self.frontier * self.cohort + sum(ended)

    def settled(self) -> tuple[Sums, Floats]:
        """The sums over some leading paths, for each time that all have reached or died by.

        Every time has the same paths, lest a risk fall from one to the next. Also the kept
        paths' values, [output, path, grid time].
        """
        sums, kept = self.merged, dict(self.kept)
        for cohort, paths, reach in self.leading():
            if cohort in self._closed:
                table = self._closed[cohort]
            else:
                values = self.values(cohort)[:, :paths]
                if cohort < self.cohorts.kept:
                    kept[cohort] = values
                table = self._table(cohort, values)
            sums = sums.plus(Sums.of(table).before(reach))
        leading = next(k for k in range(len(kept) + 1) if k not in kept)
        parts = [kept[k] for k in range(leading)] or [np.empty((len(sums.mean), 0, len(self.grid)))]
        return sums, np.concatenate(parts, axis=1)

    def digests(self, counted: int) -> list[Digest]:
        """Of the first so many paths, which must all have finished."""
        full, made = counted // BLOCK, self._digests
        while len(made) < full:
            first = len(made) * BLOCK
            made.append(Digest.of(self.record[first : first + BLOCK], self.plan.logarithmic))
        rest = self.record[full * BLOCK : counted]
        return made[:full] + ([Digest.of(rest, self.plan.logarithmic)] if len(rest) else [])

    def begun(self) -> int:
        """The paths up to the end of the last cohort that anything is known of."""
        last = max(self.frontier - 1, *self._closed, *self._gathering.slots, -1)
        return min((last + 1) * self.cohort, self.issued)

    def save(self, issued: int | None = None) -> Arrays:
        """With `issued`, as if no later path had been."""
        issued = self.issued if issued is None else issued
        still_open = [cohort for cohort in self.open_cohorts() if cohort * self.cohort < issued]
        events = self.events | dict.fromkeys(still_open, 0.0)
        arrays: Arrays = {
            "frontier": np.array(self.frontier),
            "record": self.record[:issued],
            "events": np.array(list(events.items()), float),
        }
        if self._remarked:
            arrays["remarks"] = self.remarks[:issued]
        for cohort, table in {-1: self.merged.table, **self._closed}.items():
            arrays[f"sums.{cohort}"] = table
        for cohort, values in self.kept.items():
            arrays[f"kept.{cohort}"] = values
        for cohort in still_open:
            arrays[f"latest.{cohort}"], arrays[f"states.{cohort}"] = self.gathered(cohort)
        return arrays | self.losses.save(issued) if self.losses else arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.frontier, self.issued = int(arrays["frontier"]), len(arrays["record"])
        self.record[: self.issued] = arrays["record"]
        for key, array in arrays.items():
            kind, _, number = key.partition(".")
            if kind == "sums":
                self._closed[int(number)] = array
            elif kind == "remarks":
                self.remarks[: self.issued], self._remarked = array, True
            elif kind == "kept":
                self.kept[int(number)] = array
            elif kind == "latest" and array.any():
                self._gathering.put(int(number), array, arrays[f"states.{number}"])
        events = {int(cohort): count for cohort, count in arrays["events"].tolist()}
        self.events = {cohort: events[cohort] for cohort in self._closed}
        self.merged = Sums.of(self._closed.pop(-1))
        if self.losses:
            self.losses.restore(arrays)
        self._merge()
