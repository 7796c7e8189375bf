"""Lengths with units."""

import re
from typing import Any

from pytrilinos_stokes.errors import InputError
from pytrilinos_stokes.geometry.checks import positive
from pytrilinos_stokes.io.tables import as_number

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9} | dict.fromkeys(
    ("um", "µm", "μm", "\\u00b5m", "micron", "microns"), 1e-6
)


def metres(length: Any, what: str) -> float:
    """From a number of metres, or text such as "5.345um"."""
    if isinstance(length, str):
        match = re.fullmatch(r"(.*[\d.])\s*(\D*)", length.strip().lower())
        number = as_number(match[1]) if match else None
        if match is None or number is None or (match[2] or "m") not in METRES:
            raise InputError(
                f"{what} is {length[:40]!r}. Give metres, or a number with m, cm, mm, um or nm."
            )
        length = number * METRES[match[2] or "m"]
    return positive(length, what)
