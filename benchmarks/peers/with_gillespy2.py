"""GillesPy2's C++ solver on the θ-logistic chain, for θ < 0."""

import os
import sys
from pathlib import Path

import gillespy2
import numpy as np

from benchmarks.peers import in_processes


def _build(values, grid):
    # It looks for SCons on the path, where an environment that is not activated is missing.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    theta, alpha, K = (values[label] for label in ("theta", "alpha", "K"))
    model = gillespy2.Model(name="chain")
    model.add_species(gillespy2.Species("N", round(values["N"]), mode="discrete"))
    birth = f"{alpha} * N + {K**-theta / -theta} * pow(N, {1 + theta})"
    model.add_reaction(gillespy2.Reaction("birth", {}, {"N": 1}, propensity_function=birth))
    death = f"{alpha - 1 / theta} * N"
    model.add_reaction(gillespy2.Reaction("death", {"N": 1}, {}, propensity_function=death))
    model.timespan(grid)
    solver = gillespy2.SSACSolver(model=model)

    def run(paths, seed):
        results = solver.run(number_of_trajectories=paths, seed=seed + 1)
        return np.array([[each["N"][-1]] for each in results], float)

    return run


def peer(work, plan):
    return in_processes(_build, dict(work.values), plan.settings.grid)
