"""The fits as plain batched linear algebra, against the array API.

This is the reference for the tuned kernel, and it is the code that CuPy runs on a GPU.
"""

from typing import Any

import numpy as np

from pytrilinos_stokes.gmls import basis
from pytrilinos_stokes.gmls.fits import SOUND, Fit, Stencils, Supports

Array = Any


class BatchFit:
    """One kind of fit, with its constant tables on the device."""

    def __init__(self, fit: Fit, dimension: int, degree: int, xp: Any, device: Any) -> None:
        self.fit, self.dimension, self.degree, self.xp = fit, dimension, degree, xp
        self.powers = basis.exponents(dimension, degree)[fit.first_term :]
        rows = basis.derivatives(dimension, degree)[: fit.operators(dimension), fit.first_term :]
        term, factor = basis.divergence_terms(dimension, degree)
        divergence = factor[..., None] * (term[..., None] == np.arange(len(self.powers)))
        self.functionals = xp.asarray(np.ascontiguousarray(rows.T), device=device)
        self.divergence = xp.asarray(divergence, device=device)
        self.identity = xp.asarray(np.eye(len(self.powers)), device=device)

    def __call__(self, batch: Array) -> Array:
        """Stencils for a unit radius.

        `batch` is (b, k + 1, d): the offsets of k neighbours, then the normal. Padding lies at
        distance 1. The result is (b, k + 2, operators): the weights, the pivot and beta.
        """
        xp = self.xp
        offsets, normals = batch[:, :-1, :], batch[:, -1, :]
        reach = 1 - xp.sqrt(xp.sum(offsets**2, axis=-1))
        weight = ((reach + xp.abs(reach)) / 2) ** 4
        monomials = self._monomials(offsets)
        weighted = weight[..., None] * monomials
        gram, scale, pivot = self._equilibrate(xp.matrix_transpose(monomials) @ weighted)

        def solve(right: Array) -> Array:
            return scale * xp.linalg.solve(gram, scale * right)

        dual = solve(self.functionals)
        beta = xp.zeros_like(pivot)
        if self.fit is Fit.NEUMANN:
            dual, beta = self._constrain(dual, normals)
        elif self.fit is Fit.DIVERGENCE_FREE:
            dual = self._curl_curl(solve(self.identity))
        extras = xp.stack([pivot, beta], axis=1)[..., None] * xp.ones_like(dual[:, :1, :])
        return xp.concat([weighted @ dual, extras], axis=1)

    def _monomials(self, offsets: Array) -> Array:
        columns = []
        for powers in self.powers.tolist():
            column = offsets[..., 0] ** powers[0]
            for axis in range(1, self.dimension):
                column = column * offsets[..., axis] ** powers[axis]
            columns.append(column)
        return self.xp.stack(columns, axis=-1)

    def _equilibrate(self, gram: Array) -> tuple[Array, Array, Array]:
        """The Gram matrices with unit diagonals (the identity if unsound), scales and pivots."""
        xp = self.xp
        scale = 1 / xp.sqrt(xp.sum(gram * self.identity, axis=-1)[..., None] + 1e-30)
        gram = scale * gram * xp.matrix_transpose(scale)
        factor = xp.linalg.cholesky(gram + 1e-13 * self.identity)
        pivot = xp.min(xp.sum(factor * self.identity, axis=-1), axis=-1) ** 2
        return xp.where(pivot[:, None, None] >= SOUND, gram, self.identity), scale, pivot

    def _constrain(self, dual: Array, normals: Array) -> tuple[Array, Array]:
        """The constraint n . grad p = h is a rank-one change to the Laplacian's functional."""
        xp = self.xp
        constraint = self.functionals[:, 1:] @ normals[..., None]
        along = dual[..., 1:] @ normals[..., None]
        stiffness = xp.sum(constraint * along, axis=(1, 2)) + 1e-300  # no normal, no constraint
        beta = xp.sum(constraint * dual[..., :1], axis=(1, 2)) / stiffness
        laplacian = dual[..., :1] - beta[:, None, None] * along
        return xp.concat([laplacian, dual[..., 1:]], axis=-1), beta

    def _curl_curl(self, inverse: Array) -> Array:
        """Minus the Laplacian of the scalar fits of all components, under div = 0."""
        xp, axes = self.xp, range(self.dimension)
        laplacian = inverse @ self.functionals[:, :1]
        rows = [self.divergence[a, ...] for a in axes]
        lifted = [inverse @ xp.matrix_transpose(row) for row in rows]
        schur = sum(row @ column for row, column in zip(rows, lifted, strict=True))
        multipliers = [xp.linalg.solve(schur, row @ laplacian) for row in rows]
        duals = [lifted[b] @ multipliers[a] - float(a == b) * laplacian for a in axes for b in axes]
        return xp.concat(duals, axis=-1)


def bytes_per_point(fit: Fit, dimension: int, degree: int, neighbors: int) -> int:
    """An upper bound on the device memory that one point of a batch takes."""
    terms = len(basis.exponents(dimension, degree))
    per_neighbor = 4 * terms + 3 * fit.operators(dimension) + 4 * dimension
    return 8 * ((neighbors + 2) * per_neighbor + 12 * terms**2)


def stencils(
    supports: Supports,
    fit: Fit,
    degree: int,
    normals: Array,
    xp: Any = np,
    device: Any = None,
    to_host: Any = np.asarray,
    memory: int = 2**27,
) -> Stencils:
    """Stencils from batches of at most `memory` bytes, each copied in once and out once."""
    dimension, counts = supports.points.shape[1], supports.counts
    batch_fit = BatchFit(fit, dimension, degree, xp, device)
    weights = np.zeros((fit.operators(dimension), len(supports.indices)))
    pivot, beta = np.zeros((2, len(counts)))
    orders = np.full(len(weights), 2)
    if fit is not Fit.DIVERGENCE_FREE:
        orders = np.array([2] + [1] * dimension + [0])[: len(weights)]
    pending = np.argsort(-counts, kind="stable")
    while len(pending):
        width = int(counts[pending[0]])
        size = max(1, memory // bytes_per_point(fit, dimension, degree, width))
        rows, pending = pending[:size], pending[size:]
        used = np.arange(width) < counts[rows, None]
        entries = np.where(used, supports.indptr[rows, None] + np.arange(width), 0)
        neighbors, home = supports.indices[entries], supports.home[rows, None]
        radius = supports.radius[rows, None, None]
        offsets = (supports.points[neighbors] - supports.points[home]) / radius
        offsets[~used] = np.eye(dimension)[0]
        batch = np.concatenate([offsets, normals[rows, None]], axis=1)
        result = to_host(batch_fit(xp.asarray(batch, device=device)))
        block = result[:, :-2] / radius**orders
        if fit.first_term:
            block[used & (neighbors == home)] = -block.sum(axis=1)
        weights[:, entries[used]] = block[used].T
        pivot[rows], beta[rows] = result[:, -2, 0], result[:, -1, 0] / supports.radius[rows]
    return Stencils(weights, pivot, beta)
