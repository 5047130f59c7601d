"""A plain Numba loop for the θ-logistic chain with θ < 0, in parallel over paths."""

import contextlib

import numba
import numpy as np


@numba.njit(parallel=True, fastmath=True)
def _paths(count, theta, alpha, K, start, grid):
    states = np.zeros((count, len(grid)))
    for path in numba.prange(count):
        np.random.seed(path)  # noqa: NPY002, Numba's generator for each thread
        n, t, position = start, 0.0, 0
        while n > 0 and position < len(grid):
            birth = n * (alpha - (n / K) ** theta / theta)
            total = birth + n * (alpha - 1 / theta)
            t += np.random.exponential() / total  # noqa: NPY002
            while position < len(grid) and grid[position] < t:
                states[path, position] = n
                position += 1
            n += 1 if np.random.random() * total < birth else -1  # noqa: NPY002
    return states


@contextlib.contextmanager
def peer(work, plan):
    numbers = [float(work.values[label]) for label in ("theta", "alpha", "K", "N")]

    def run(paths):
        return _paths(paths, *numbers, plan.settings.grid)[:, -1:]

    run(2)
    yield run
