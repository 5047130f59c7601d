"""How fast a model moves, which sets default steps and tells whether its ODE is stiff."""

import math
from dataclasses import dataclass

import numpy as np

from endling.engine import dynamics
from endling.engine.model.definition import Model
from endling.engine.model.expression import walk

# An explicit solver takes about a third of this many steps when stability is what limits it.
STIFF = 30_000


@dataclass(frozen=True)
class Motion:
    fastest: float  # the largest eigenvalue of the mean motion, in size
    noisiest: float  # the largest variance per unit time that [noise] adds to a log

    def step(self, span: float, euler: bool) -> float:
        """A round step. Euler's error is first order, so it needs a far shorter one."""
        share, fewest = (0.005, 1000) if euler else (0.02, 500) if self.noisiest else (0.1, 100)
        longest = 1 / max(self.fastest / share, self.noisiest / 0.002, fewest / span)
        decade = 10.0 ** math.floor(math.log10(longest * 1.001))
        return float(f"{max(m for m in (1, 2, 5) if m * decade <= longest * 1.002) * decade:.0e}")


def probe(model: Model, span: float) -> Motion:
    """Follow the mean motion roughly, by linearly implicit Euler steps, and watch its Jacobian."""
    labels = list(model.variables)
    size = len(labels)
    flows = list(dynamics.drift(model).values())
    noise = [(labels.index(v), each) for terms in model.noise.values() for v, each in terms.items()]
    # Below one individual a rate's formula may be singular, and no longer means anything.
    least = np.array([1.0 if v in model.counts else 0.0 for v in labels])
    least[[v in model.signed for v in labels]] = -np.inf
    x = np.maximum([float(model.scope()[label]) for label in labels], least)
    budget = max(20, min(300, 200_000 // sum(1 for _ in walk(*flows))))
    t = fastest = noisiest = 0.0
    with np.errstate(all="ignore"):
        for _ in range(budget):
            scale = np.abs(x) + 1e-3 * (np.abs(x).max() or 1.0)
            nudge = 1e-6 * scale
            states = np.c_[x, x[:, None] + np.diag(nudge)]
            scope = model.scope({"t": t, **dict(zip(labels, states, strict=True))})
            f = np.array([np.broadcast_to(scope(each), size + 1) for each in flows])
            jacobian = (f[:, 1:] - f[:, :1]) / nudge
            if not np.isfinite(jacobian).all():
                break
            rates = np.linalg.eigvals(jacobian)
            fastest = max(fastest, float(np.abs(rates).max()))
            variance = np.zeros(size)
            for row, each in noise:
                sigma = np.broadcast_to(scope(each), size + 1)
                steepest = np.abs((sigma[1:] - sigma[0]) / nudge).max()
                variance[row] += min(steepest, abs(sigma[0]) / scale[row]) ** 2
            noisiest = max(noisiest, float(np.nan_to_num(variance, posinf=0).max()))
            if t >= span or np.abs(x).max() > 1e15:
                break
            moving = np.where((x <= least) & (f[:, 0] < 0), 0, np.abs(f[:, 0]))
            h = 1 / max(32 / span, 2 * rates.real.max(), 3 * (moving / scale).max())
            x = np.maximum(x + np.linalg.solve(np.eye(size) - h * jacobian, h * f[:, 0]), least)
            t += h
    return Motion(fastest, noisiest)
