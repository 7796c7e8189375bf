"""Restarted GMRES with the preconditioner on the right.

SciPy's puts it on the left, so it does not minimise the true residual, and it orthogonalises one
vector at a time, which costs more here than the operator does.
"""

from collections.abc import Callable

import numpy as np

from pytrilinos_stokes.arrays import Floats
from pytrilinos_stokes.solvers import system
from pytrilinos_stokes.solvers.system import Convergence

Operator = Callable[[Floats], Floats]


def gmres(
    apply: Operator,
    precondition: Operator,
    apply_preconditioned: Operator,
    rhs: Floats,
    guess: Floats,
    rtol: float,
    max_iterations: int,
) -> tuple[Floats, Convergence]:
    scale = float(np.linalg.norm(rhs))
    if scale == 0:
        return np.zeros_like(rhs), Convergence(0, 0.0)
    x, iterations, previous = guess.copy(), 0, np.inf
    basis = np.empty((system.RESTART + 1, rhs.size))  # pages are taken only as they are written
    while True:
        residual = rhs - apply(x)
        size = float(np.linalg.norm(residual))
        if size <= rtol * scale or iterations >= max_iterations or not size < 0.99 * previous:
            return x, Convergence(iterations, size / scale)
        basis[0], previous = residual.ravel() / size, size
        steps = min(system.RESTART, max_iterations - iterations)
        y = _cycle(apply_preconditioned, basis, rhs.shape, steps, 0.98 * rtol * scale / size)
        x += precondition(((size * y) @ basis[: len(y)]).reshape(rhs.shape))
        iterations += len(y)


def _cycle(operator: Operator, basis: Floats, shape: tuple, steps: int, goal: float) -> Floats:
    """Arnoldi steps until the residual has shrunk to `goal`; returns the basis's coefficients."""
    hessenberg, left = np.zeros((steps + 1, steps)), np.ones(steps + 1)
    for k in range(steps):
        w, known = operator(basis[k].reshape(shape)).ravel(), basis[: k + 1]
        before = np.linalg.norm(w)
        if not np.isfinite(before):
            return np.zeros(k + 1)
        # Classical Gram-Schmidt loses orthogonality as the residual falls, so it runs twice
        # only in the last digits of a long fall.
        for _ in range(2 if goal < 1e-7 else 1):
            overlap = known @ w
            w -= overlap @ known
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = length = np.linalg.norm(w)
        if length <= 1e-14 * before:
            break
        np.divide(w, length, out=basis[k + 1])
        # `left` is the Hessenberg matrix's left null vector; the residual is 1 / |left|.
        left[k + 1] = -(left[: k + 1] @ hessenberg[: k + 1, k]) / length
        if 1 / np.linalg.norm(left[: k + 2]) <= goal:
            break
    return np.linalg.lstsq(hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0], rcond=1e-15)[0]
