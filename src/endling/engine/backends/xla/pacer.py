"""Sizing calls to a kernel from how the last one went. No choice here changes a result."""

import math
from dataclasses import dataclass

from endling.engine.backends.layout import Shape
from endling.engine.model.arrays import size
from endling.engine.model.expression import walk
from endling.engine.model.vocabulary import DRAWS
from endling.engine.planning.plan import Plan

# The cost of a round's bookkeeping, in steps of a simple model.
_ROUND_COST = 2
_LONGEST_ROUND = 2048
_LONGEST_CALL = 1.0  # seconds, for which a pause or a nudge may have to wait
_REFILL_SECONDS = 4e-7  # the host's work on one lane between two calls


@dataclass(frozen=True)
class Pace:
    """The first call is tiny, because nothing is known of what a step costs."""

    tiles: int = 1
    rounds: int = 4
    steps: int = 8
    patience: float = 0.25  # the share of a tile that may end before it is refilled
    setup: float = 0.0  # roughly, the seconds that a call takes before its first step

    def after(
        self,
        shape: Shape,
        seconds: float,
        tiles: int,
        rounds: int,
        useful: float,
        halts: int,
        ended: int,
    ) -> "Pace":
        """The next pace, when this one's call ran so many rounds and lane-steps.

        Lanes halted `halts` times, at the grid or for good, and `ended` paths were finished.
        """
        target = max(0.025 if shape.on_cpu else 0.05, min(20 * self.setup, _LONGEST_CALL))
        step_cost = seconds / max(rounds, 1) / (self.steps + _ROUND_COST)
        # A lane that halts idles for half a round, and each round has its cost: balance the two.
        best = math.sqrt(2 * _ROUND_COST * useful / max(halts, 1)) + 1
        best = min(best, 4 * self.steps, _LONGEST_ROUND, target / step_cost)
        steps = shape.steps or max(round(math.sqrt(best * self.steps)), 1)
        affordable = max(target / (step_cost * (steps + _ROUND_COST)), 1)
        # As few tiles as will fill a call: fewer paths in flight means earlier statistics.
        if rounds < 0.7 * tiles * self.rounds and seconds < target / 2 and tiles == self.tiles:
            tiles = min(2 * tiles, shape.tiles)
        else:
            full = rounds >= tiles * self.rounds  # so fewer would have had as much to do
            tiles = max(min(self.tiles // 2 if full else self.tiles, int(affordable / 4)), 1)
        # Likewise, ended lanes idle until the tile is refilled, and refilling has its cost.
        patience = min(max(math.sqrt(2 * _REFILL_SECONDS * ended / seconds), 1 / 16), 0.75)
        rounds = max(int(min(affordable, shape.log) / tiles), 1)
        return Pace(tiles, rounds, steps, patience, self.setup)


def first_pace(plan: Plan, width: int) -> Pace:
    """On a CPU. Each call copies the shared arrays, and draws each lane's own again."""
    skeleton, numbers = plan.split
    drawn = sum(size(each.axes) for each in walk(*skeleton.formulas.values()) if each.op in DRAWS)
    return Pace(setup=(2.5e-8 * len(numbers) + 3e-8 * width * drawn) * skeleton.has_arrays)
