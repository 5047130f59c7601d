"""One ensemble of a session, and the shelf of earlier ones that it may start from."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property

from endling.engine.ensemble import Ensemble, Hardware
from endling.engine.methods import why_no_chain
from endling.engine.plan import Plan
from endling.engine.text import Table
from endling.engine.theory.answers import Exact
from endling.sessions.checkpoint import Part
from endling.sessions.results import Result, strict
from endling.sessions.session import fingerprint

_SHELF_BYTES = 400_000_000


class Shelf:
    """Results that are not being worked on. When memory is short, the quickest to redo go first."""

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self._parts: dict[str, list[Part]] = {}
        for part in parts:
            self.put(part)

    @property
    def parts(self) -> list[Part]:
        return [part for alike in self._parts.values() for part in alike]

    def put(self, part: Part) -> None:
        self._parts.setdefault(part.fingerprint, []).append(part)

    def take(self, plan: Plan, point: bool, known: str) -> Part | None:
        alike = self._parts.get(known, [])
        best = max(
            (part for part in alike if part.serves(plan, point, known)),
            key=lambda part: part.seconds,
            default=None,
        )
        if best:
            alike.remove(best)
        return best

    def trim(self) -> None:
        parts, held = sorted(self.parts, key=lambda part: -part.seconds), 0
        self._parts = {}
        for part in parts:
            if held < _SHELF_BYTES:
                self.put(part)
            held += part.size


class Run:
    """It holds an ensemble only while it is at work, and otherwise the much smaller saved state."""

    def __init__(self, plan: Plan, hardware: Hardware, shelf: Shelf, point: bool = False) -> None:
        self.plan, self.point, self._hardware = plan, point, hardware
        self._fingerprint = fingerprint(plan)
        self._saved = shelf.take(plan, point, self._fingerprint)
        self._ensemble: Ensemble | None = None
        self._result: Result | None = None
        self.seconds = self._saved.seconds if self._saved else 0.0
        self.compile_seconds = 0.0
        self.exponents = self._saved.exponents if self._saved else None

    @property
    def started(self) -> bool:
        return bool(self._saved or self._ensemble)

    @property
    def ensemble(self) -> Ensemble:
        if self._ensemble is None:
            arrays = self._saved.arrays if self._saved else None
            self._ensemble = Ensemble(self.plan, self._hardware, arrays, keep=not self.point)
            self._saved = None
        return self._ensemble

    @property
    def finished(self) -> bool:
        return bool(self._result) or (self.started and self.ensemble.finished)

    @property
    def progress(self) -> float:
        return self._result.summary.progress if self._result else self.ensemble.tally.progress()

    @cached_property
    def exact(self) -> Exact | None:
        if why_no_chain(self.plan.model):
            return None
        from endling.engine.theory.analysis import exact

        return exact(self.plan, curves=False)

    def result(self) -> Result:
        if self._result:
            return self._result
        ensemble = self.ensemble
        summary = ensemble.summary()
        # Where the true mean is infinite, a sample in which all happened to die estimates nothing.
        sampled = summary.log10_mean_time and self.plan.method != "ode"
        if sampled and self.exact and not self.exact.mean_is_finite:
            summary = dataclasses.replace(summary, log10_mean_time=None)
        times = self.seconds, self.compile_seconds
        result = Result(self.plan, summary, ensemble.tally.record, *times, self._hardware.label)
        if ensemble.finished:
            self._result = result
            if self.point:
                self._saved, self._ensemble = self.part(), None
        return result

    def json(self) -> Table:
        keys = ("p_extinct", "log10_mean_time", "log10_median_time")
        more: Table = {"exact": self.exact and {key: getattr(self.exact, key) for key in keys}}
        if self.exponents is not None:
            more["exponents"] = dict(self.exponents)
        return self.result().json() | {key: strict(each) for key, each in more.items()}

    def part(self) -> Part:
        arrays = self._saved.arrays if self._saved else self.ensemble.save()
        limits = self.plan.settings.paths, self.plan.settings.precision
        return Part(self._fingerprint, self.point, *limits, self.seconds, self.exponents, arrays)
