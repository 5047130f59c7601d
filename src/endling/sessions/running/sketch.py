"""A rough answer for whoever watches, while a run's step is still being chosen."""

import dataclasses

from endling.engine.backends.cohorts import COHORT
from endling.engine.ensemble.step_control import CheckedEnsemble
from endling.engine.ensemble.summary import Summary
from endling.sessions.hardware.backends import Hardware
from endling.sessions.running.runs import ResultCache, Run


class Sketch(Run):
    """The run's first paths, at the step that is tried first. It is never saved or reported."""

    def __init__(self, run: Run, hardware: Hardware) -> None:
        few = dataclasses.replace(
            run.plan.settings, paths=min(run.plan.paths, COHORT), precision=None
        )
        super().__init__(run.plan.stepped(settings=few), hardware, ResultCache())
        self._checked, self._paths = (
            CheckedEnsemble(self.plan, hardware, check=False),
            run.plan.paths,
        )

    @classmethod
    def of(cls, run: Run, hardware: Hardware) -> "Sketch | None":
        plan = run.plan
        may_choose = plan.abilities.order and not (plan.settings.dt or run.started)
        return cls(run, hardware) if may_choose and run.can_look_ahead and plan.paths > 1 else None

    def summary(self) -> Summary:
        return dataclasses.replace(self.checked.ensemble.summary(), paths=self._paths, progress=0.0)
