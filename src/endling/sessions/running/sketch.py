"""A rough answer for whoever watches, while the step is chosen or the first tile is slow."""

import dataclasses

from endling.engine.backends.cohorts import COHORT
from endling.engine.ensemble.step_control import CheckedEnsemble
from endling.engine.ensemble.summary import Summary
from endling.sessions.hardware.backends import Hardware
from endling.sessions.running.runs import ResultCache, Run

_NARROW = 16  # lanes
_LOOK_AFTER, _LONG_WAIT = 0.5, 3.0  # seconds


class Sketch(Run):
    """The run's first paths, at the step that is tried first. It is never saved or reported."""

    def __init__(self, run: Run, hardware: Hardware, tile: int | None = None) -> None:
        paths = min(run.plan.paths, tile or COHORT)
        few = dataclasses.replace(run.plan.settings, paths=paths, precision=None)
        super().__init__(run.plan.stepped(settings=few, tile=tile), hardware, ResultCache())
        self._checked = CheckedEnsemble(self.plan, hardware, check=False)
        self._paths = run.plan.paths

    @classmethod
    def of(cls, run: Run, hardware: Hardware) -> "Sketch | None":
        plan = run.plan
        may_choose = plan.abilities.order and not (plan.settings.dt or run.started)
        return cls(run, hardware) if may_choose and run.can_look_ahead and plan.paths > 1 else None

    @classmethod
    def instead_of(cls, slow: Run, run: Run, hardware: Hardware) -> "Sketch | None":
        """In a narrow tile, if waiting for the `slow` one would take longer than compiling that."""
        wide = slow.plan.tile is None and slow.plan.paths > _NARROW and slow.can_look_ahead
        if not (wide and slow.seconds > _LOOK_AFTER and not slow.sample and slow.backend == "xla"):
            return None
        tally = slow.checked.ensemble.tally
        reach = min((reach for _, _, reach in tally.leading()), default=0)
        wait = slow.seconds * (len(tally.grid) / max(reach, 1) - 1)
        return cls(run, hardware, _NARROW) if wait > max(_LONG_WAIT, slow.compile_seconds) else None

    def summary(self) -> Summary:
        return dataclasses.replace(self.checked.ensemble.summary(), paths=self._paths, progress=0.0)
