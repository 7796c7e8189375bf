"""Restarted GMRES with the preconditioner on the right.

The scipy back end has its own cycle. SciPy's puts it on the left, so it does not minimise
the true residual, and it orthogonalises one vector at a time, which costs more than the operator.
"""

from collections.abc import Callable

import numpy as np

from pytrilinos_stokes.arrays import Floats
from pytrilinos_stokes.parallel.comm import Comm
from pytrilinos_stokes.progress import log
from pytrilinos_stokes.solvers.system import RESTART, Convergence

Operator = Callable[[Floats], Floats]
# From a unit residual, its goal and the most steps, to the correction and the steps taken.
Cycle = Callable[[Floats, float, int], tuple[Floats, int]]


def restarted(
    comm: Comm, apply: Operator, cycle: Cycle, rhs: Floats, guess: Floats, rtol: float, limit: int
) -> tuple[Floats, Convergence]:
    """Cycles on the true residual until it is small, stalls or has taken `limit` iterations.

    All back ends restart here, so they stop by one rule and report one kind of residual.
    """

    def norm(values: Floats) -> float:
        return float(np.sqrt(comm.allreduce(float(np.vdot(values, values)))))

    scale = norm(rhs)
    if scale == 0:
        return np.zeros_like(rhs), Convergence(0, 0.0)
    x, iterations, previous = np.array(guess, order="C"), 0, np.inf
    while True:
        residual = np.ascontiguousarray(rhs - apply(x))
        size = norm(residual)
        if size <= rtol * scale or iterations >= limit or not size < 0.99 * previous:
            return x, Convergence(iterations, size / scale)
        if iterations:
            log.debug(f"Solving: residual {size / scale:.1e} after {iterations} iterations")
        residual /= size
        # One cycle cannot gain more digits than its basis keeps orthogonal.
        goal = max(0.98 * rtol * scale / size, 1e-11)
        change, steps = cycle(residual, goal, min(RESTART, limit - iterations))
        x += size * change
        iterations, previous = iterations + steps, size


def cycle(
    precondition: Operator,
    apply_preconditioned: Operator,
    residual: Floats,
    goal: float,
    steps: int,
) -> tuple[Floats, int]:
    """One cycle on one process."""
    basis = np.empty((steps + 1, residual.size))  # pages are taken only as they are written
    basis[0] = residual.ravel()
    y = _arnoldi(apply_preconditioned, basis, residual.shape, steps, goal)
    return precondition((y @ basis[: len(y)]).reshape(residual.shape)), len(y)


def _arnoldi(operator: Operator, basis: Floats, shape: tuple, steps: int, goal: float) -> Floats:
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
