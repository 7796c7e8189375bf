"""The back end for one process: SciPy's sparse matrices and PyAMG's hierarchies."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyamg
import scipy
from scipy.sparse import csr_array

from pytrilinos_stokes.arrays import Floats, Ints
from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.parallel.comm import Comm
from pytrilinos_stokes.solvers import gmres, sparse
from pytrilinos_stokes.solvers.multigrid import Multigrid, Smoother
from pytrilinos_stokes.solvers.system import BlockSystem, Convergence, Gauge, merged_options

VERSION = f"SciPy {scipy.__version__}, PyAMG {pyamg.__version__}"


def partition(points: Floats, comm: Comm) -> Ints:
    return np.zeros(len(points), dtype=np.int32)


class Solver:
    def __init__(
        self, system: BlockSystem, comm: Comm, options: Mapping[str, Any] | None = None
    ) -> None:
        self.system, self.comm = system, comm
        self.options = merged_options("scipy", {"velocity_amg": {}, "pressure_amg": {}}, options)
        self.velocity = [
            (self._multigrid(model, "velocity_amg"), components)
            for model, components in system.distinct_models()
        ]
        self.local = None if system.local_model is None else Smoother(system.local_model)
        self.pressure: Multigrid | None = None

    def _multigrid(self, model: csr_array, key: str) -> Multigrid:
        try:
            return Multigrid(model, **self.options[key])
        except (TypeError, ValueError) as error:
            if not self.options[key]:
                raise
            raise InputError(f"The options in {key} are threshold and coarsest: {error}") from error

    def velocity_cycle(self, residual: Floats) -> Floats:
        return self.velocity[0][0](np.ascontiguousarray(residual)[None])[0]

    def set_pressure_model(self, model: csr_array, gauge: Gauge) -> None:
        self.pressure, self.gauge = self._multigrid(model, "pressure_amg"), gauge

    def solve(
        self, rhs: Floats, guess: Floats, rtol: float, max_iterations: int
    ) -> tuple[Floats, Convergence]:
        def apply(x: Floats) -> Floats:
            return self._apply(x, self._gradient(x[-1]))

        steps = partial(
            gmres.cycle,
            lambda r: self._precondition(r)[0],
            lambda r: self._apply(*self._precondition(r)),
        )
        return gmres.restarted(self.comm, apply, steps, rhs, guess, rtol, max_iterations)

    def close(self) -> None:
        self.velocity, self.local, self.pressure = [], None, None

    def _gradient(self, pressure: Floats) -> Floats:
        """A vector with the pressure's gradient in its velocity rows."""
        blocks = self.system.gradient
        result = np.zeros((len(blocks) + 1, len(pressure)))
        if _share_pattern(blocks):
            sparse.fan_out(*_stacked(blocks), pressure, result)
        else:
            result[:-1] = [block @ pressure for block in blocks]
        return result

    def _apply(self, x: Floats, result: Floats) -> Floats:
        """The operator on `x`. `result` comes in holding the gradient's part."""
        system, d = self.system, len(x) - 1
        viscous = system.viscous.indptr, system.viscous.indices, system.viscous.data
        sparse.add_product(viscous, x, 1.0, result, (0,) * d)
        for a, row in enumerate(system.coupling):
            _add_row(row, x, result[a])
        _add_row((*system.divergence, system.pressure), x, result[d])
        result[d] += self.gauge.apply(self.comm, x[d])
        return result

    def _precondition(self, r: Floats) -> tuple[Floats, Floats]:
        """Upper block Gauss-Seidel on `r`, and the pressure's gradient that it made on the way."""
        assert self.pressure is not None
        x = np.empty_like(r)
        x[-1:] = self.pressure(r[-1:])
        if self.local is not None:
            x[-1:] += self.local.backward(r[-1:], self.local.forward(r[-1:]))
        gradient = self._gradient(x[-1])
        for cycle, components in self.velocity:
            rows = slice(0, -1) if len(self.velocity) == 1 else components
            x[rows] = cycle(r[rows] - gradient[rows])
        return x, gradient


def _share_pattern(blocks: Sequence[csr_array]) -> bool:
    def pattern(block: csr_array) -> tuple[int, int]:
        return block.indptr.ctypes.data, block.indices.ctypes.data

    return all(pattern(block) == pattern(blocks[0]) for block in blocks)


def _stacked(blocks: Sequence[csr_array]) -> tuple[Ints, Ints, tuple[Floats, ...]]:
    return blocks[0].indptr, blocks[0].indices, tuple(block.data for block in blocks)


def _add_row(blocks: Sequence[csr_array], x: Floats, result: Floats) -> None:
    """result += sum of blocks[k] x[k], in one pass over those that share the first's pattern."""
    shared = max(k for k in range(1, len(blocks) + 1) if _share_pattern(blocks[:k]))
    if shared > 1:
        sparse.fan_in(*_stacked(blocks[:shared]), x, result)
    for k in range(shared if shared > 1 else 0, len(blocks)):
        result += blocks[k] @ x[k]
