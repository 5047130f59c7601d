"""The eradication model in vectorised NumPy, dropping attempts as they succeed."""

import numpy as np

from benchmarks.peers import in_processes


def _build(K, months):
    def run(paths, seed):
        random = np.random.default_rng(seed)
        r, p = random.uniform(0.032, 0.126, paths), random.uniform(0.036, 0.096, paths)
        n = np.full(paths, K)
        for _ in range(months):
            growth = r * n * (1 - n / K)
            born = np.floor(growth + random.random(len(n))).astype(np.int64)
            n = n + born - random.binomial(n, p)
            left = n > 0
            if not left.all():
                n, r, p = n[left], r[left], p[left]
        return np.pad(n, (0, paths - len(n)))[:, None].astype(float)

    return run


def peer(work, plan):
    return in_processes(_build, round(plan.model.fixed["K"]), round(plan.settings.until))
