"""Stencils a second on one thread, as JSON lines.

Each point of a jittered lattice gets the paper's operators: curl curl from the divergence-free
fit, and the staggered gradient and Laplacian. The neighbour search is not timed.
"""

import json
import time

import numpy as np
from scipy.spatial import KDTree

from pytrilinos_stokes.gmls import cpu
from pytrilinos_stokes.gmls.fits import Fit, Supports

NEIGHBORS = {2: 35, 4: 120}
SIDE, MARGIN, REPEATS = 20, 4, 7


def jittered(count: int) -> Supports:
    index = np.indices([SIDE + 2 * MARGIN] * 3).reshape(3, -1).T
    points = index + np.random.default_rng(0).uniform(-0.2, 0.2, index.shape)
    home = np.flatnonzero(((index >= MARGIN) & (index < SIDE + MARGIN)).all(axis=1))
    distance, near = KDTree(points).query(points[home], count + 1)
    indptr, indices = count * np.arange(len(home) + 1), near[:, :count].astype(np.int32).ravel()
    return Supports(points, home, indptr, indices, distance[:, count].copy())


def main() -> None:
    for order, count in NEIGHBORS.items():
        supports, times = jittered(count), []
        for _ in range(REPEATS):
            begin = time.process_time()
            for fit, degree in ((Fit.DIVERGENCE_FREE, order), (Fit.STAGGERED, order + 1)):
                cpu.stencils(supports, fit, degree, np.zeros((0, 3)))
            times.append(time.process_time() - begin)
        rate = round(len(supports.home) / min(times))
        print(json.dumps({"order": order, "neighbors": count, "points_per_cpu_s": rate}))


if __name__ == "__main__":
    main()
