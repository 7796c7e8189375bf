"""Any geometry file, told apart by its name and its content."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from pytrilinos_stokes.cloud.cloud import Cloud, take
from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.geometry.image import Image
from pytrilinos_stokes.geometry.shape import Shape
from pytrilinos_stokes.io import cloud_csv, files, images
from pytrilinos_stokes.io.sphere_list import read_spheres
from pytrilinos_stokes.io.units import metres

MESHES = (
    ".msh", ".ply", ".obj", ".off", ".vtk", ".vtu", ".mesh", ".meshb", ".inp", ".bdf", ".nas",
    ".su2", ".ugrid", ".vol", ".xdmf", ".xmf", ".med", ".e", ".exo", ".cgns", ".mdpa", ".avs",
)  # fmt: skip


@dataclass(frozen=True)
class Hints:
    """What a file may not say of itself."""

    box: Sequence[float] | None = None
    shape: Sequence[int] | None = None
    dtype: str | None = None
    pore_value: float | None = None
    threshold: float | None = None
    voxel_size: float | str | None = None

    def allow(self, kind: str, *names: str) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None and field.name not in names:
                raise InputError(
                    f"It is {kind}, to which {field.name} does not apply. Leave that out."
                )


def read_geometry(path: Path, hints: Hints, share: tuple[int, int] = (0, 1)) -> Cloud | Shape:
    """Of a cloud, only part `share[0]` of `share[1]`."""
    kind = files.suffix(path)
    with files.about(path):
        if (
            path.is_dir()
            or kind in images.SUFFIXES
            or (hints.shape is not None and kind not in MESHES)
        ):
            raw = not path.is_dir() and kind not in (*images.SLICES, ".npz")
            hints.allow(
                "an image", "pore_value", "threshold", "voxel_size", *("shape", "dtype") * raw
            )
            scan = images.read_scan(path, hints.shape, hints.dtype)
            size = (
                scan.voxel_size
                if hints.voxel_size is None
                else metres(hints.voxel_size, "The voxel size")
            )
            return Image(images.pore_mask(scan.values, hints.pore_value, hints.threshold), size)
        if kind == ".stl" or kind in MESHES:
            hints.allow("a surface or mesh")
            return _from_mesh(path, share)
        if cloud_csv.is_cloud(path):
            hints.allow("a cloud")
            return cloud_csv.read_cloud(path, share)
        hints.allow("a list of spheres", "box")
        return read_spheres(path, hints.box)


def _from_mesh(path: Path, share: tuple[int, int]) -> Cloud | Shape:
    # meshio and libigl take a while to import, and most runs need neither.
    from pytrilinos_stokes.io import surfaces, vtk

    if files.suffix(path) == ".stl":
        return surfaces.read_stl(path)
    mesh = surfaces.read_mesh(path)
    if all(block.type == "vertex" for block in mesh.cells):
        return take(vtk.cloud_of(mesh), slice(share[0], None, share[1]))
    return surfaces.surface_of(mesh)
