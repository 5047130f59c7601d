"""A session's run, where that is by splitting."""

import dataclasses
from typing import Any

import numpy as np

from endling.engine.ensemble.tally import RECORD
from endling.engine.planning.plan import Plan
from endling.engine.splitting import findings
from endling.engine.splitting.splitting import Splitting
from endling.sessions.running.results import Result
from endling.sessions.running.runs import Run
from endling.sessions.storage.checkpoint import SavedRun


def run_of(plan: Plan, *others: Any) -> Run:
    """With the arguments of `Run`."""
    return (RareRun if plan.settings.rare else Run)(plan, *others)


class RareRun(Run):
    _splitting: Splitting | None = None

    @property
    def started(self) -> bool:
        return bool(self._saved or self._splitting)

    @property
    def checked(self) -> Splitting:  # type: ignore[override]
        if self._splitting is None:
            arrays, self._saved = self._saved.arrays if self._saved else None, None
            self._splitting = Splitting(self.plan, self._hardware, arrays)
        return self._splitting

    @property
    def events(self) -> int:
        return int(self.checked.events_so_far) if self.started else 0

    @property
    def sample(self) -> int:
        return len(self.checked.pool.table) if self.started else 0

    @property
    def events_left(self) -> None:
        """How many replicates are needed is known only roughly."""

    def result(self) -> Result:
        if self._result:
            return self._result
        run, dt = self.checked, findings.step(self.checked)
        result = Result(
            plan=self.plan.stepped(settings=dataclasses.replace(self.plan.settings, dt=dt)),
            summary=findings.summarise(run),
            record=np.zeros(0, RECORD),
            seconds=self.seconds,
            compile_seconds=self.compile_seconds,
            device=self.device or self._hardware.label,
            finished=run.finished,
            remarks=tuple(findings.remarks(run)),
            backend=self.backend,
        )
        self._result = result if run.finished else None
        return result

    def saved(self) -> SavedRun:
        known = {"seconds": self.seconds, "exponents": self.exponents, "verdicts": self.verdicts}
        if self._saved:
            return dataclasses.replace(self._saved, **known)  # type: ignore[arg-type]
        settings = self.plan.settings
        return SavedRun(
            *(self.fingerprint, self.point, settings.paths, settings.precision),
            arrays=self.checked.save(),
            version=self.version,
            finished=self.checked.finished,
            backend=self.backend,
            **known,  # type: ignore[arg-type]
        )
