"""Stencils for points on a lattice.

Where a point has evenly spaced neighbours along every axis, the fit to those alone is the central
difference. It has a quarter to a tenth of the entries of a full fit, and a smaller error.
"""

import numpy as np
from numba import njit

from pytrilinos_stokes.arrays import Floats, Ints
from pytrilinos_stokes.gmls.fits import Supports

# Weights at 1 and 2 steps, for arms of length 1 and 2.
_SECOND = np.array([[1.0, 0.0], [4 / 3, -1 / 12]])
_FIRST = np.array([[1 / 2, 0.0], [2 / 3, -1 / 12]])
_EXACT = 1e-9  # of the radius: how far a point may lie from its place on the lattice


def crosses(supports: Supports, arm: int) -> tuple[Ints, Ints, Floats]:
    """The rows that hold a cross, and its neighbours and (Laplacian, gradient) weights in each."""
    count, dimension = len(supports.home), supports.points.shape[1]
    width = 2 * arm * dimension + 1
    rows, indices = np.empty(count, dtype=np.int64), np.empty(count * width, dtype=np.int32)
    weights = np.zeros((dimension + 1, count * width))
    geometry = supports.points, supports.home, supports.indptr, supports.indices, supports.radius
    found = _fill(*geometry, arm, rows, indices, weights)
    return rows[:found], indices[: found * width], weights[:, : found * width]


@njit(cache=True, error_model="numpy")
def _fill(
    points: Floats, home: Ints, indptr: Ints, neighbors: Ints, radius: Floats, arm: int,
    rows: Ints, indices: Ints, weights: Floats,
) -> int:  # fmt: skip
    d, found = points.shape[1], 0
    width = 2 * arm * d + 1
    member, axes, offsets = np.empty(64, dtype=np.int32), np.empty(64, dtype=np.int64), np.empty(64)
    step = np.empty(d)
    for row in range(len(home)):
        i, count, slack = home[row], 0, _EXACT * radius[row]
        step[:] = np.inf
        for j in neighbors[indptr[row] : indptr[row + 1]]:
            moved, axis = 0, 0
            for a in range(d):
                if abs(points[j, a] - points[i, a]) > slack:
                    moved, axis = moved + 1, a
            if moved <= 1 and count < 64:
                member[count], axes[count] = j, axis
                offsets[count] = moved * (points[j, axis] - points[i, axis])
                if moved:
                    step[axis] = min(step[axis], abs(offsets[count]))
                count += 1
        kept = 0
        for c in range(count):
            steps = np.round(offsets[c] / step[axes[c]])
            if abs(steps) <= arm and abs(offsets[c] - steps * step[axes[c]]) <= slack:
                member[kept], axes[kept], offsets[kept] = member[c], axes[c], steps
                kept += 1
        if kept != width:
            continue
        for c in range(width):
            entry, a, k = found * width + c, axes[c], int(abs(offsets[c])) - 1
            indices[entry] = member[c]
            if k >= 0:
                weights[0, entry] = _SECOND[arm - 1, k] / step[a] ** 2
                weights[1 + a, entry] = np.sign(offsets[c]) * _FIRST[arm - 1, k] / step[a]
            else:
                for b in range(d):
                    weights[0, entry] -= (
                        2 * (_SECOND[arm - 1, 0] + _SECOND[arm - 1, 1]) / step[b] ** 2
                    )
        rows[found] = row
        found += 1
    return found
