"""The default back end: Tpetra matrices, Zoltan2, Belos GMRES, Teko and MueLu."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pytrilinos_stokes.arrays import Floats, Ints
from pytrilinos_stokes.errors import ConvergenceError, InputError
from pytrilinos_stokes.parallel.comm import Comm, largest
from pytrilinos_stokes.solvers import binding, gmres
from pytrilinos_stokes.solvers.mpi import communicator
from pytrilinos_stokes.solvers.system import BlockSystem, Convergence, Gauge, merged_options

trilinos = import_module(binding.MODULE)
if trilinos.source_digest != binding.source_digest():
    raise ImportError("its binding was built for another version of this package")
VERSION = f"Trilinos {trilinos.trilinos_version}"

_SWEEP = {"relaxation: type": "Gauss-Seidel"}
_MUELU = {
    "verbosity": "none",
    "coarse: max size": 200,
    "aggregation: drop tol": 0.02,
    "sa: eigenvalue estimate num iterations": 4,
    "smoother: pre type": "RELAXATION",
    "smoother: post type": "RELAXATION",
    "smoother: pre params": _SWEEP,
    "smoother: post params": {**_SWEEP, "relaxation: backward mode": True},
}
# On several ranks, the direct solver of Trilinos 13.2 gives wrong answers. So each rank gets the
# coarsest matrix as its overlap, and factors it with nothing dropped.
_REDUNDANT = {
    "coarse: type": "SCHWARZ",
    "coarse: overlap": 40,
    "coarse: params": {
        "schwarz: overlap level": 40,
        "schwarz: combine mode": "Zero",
        "subdomain solver name": "ILUT",
        "subdomain solver parameters": {
            "fact: ilut level-of-fill": 100.0,
            "fact: drop tolerance": 0.0,
        },
    },
}
DEFAULTS: dict[str, Mapping[str, Any]] = {
    "velocity_amg": _MUELU,
    "pressure_amg": _MUELU,
    "gmres": {"Orthogonalization": "DGKS"},
}


def partition(points: Floats, comm: Comm) -> Ints:
    return trilinos.partition(np.ascontiguousarray(points.T), communicator(comm).py2f())


class Solver:
    def __init__(
        self, system: BlockSystem, comm: Comm, options: Mapping[str, Any] | None = None
    ) -> None:
        self.comm, self.options = comm, merged_options("tpetra", DEFAULTS, options)
        d, owned = len(system.gradient), system.pressure.shape[0]
        if (d + 1) * largest(comm, system.columns) >= trilinos.largest_number:
            raise InputError("This Trilinos has 32-bit global numbers, too few for this problem.")
        self._layout = trilinos.Layout(communicator(comm).py2f(), owned, system.columns)
        self._kept: list[Any] = []  # Trilinos borrows the arrays and objects that it is given
        sizes = (d, d), (d, 1), (1, d), (1, 1), (d, d), (1, 1)
        self._blocks = [trilinos.Block(self._layout, *size) for size in sizes]
        viscous, gradient, divergence, pressure, velocity_inverse, pressure_inverse = self._blocks
        viscous.add_matrix(self._matrix(system.viscous), 0, 0, d)
        pressure.add_matrix(self._matrix(system.pressure), 0, 0, 1)
        for a in range(d):
            gradient.add_matrix(self._matrix(system.gradient[a]), a, 0, 1)
            divergence.add_matrix(self._matrix(system.divergence[a]), 0, a, 1)
            for b, block in enumerate(system.coupling[a] if system.coupling else ()):
                viscous.add_matrix(self._matrix(block), a, b, 1)
        self._cycles = []
        for model, components in system.distinct_models():
            self._cycles.append(self._multigrid(model, "velocity_amg"))
            width = d if len(components) == d else 1
            for a in components[::width]:
                velocity_inverse.add_inverse(self._cycles[-1], a, a, width)
        if system.local_model is not None:
            sweep = {"relaxation: type": "Symmetric Gauss-Seidel"}
            pressure_inverse.add_inverse(
                trilinos.relaxation(self._matrix(system.local_model), sweep), 0, 0, 1
            )

    def _matrix(self, block: csr_array) -> Any:
        self._kept.append(trilinos.Matrix(self._layout, block.indptr, block.indices, block.data))
        return self._kept[-1]

    def _multigrid(self, model: csr_array, key: str) -> Any:
        matrix, options = self._matrix(model), self.options[key]
        coarse = _REDUNDANT if self.comm.size > 1 and "coarse: type" not in options else {}
        # A row whose links are all weak has no diagonal left once they are lumped onto it.
        for fallback in ({}, {"aggregation: drop tol": 0.008}, {"aggregation: drop tol": 0.0}):
            try:
                return trilinos.multigrid(matrix, coarse | options | fallback)
            except RuntimeError as error:
                reason = " ".join(str(error).split())[:600]
        if options == DEFAULTS[key]:
            raise ConvergenceError(f"MueLu could not build the preconditioner: {reason}")
        raise InputError(f"MueLu refused the options in {key}: {reason}")

    def velocity_cycle(self, residual: Floats) -> Floats:
        result = np.zeros(len(residual))
        self._cycles[0].apply(residual, result)
        return result

    def set_pressure_model(self, model: csr_array, gauge: Gauge) -> None:
        self._blocks[3].add_border(gauge.count, gauge.region, gauge.column)
        self._blocks[5].add_inverse(self._multigrid(model, "pressure_amg"), 0, 0, 1)
        self._system = trilinos.System(*self._blocks)

    def solve(
        self, rhs: Floats, guess: Floats, rtol: float, max_iterations: int
    ) -> tuple[Floats, Convergence]:
        return gmres.restarted(
            self.comm, self._apply, self._cycle, rhs, guess, rtol, max_iterations
        )

    def _apply(self, x: Floats) -> Floats:
        result = np.zeros(x.shape)
        self._system.apply(x, result)
        return result

    def _cycle(self, residual: Floats, goal: float, steps: int) -> tuple[Floats, int]:
        change = np.zeros(residual.shape)
        limits = {"Num Blocks": steps, "Maximum Iterations": steps, "Maximum Restarts": 0}
        options = {**self.options["gmres"], **limits, "Convergence Tolerance": goal}
        return change, self._system.solve(residual, change, options)

    def close(self) -> None:
        self._system, self._blocks, self._cycles = None, [], []
        self._kept.clear()
