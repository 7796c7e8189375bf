"""A V-cycle on PyAMG's hierarchy that serves several right-hand sides in one pass."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pytrilinos_stokes.arrays import Floats
from pytrilinos_stokes.solvers import sparse

COARSEST = 200  # unknowns that are solved for directly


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
    def __init__(self, matrix: csr_array, options: Mapping[str, Any]) -> None:
        hierarchy = _hierarchy(matrix, options)
        self.levels = [
            (Smoother(level.A.tocsr()), _parts(level.R), _parts(level.P))
            for level in hierarchy[:-1]
        ]
        coarsest = hierarchy[-1].A.tocsr()
        self.last = Smoother(coarsest)
        small = coarsest.shape[0] <= 4 * COARSEST
        self.inverse = np.linalg.inv(coarsest.toarray()).T if small else None
        if os.environ.get("V"): print([(l.A.shape[0], l.A.nnz) for l in hierarchy])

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


def _parts(matrix: Any) -> sparse.Csr:
    matrix = matrix.tocsr()
    return matrix.indptr, matrix.indices, matrix.data


def _hierarchy(matrix: csr_array, options: Mapping[str, Any]) -> list[Any]:
    import pyamg

    common = {"max_coarse": COARSEST, "presmoother": None, "postsmoother": None}
    if os.environ.get("AMG", "sa") == "rs":
        return pyamg.ruge_stuben_solver(matrix.copy(), strength=("classical", {"theta": float(os.environ.get("TH", .25)), "norm": "min"}), interpolation=os.environ.get("INT","direct"), **common).levels
    settings = {
        "strength": ("symmetric", {"theta": float(os.environ.get("TH", 0.02))}),
        "smooth": ("jacobi", {"omega": 4 / 3, "weighting": "local"}),
        "improve_candidates": None,
    }
    return pyamg.smoothed_aggregation_solver(matrix.copy(), **{**common, **settings, **options}).levels
