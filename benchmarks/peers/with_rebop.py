"""rebop, called below its xarray wrapper, which would cost as much as a short path."""

import numpy as np
import rebop

from benchmarks.peers import in_processes


def _build(start, reactions, until, points):
    system = rebop.Gillespie()
    for rate, left, right in reactions:
        system.add_reaction(rate, left.split(), right.split())
    core = system.gillespie
    core.set_init(start)

    def run(paths, seed):
        finals = []
        for each in np.random.default_rng(seed).integers(2**63, size=paths).tolist():
            states = core.run(until, points - 1, params={}, seed=each, sparse=None, var_names=None)
            finals.append([states[1][label][-1] for label in start])
        return np.array(finals, float)

    return run


def peer(work, plan):
    start = {label: round(plan.model.fixed[label]) for label in plan.model.variables}
    if isinstance(work.source, str):
        theta, alpha, K = (work.values[label] for label in ("theta", "alpha", "K"))
        # N^(1 + theta) keeps the birth rate at 0 once N is 0.
        birth = f"{alpha} * N + {K**-theta / -theta} * N ^ {1 + theta}"
        reactions = ((birth, "", "N"), (alpha - 1 / theta, "N", ""))
    else:
        reactions = work.source.reactions
    return in_processes(_build, start, reactions, plan.settings.until, plan.settings.points)
