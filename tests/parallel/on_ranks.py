"""Run under mpirun: each flow on all ranks must be the flow on one."""

import sys

import known
import numpy as np
import samples
from flows import FLOWS
from mpi4py import MPI
from scipy.spatial import KDTree

import pytrilinos_stokes as ps

comm, backend = MPI.COMM_WORLD, sys.argv[1]
for name, solve in FLOWS.items():
    shared, alone = solve(backend=backend, comm=comm), solve(backend=backend)
    assert shared.summary["points"] == alone.summary["points"], name
    assert shared.summary["iterations"] <= 1.3 * alone.summary["iterations"], name
    distance, rows = KDTree(alone.points).query(shared.points)
    assert distance.max() < 1e-12, name
    probes = alone.points[::17] + 0.003
    for found, wanted in (
        (shared.velocity, alone.velocity[rows]),
        (shared.pressure, alone.pressure[rows]),
        (shared.wall_shear_stress, alone.wall_shear_stress[rows]),
        (shared.sample(probes).velocity, alone.sample(probes).velocity),
        (shared.boundaries["wall"]["force"], alone.boundaries["wall"]["force"]),
        (shared.mean_velocity, alone.mean_velocity),
    ):
        np.testing.assert_allclose(
            found, wanted, atol=1e-6 * np.nanmax(np.abs(wanted), initial=1), err_msg=name
        )

# With a large coarsest level, multigrid is only as good as its direct solver.
exact = {"velocity_amg": {"coarse: max size": 2000}, "pressure_amg": {"coarse: max size": 2000}}
counts = [
    known.couette(backend=backend, solver_options=exact, comm=c).summary["iterations"]
    for c in (comm, None)
]
assert counts[0] <= 1.3 * counts[1], counts

# Each rank may also bring its own share of a cloud, or nothing.
whole = samples.ball_cloud()
mine = np.arange(len(whole))[comm.rank :: comm.size - 1][: len(whole) * (comm.rank < comm.size - 1)]
share = ps.Cloud(whole.points[mine], whole.normals[mine], whole.boundary[mine])
flow = ps.solve(
    share,
    {"wall": ps.Velocity(lambda x: samples.stokeslet(x)[0])},
    rtol=1e-10,
    backend=backend,
    comm=comm,
)
np.testing.assert_allclose(flow.velocity, FLOWS["cloud"](backend="scipy").velocity[mine], atol=1e-7)
print("agreed")
