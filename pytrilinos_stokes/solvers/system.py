"""The linear system that assembly hands to a back end, and what a back end gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from pytrilinos_stokes.arrays import Floats, Ints
from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.parallel.comm import Comm

RESTART = 40  # Krylov vectors that GMRES keeps


@dataclass(frozen=True)
class Gauge:
    """The border that fixes the pressure's level in regions where no boundary does.

    It adds `column[i] * sum(p[j] for j in the region of i, on all ranks)` to pressure row i.
    That sum plays the part of the Lagrange multiplier, and no sparse block holds a dense row.
    """

    count: int  # regions, over all ranks
    region: Ints  # (n,) in [0, count), or -1 where a boundary fixes the level
    column: Floats  # (n,), 0 where region is -1

    def apply(self, comm: Comm, pressure: Floats) -> Floats | float:
        if not self.count:
            return 0.0
        sums = np.bincount(self.region + 1, pressure, self.count + 1).astype(float)
        return self.column * comm.allreduce(sums)[self.region + 1]


@dataclass(frozen=True)
class BlockSystem:
    """One rank's rows of a system in d velocity components and a pressure.

        row a < d:  viscous v[a] + sum_b coupling[a][b] v[b] + gradient[a] p
        row d:      sum_b divergence[b] v[b] + pressure p + gauge

    Vectors are (d + 1, n) arrays for the n points that the rank owns; n may be 0. Every block
    is (n, len(columns)) with float64 values and sorted, distinct int32 column indices. Blocks
    may share their arrays, and nothing may write to them.

    The preconditioner is upper block Gauss-Seidel:

        p = relax(local_model, r[d]) + cycle(pressure model, r[d])
        v[a] = cycle(velocity_models[a], r[a] - gradient[a] p)

    `cycle` is one AMG V-cycle and `relax` one symmetric Gauss-Seidel sweep, both from zero.
    Models are scalar, non-singular and close to M-matrices, but need not be symmetric.
    """

    columns: Ints  # int64 global numbers: the rank's own contiguous range, then ghosts, ascending
    viscous: csr_array
    coupling: tuple[tuple[csr_array, ...], ...]  # d by d, or empty on all ranks
    gradient: tuple[csr_array, ...]
    divergence: tuple[csr_array, ...]
    pressure: csr_array
    velocity_models: tuple[csr_array, ...]  # d; the same object twice shares one hierarchy
    local_model: csr_array | None

    def distinct_models(self) -> list[tuple[csr_array, list[int]]]:
        """Each velocity model once, with the components that it serves."""
        groups: dict[int, tuple[csr_array, list[int]]] = {}
        for component, model in enumerate(self.velocity_models):
            groups.setdefault(id(model), (model, []))[1].append(component)
        return list(groups.values())


@dataclass(frozen=True)
class Convergence:
    iterations: int
    residual: float  # |b - A x| / |b| over all ranks, recomputed from x


class Solver(Protocol):
    """A system with its preconditioner. Every call is collective.

    A back end's module has `Solver(system, comm, options)`, and `partition(points, comm)`,
    which gives the rank that should own each point.
    """

    def velocity_cycle(self, residual: Floats) -> Floats:
        """One AMG cycle (n,) on the first velocity model."""

    def set_pressure_model(self, model: csr_array, gauge: Gauge) -> None:
        """Build the pressure's AMG. Both come late, since they may need `velocity_cycle`."""

    def solve(
        self, rhs: Floats, guess: Floats, rtol: float, max_iterations: int
    ) -> tuple[Floats, Convergence]:
        """Right-preconditioned GMRES from `guess` until |b - A x| <= rtol |b|, or it gives up."""

    def close(self) -> None:
        """Release what the back end holds."""


def merged_options(
    backend: str, defaults: Mapping[str, Mapping[str, Any]], given: Mapping[str, Any] | None
) -> dict[str, dict[str, Any]]:
    """A back end's tables of parameters, with the user's laid over them."""
    given = given or {}
    for key, table in given.items():
        if key not in defaults or not isinstance(table, Mapping):
            raise InputError(
                f"The {backend} back end has no table of options {key!r}. Its tables are "
                f"{', '.join(defaults)}."
            )
    return {key: {**table, **given.get(key, {})} for key, table in defaults.items()}
