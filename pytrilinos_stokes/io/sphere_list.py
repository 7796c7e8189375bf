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
        line = tables.uncommented(whole)
        if not rows:
            delimiter = tables.delimiter_of(line)
        fields = _fields(line, delimiter)
        if not rows and _is_heading(fields):
            heading.append(whole.lstrip("#%/ "))
            if len(heading) > tables.MAX_HEADING:
                break
        elif fields:
            columns = columns or _columns(heading, len(fields), number)
            rows.append(_numbers(fields, columns, number))
        if len(rows) > MAX_SPHERES:
            raise InputError(f"It lists more than the limit of {MAX_SPHERES:,} spheres.")
    if not rows:
        raise InputError("No rows `x y z r` or `x y r` were found, and no cloud's header either.")
    table, size = np.array(rows), next(name for name in columns if name in _SIZES)
    centers = table[:, [columns.index(axis) for axis in "xyz" if axis in columns]]
    radii = table[:, columns.index(size)] * _SIZES[size]
    return SpherePack(centers, radii, _box(heading, centers, radii) if box is None else box)


def _fields(line: str, delimiter: str) -> list[str]:
    """Less the empty ones at either end."""
    fields = tables.split(line, delimiter)
    filled = [k for k, field in enumerate(fields) if field]
    return fields[filled[0] : filled[-1] + 1] if filled else []


def _is_heading(fields: list[str]) -> bool:
    """A row of numbers with one bad cell is no heading: it must not be skipped."""
    words = [field for field in fields if field and tables.as_number(field) is None]
    if len(fields) < 3 or len(words) > 1:
        return True
    return bool(re.fullmatch(r"(box|cell|domain|%|//).*|.*[:=]", fields[0], re.IGNORECASE))


def _numbers(fields: list[str], columns: list[str], line: int) -> list[float]:
    """Columns other than the centre's and the size are left unread."""
    used = [name in (*"xyz", *_SIZES) for name in columns]
    if len(fields) > len(columns) or any(used[len(fields) :]):
        raise InputError(f"Line {line} has {len(fields)} fields, and those before it {len(used)}.")
    return [
        tables.finite(fields[k], line, name) if used[k] else 0.0 for k, name in enumerate(columns)
    ]


def _columns(heading: list[str], count: int, line: int) -> list[str]:
    for text in heading[::-1]:
        fields = tables.split(text.lower(), tables.delimiter_of(text))
        names = [re.sub(r"\s|[(\[].*[)\]]", "", field) for field in fields if field]
        if len(names) >= count and {"x", "y"} <= set(names) and _SIZES.keys() & names:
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
