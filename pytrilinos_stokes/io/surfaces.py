"""Surfaces and meshes: STL, and whatever else meshio reads."""

import io
import re
import shutil
import tempfile
from array import array
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from pytrilinos_stokes.arrays import Floats, Ints
from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.geometry.surface import Surface
from pytrilinos_stokes.io import files, tables

MAX_FACES = 2 * 10**7
_STL = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
# The sides of each kind of cell, by its corners, which come first in a cell of higher order too.
_SIDES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "013", "023", "123"],
    "pyramid": ["0123", "014", "124", "234", "304"],
    "wedge": ["012", "345", "0143", "1254", "2035"],
    "hexahedron": ["0123", "4567", "0154", "1265", "2376", "3047"],
}
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


def read_stl(path: Path) -> Surface:
    """Its length tells a binary file, since many binary headers start with "solid" too."""
    size = files.size_of(path)
    with files.open_bytes(path) as file:
        head = file.read(84)
        count = int.from_bytes(head[80:], "little")
        if count and 0 <= size - 84 - 50 * count < 50 and count <= MAX_FACES:
            return _soup(np.frombuffer(file.read(50 * count), _STL)["corners"])
        start = (head + file.read(2000)).replace(b"\0", b"").lower()
    if b"facet" not in start and b"endsolid" not in start:
        raise InputError(
            f"Its header claims {count:,} triangles, but it has room for "
            f"{max(size - 84, 0) // 50:,}, "
            f"and the limit is {MAX_FACES:,}. It is cut short, or not an STL file."
        )
    values = array("d")
    for number, line in enumerate(files.lines(path), 1):
        for match in re.finditer(r"(?:^|\s)vertex\b((?:\s+\S+){0,3})", line, re.IGNORECASE):
            if not re.match(r"\s*(end)?solid", line, re.IGNORECASE) or "facet" in line.lower():
                words = [*match[1].split(), "", "", ""]
                values.extend(tables.finite(words[k], number, "xyz"[k]) for k in range(3))
        if len(values) > 9 * MAX_FACES:
            raise InputError(f"It has more than the limit of {MAX_FACES:,} triangles.")
    if not values or len(values) % 9:
        raise InputError(f"It has {len(values) // 3} vertices, which make no whole triangles.")
    return _soup(np.array(values))


def _soup(corners: Floats) -> Surface:
    return Surface(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3))


def read_mesh(path: Path) -> meshio.Mesh:
    """meshio prints and exits on a bad file, and may fail in any other way too."""
    files.open_bytes(path).close()
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(said), redirect_stderr(said):
        if files.suffix(path) in (".obj", ".off"):  # always text, and meshio takes only UTF-8
            source, path = path, Path(folder) / f"mesh{files.suffix(path)}"
            with path.open("w", encoding="utf-8") as text:
                text.writelines(files.lines(source))
        elif files.is_gzipped(path):
            with files.open_bytes(path) as packed:
                path = Path(folder) / f"mesh{files.suffix(path)}"
                with path.open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
        _check_claims(path)
        try:
            return meshio.read(path, "gmsh" if files.suffix(path) == ".msh" else None)
        except (Exception, SystemExit) as error:
            reason = " ".join((said.getvalue() or repr(error)).split())[:200]
            raise InputError(f"It is not a sound {files.suffix(path)} file ({reason}).") from None


def _check_claims(path: Path) -> None:
    """Refuse counts that meshio would take memory for, or wait for, before it meets the data."""
    with path.open("rb") as file:
        head = file.read(2**16)
    if files.suffix(path) == ".ply" and b"end_header" not in head:
        raise InputError("Its header has no end. It is cut short, or not a PLY file.")
    pattern = (
        rb'(?:element \w+ |NumberOf(?:Points|Cells)="|POINTS |OFF\s+|\$Nodes\s+(?:\d+ )?)(\d{1,30})'
    )
    for count in map(int, re.findall(pattern, head)):
        if count > 5 * MAX_FACES:
            raise InputError(
                f"Its header claims {count:,} items, and the limit is {5 * MAX_FACES:,}."
            )


def surface_of(mesh: meshio.Mesh) -> Surface:
    """The boundary of a mesh of cells, or the surface itself. Gmsh's physical names are kept."""
    points = np.asarray(mesh.points, dtype=float)
    if not len(points) or not mesh.cells:
        raise InputError("It holds no cells.")
    flat = points.shape[1] == 2 or np.ptp(points[:, 2]) <= 1e-12 * np.ptp(points, axis=0).max()
    d = 2 if flat else 3
    titles = {(int(v[0]), int(v[1])): k for k, v in mesh.field_data.items() if np.shape(v) == (2,)}
    tags = mesh.cell_data.get("gmsh:physical") or [
        np.zeros(len(block), int) for block in mesh.cells
    ]
    named: dict[tuple[int, ...], str] = {}
    given: list[list[int]] = []
    sides: dict[int, list[Ints]] = {}
    for block, block_tags in zip(mesh.cells, tags, strict=False):
        kind = block.type.rstrip("0123456789")
        if block.dim == d and kind in _SIDES:
            for side in _SIDES[kind]:
                sides.setdefault(len(side), []).append(block.data[:, list(map(int, side))])
        elif block.dim == d - 1:
            for face, tag in zip(
                block.data[:, : _CORNERS.get(kind)].tolist(), block_tags.tolist(), strict=False
            ):
                given.append(face)
                if tag:
                    named[tuple(sorted(face))] = titles.get(
                        (tag, d - 1), f"boundary_{tag}" if not titles else "wall"
                    )
    faces = [face for parts in sides.values() for face in _unshared(np.concatenate(parts))] or given
    if not faces:
        raise InputError("It holds no triangles, and no cells whose boundary could be taken.")
    for name in set(named.values()):
        tables.checked_name(name)
    pieces = [
        ([face[0], *face[k : k + d - 1]], named.get(tuple(sorted(face)), "wall"))
        for face in faces
        for k in range(1, len(face) - d + 2)
    ]
    return Surface(points[:, :d], [piece[0] for piece in pieces], [piece[1] for piece in pieces])


def _unshared(sides: Ints) -> Any:
    _, first, counts = np.unique(
        np.sort(sides, axis=1), axis=0, return_index=True, return_counts=True
    )
    return sides[first[counts == 1]].tolist()
