"""The right-hand side, from the conditions' values and the body force."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pytrilinos_stokes.arrays import Floats
from pytrilinos_stokes.cloud.cloud import Cloud
from pytrilinos_stokes.stokes.boundaries import Freedom
from pytrilinos_stokes.stokes.conditions import (
    Condition,
    Field,
    Pressure,
    Traction,
    Velocity,
    evaluate,
    velocity_of,
)
from pytrilinos_stokes.stokes.discretization import Discretization
from pytrilinos_stokes.stokes.schemes import pressure_weight


@dataclass(frozen=True)
class Load:
    """What drives a flow, at each own point and in the user's units."""

    velocity: Floats  # (n, d), where it is given
    traction: Floats  # (n, d); at an opening, -p n
    force: Floats  # (n, d)


def load_of(cloud: Cloud, conditions: Sequence[Condition], force: Field) -> Load:
    velocity, traction = np.zeros((2, *cloud.points.shape))
    for label, (name, condition) in enumerate(zip(cloud.names, conditions, strict=True)):
        rows = np.flatnonzero(cloud.labels == label)
        points = cloud.points[rows]
        if isinstance(condition, Velocity):
            velocity[rows] = velocity_of(condition, points, name)
        elif isinstance(condition, Traction):
            traction[rows] = evaluate(condition.value, points, True, f"The traction on {name!r}")
        elif isinstance(condition, Pressure):
            pressure = evaluate(condition.value, points, False, f"The pressure at {name!r}")
            traction[rows] = -pressure[:, None] * cloud.normals[rows]
    return Load(velocity, traction, evaluate(force, cloud.points, True, "The force"))


def right_hand_side(
    grid: Discretization, freedom: Freedom, load: Load, viscosity: float, force_divergence: Floats
) -> tuple[Floats, Floats]:
    """The right-hand side (d + 1, n), and a first guess that holds the given values.

    The unknowns are v and p length / viscosity. `force_divergence` is div f times the length.
    """
    cloud, beta, unit = freedom.cloud, grid.wall_beta, grid.length / viscosity
    force, traction = load.force * (unit * grid.length), load.traction * unit
    pressure = -np.einsum("nd,nd->n", traction, cloud.normals)
    shear, rows = traction + pressure[:, None] * cloud.normals, np.flatnonzero(freedom.sliding)
    momentum = np.where(freedom.fixed[:, None], grid.holding[:, None] * load.velocity, force)
    pushed = force[rows] + beta[rows, None] * shear[rows]
    momentum[rows] = np.einsum("nab,nb->na", freedom.projector(rows), pushed)
    source = np.einsum("nd,nd->n", force, grid.drift)
    source -= force_divergence * (unit * grid.length)
    continuity = np.where(freedom.open, grid.volume * pressure, pressure_weight(grid) * source)
    return np.vstack([momentum.T * grid.volume, continuity]), np.vstack([load.velocity.T, pressure])
