"""The C++ sources of the `tpetra` binding."""

import hashlib
from pathlib import Path

FOLDER = Path(__file__).parent
MODULE = "_pytrilinos_stokes_tpetra"


def source_digest() -> str:
    """Tells a binding that was built from these sources from one that was not."""
    return hashlib.sha256(
        b"".join(p.read_bytes() for p in sorted(FOLDER.glob("*.?pp")))
    ).hexdigest()
