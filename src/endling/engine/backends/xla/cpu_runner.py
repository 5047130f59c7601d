"""Advancing a plan's lanes with XLA on a CPU, a job to a core."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from endling.engine.backends import layout
from endling.engine.backends.cohorts import Cohorts
from endling.engine.backends.layout import Shape
from endling.engine.backends.xla.compiled import kernel_for
from endling.engine.backends.xla.pacer import first_pace
from endling.engine.common.numbers import Floats
from endling.engine.common.stopwatch import Stopwatch
from endling.engine.kernel.lanes import Progress
from endling.engine.planning.plan import Plan
from endling.errors import RunError

_LOG_BYTES = 2**22
_ARRAY_VALUES = 2**22  # in a tile, where each lane has a matrix of its own


def cpu_shape(plan: Plan) -> Shape:
    """One width for all, so that bits never differ."""
    variables = len(plan.model.variables)
    width = 1 if plan.deterministic else plan.tile or (256 if variables <= 24 else 64)
    while width > 1 and width * plan.split[0].widest > _ARRAY_VALUES:
        width //= 2
    log = max(min(_LOG_BYTES // (8 * width * (variables + 1)), 1024), 16)
    # A solver's loops may end in scalar code, which fuses other multiplies and adds. A path's
    # last bit would then depend on its place in the tile.
    spare = min(32, width // 2) if plan.kernel.solver else 0
    return Shape(width, tiles=min(16, log // 8), log=log, spare=spare)


class CpuRunner:
    def __init__(self, plan: Plan, compiling: Stopwatch, device: Callable[[], Any]) -> None:
        self.plan, self._compiling, self._device = plan, compiling, device
        self.numbers = layout.plan_numbers(plan)
        self._shape = cpu_shape(plan)
        self.pace = first_pace(plan, self._shape.width)
        self.width = self._shape.seats

    @property
    def max_lanes(self) -> int:
        return self.width * self.pace.tiles

    def advanced(self, lanes: Floats) -> Floats:
        return self.call(lanes, False).lanes

    def call(self, lanes: Floats, refill: bool, cohorts: Cohorts | None = None) -> Progress:
        """Lanes that do not fit in one call come back as they were. It sums no cohorts."""
        shape = self._shape
        fit = shape.seats * shape.tiles
        try:
            kernel = kernel_for(self.plan, shape, self._device(), self._compiling)
            progress, self.pace = kernel(self.numbers, lanes[:, :fit], self.pace, refill)
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise RunError(
                "the device is out of memory. Free some, or choose another with --device."
            ) from None
        if lanes.shape[1] <= fit:
            return progress
        rest = np.hstack([progress.lanes, lanes[:, fit:]])
        return Progress(rest, progress.path, progress.first, progress.last, progress.states)
