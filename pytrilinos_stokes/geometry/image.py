"""The pore space of a 2D or 3D image."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pytrilinos_stokes.arrays import Bools, Floats
from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.geometry import checks, level_set, voxels
from pytrilinos_stokes.geometry.primitives import Cell
from pytrilinos_stokes.geometry.shape import Foot, Shape


def pore_array(pore: ArrayLike) -> Bools:
    """A checked mask, indexed [y, x] or [z, y, x] as image files are."""
    mask = np.asarray(pore)
    if mask.ndim not in (2, 3) or not mask.size:
        raise InputError(f"An image must have 2 or 3 axes, but this has the shape {mask.shape}.")
    if mask.dtype != bool and (mask.dtype.kind not in "iuf" or not np.isin(mask, (0, 1)).all()):
        raise InputError("The mask must be true in the pores and false elsewhere, as `image == 0`.")
    if mask.all():
        raise InputError("The image is all pore. Check the pore value or the threshold.")
    if not mask.any():
        raise InputError("The image is all solid. Check the pore value or the threshold.")
    return mask.astype(bool, copy=False)


class Image(Shape):
    """The voxels where `pore` is true, behind a smooth wall, in a box from the origin.

    `pore` is indexed [y, x] or [z, y, x]. `faces` names the box's faces, as {"x-": "inlet"}.
    `voxel_size` is in metres; without it, lengths are in voxels.
    """

    def __init__(
        self,
        pore: ArrayLike,
        voxel_size: float | None = None,
        periodic: str | bool | Sequence[bool] = False,
        faces: Mapping[str, str] | None = None,
    ) -> None:
        self.pore = np.ascontiguousarray(pore_array(pore).T)
        self.in_metres = voxel_size is not None
        self.voxel_size = checks.positive(voxel_size, "The voxel size") if self.in_metres else 1.0
        upper = np.array(self.pore.shape) * self.voxel_size
        self._cell = Cell(0 * upper, upper, periodic, faces=faces)
        self.bounds, self.period = self._cell.bounds, self._cell.period
        self.names = tuple(dict.fromkeys(("wall", *self._cell.names)))

    def boxed(
        self,
        periodic: str | bool | Sequence[bool],
        faces: Mapping[str, str] | None = None,
        pore: Bools | None = None,
    ) -> "Image":
        """The same voxels, or `pore` [x, y, z] in their place, with other sides."""
        size = self.voxel_size if self.in_metres else None
        return Image((self.pore if pore is None else pore).T, size, periodic, faces)

    @cached_property
    def _levels(self) -> Floats:
        return voxels.smooth_wall(self.pore, self.period > 0)

    def _wall(self, points: Floats, always: bool) -> tuple[Floats, Floats, Floats]:
        scaled = checks.point_array(points, self.dimension) / self.voxel_size
        distance, feet, normals = level_set.feet(self._levels, self.period > 0, scaled, always)
        return distance * self.voxel_size, feet * self.voxel_size, normals

    def distance(self, points: Floats) -> Floats:
        return np.maximum(self._wall(points, False)[0], self._cell.distance(points))

    def project(self, points: Floats) -> Foot:
        distance, feet, normals = self._wall(points, True)
        labels = np.zeros(len(feet), np.int32)
        # A foot past the box belongs to the image's continuation, and the box's face is nearer.
        rows = np.flatnonzero(
            (self._cell.distance(points) > distance) | (self._cell.distance(feet) > 0)
        )
        if rows.size:
            face = self._cell.project(points[rows])
            wet = self._wall(face.points, False)[0] < 0
            rows = rows[wet]
            feet[rows], normals[rows] = face.points[wet], face.normals[wet]
            labels[rows] = np.array([self.names.index(n) for n in self._cell.names])[
                face.labels[wet]
            ]
        return Foot(feet, normals, labels)
