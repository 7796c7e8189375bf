"""Lists of spheres or discs: rows `x y z r` or `x y r`, after any heading."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.geometry.spheres import SpherePack
from pytrilinos_stokes.io import tables
from pytrilinos_stokes.progress import log

MAX_SPHERES = 10**7
_SIZES = {"r": 1.0, "radius": 1.0, "rad": 1.0, "d": 0.5, "diameter": 0.5}


def read_spheres(path: Path, box: Sequence[float] | None = None) -> SpherePack:
    rows: list[list[float]] = []
    heading: list[str] = []
    delimiter, columns = " ", []  # type: str, list[str]
    for number, whole in tables.content(path):
        line = whole.partition("#")[0]
        if not rows:
            delimiter = tables.delimiter_of(line)
            fields = [field for field in tables.split(line, delimiter) if field]
            if (
                len(fields) < 3
                or tables.as_number(fields[0]) is None
                or (sum(tables.as_number(field) is None for field in fields) > 1)
            ):
                heading.append(whole.lstrip("#%/ "))
                if len(heading) > tables.MAX_HEADING:
                    break
                continue
            columns = _columns(heading, len(fields), number)
        if fields := [field for field in tables.split(line, delimiter) if field]:
            if len(fields) != len(columns):
                raise InputError(
                    f"Line {number} has {len(fields)} numbers, and those before it {len(columns)}."
                )
            rows.append(
                [
                    tables.finite(text, number, name)
                    for text, name in zip(fields, columns, strict=True)
                ]
            )
        if len(rows) > MAX_SPHERES:
            raise InputError(f"It lists more than the limit of {MAX_SPHERES:,} spheres.")
    if not rows:
        raise InputError("No rows `x y z r` or `x y r` were found, and no cloud's header either.")
    table, size = np.array(rows), next(name for name in columns if name in _SIZES)
    centers = table[:, [columns.index(axis) for axis in "xyz" if axis in columns]]
    radii = table[:, columns.index(size)] * _SIZES[size]
    return SpherePack(centers, radii, _box(heading, centers, radii) if box is None else box)


def _columns(heading: list[str], count: int, line: int) -> list[str]:
    for text in heading[::-1]:
        fields = tables.split(text.lower(), tables.delimiter_of(text))
        names = [re.sub(r"\s|[(\[].*[)\]]", "", field) for field in fields if field]
        if len(names) == count and {"x", "y"} <= set(names) and _SIZES.keys() & names:
            return names
    if count > 4:
        raise InputError(
            f"Line {line} has {count} numbers. Give `x y z r`, or name the columns in a header."
        )
    return [*"xyz"[: count - 1], "r"]


def _box(heading: list[str], centers: np.ndarray, radii: np.ndarray) -> list[float]:
    """The cell that the heading states, or else the unit cell if the spheres suit it."""
    d = centers.shape[1]
    for text in heading:
        if re.match(r"(domain length|box|cell)\b", text, re.IGNORECASE):
            words = re.split(r",?\s+|[;=]|,(?=\d+[.,])", text.rpartition(":")[2].strip())
            lengths = [value for value in map(tables.as_number, words) if value is not None]
            if len(lengths) == d:
                return lengths
    reach = radii[:, None] * 1.001
    if (centers + reach < 0).any() or (centers - reach > 1).any() or centers.max() < 0.1:
        raise InputError(
            f"The centres run from {centers.min():.4g} to {centers.max():.4g}, so the cell is not "
            "the unit cell. Give its lengths with --box."
        )
    log.info("The cell is taken to be the unit cell. Give another with --box.")
    return [1.0] * d
