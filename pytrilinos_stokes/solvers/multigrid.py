"""Smoothed aggregation, with a V-cycle that serves several right-hand sides in one pass.

PyAMG finds the aggregates. Its own set-up works on block matrices, which takes five times as long.
"""

import numpy as np
from pyamg.aggregation import standard_aggregation
from pyamg.strength import symmetric_strength_of_connection
from scipy.sparse import csr_array

from pytrilinos_stokes.arrays import Floats
from pytrilinos_stokes.solvers import sparse

OMEGA = 4 / 3  # of the Jacobi step that smooths the prolongation


class Smoother:
    """Gauss-Seidel sweeps. Single-precision entries halve the memory traffic."""

    def __init__(self, matrix: csr_array) -> None:
        parts = matrix.indptr, matrix.indices, matrix.data
        self.lower, self.upper = sparse.triangle(parts, -1), sparse.triangle(parts, 1)
        # The diagonal takes up the rounding, so that row sums stay exact: the models are nearly
        # singular.
        ones, diagonal = np.ones((1, matrix.shape[0])), (matrix @ np.ones(matrix.shape[0]))[None]
        for part in (self.lower, self.upper):
            sparse.add_product(part, ones, -1.0, diagonal, (0,))
        self.inverse = 1 / diagonal[0]

    def forward(self, b: Floats) -> Floats:
        x = np.empty_like(b)
        sparse.sweep_from_zero(self.lower, self.inverse, b, x, (0,) * len(b))
        return x

    def backward(self, b: Floats, x: Floats) -> Floats:
        sparse.sweep_back(self.lower, self.upper, self.inverse, b, x, (0,) * len(b))
        return x


class Multigrid:
    """`threshold` is the least strength of a link within an aggregate."""

    def __init__(self, matrix: csr_array, threshold: float = 0.02, coarsest: int = 200) -> None:
        self.levels = []
        while matrix.shape[0] > coarsest and (prolong := _prolongation(matrix, threshold)).nnz:
            restrict = prolong.T.tocsr()
            self.levels.append((Smoother(matrix), _parts(restrict), _parts(prolong)))
            matrix = restrict @ (matrix @ prolong)
            matrix.sort_indices()
        self.last = Smoother(matrix)
        self.inverse = np.linalg.inv(matrix.toarray()).T if matrix.shape[0] <= coarsest else None

    def __call__(self, b: Floats, depth: int = 0) -> Floats:
        """One cycle from zero on each row of `b` (k, n)."""
        if depth == len(self.levels):
            if self.inverse is None:  # coarsening stopped early: little is left off the diagonal
                return self.last.backward(b, self.last.forward(b))
            return b @ self.inverse
        smoother, restrict, prolong = self.levels[depth]
        width = (0,) * len(b)
        x, residual = smoother.forward(b), np.zeros_like(b)
        sparse.add_product(smoother.upper, x, -1.0, residual, width)
        coarse = np.zeros((len(b), len(restrict[0]) - 1))
        sparse.add_product(restrict, residual, 1.0, coarse, width)
        sparse.add_product(prolong, self(coarse, depth + 1), 1.0, x, width)
        return smoother.backward(b, x)


def _parts(matrix: csr_array) -> sparse.Csr:
    return matrix.indptr, matrix.indices, matrix.data


def _prolongation(matrix: csr_array, threshold: float) -> csr_array:
    """Constants on PyAMG's aggregates, smoothed by a step of Jacobi's method."""
    strong = symmetric_strength_of_connection(matrix, threshold)
    tentative = csr_array(standard_aggregation(strong)[0], dtype=float)
    if not tentative.nnz or tentative.shape[1] > 0.9 * matrix.shape[0]:
        return csr_array((matrix.shape[0], 1))
    step = matrix @ tentative
    bound = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    step.data *= np.repeat(OMEGA / bound, np.diff(step.indptr))
    return tentative - step
