"""Make a pack of touching spheres, compute its permeability, and leave the flow for ParaView."""

import sys
from pathlib import Path

import numpy as np
from robustness import touching_spheres

from pytrilinos_stokes.cli.main import main as command


def main() -> int:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo")
    folder.mkdir(parents=True, exist_ok=True)
    pack = touching_spheres(np.random.default_rng(0), 3)
    np.savetxt(folder / "pack.txt", np.column_stack([pack.centers, pack.radii]), header="x y z r")
    print("The first run compiles the kernels, which takes about a minute.", file=sys.stderr)
    status = command(["permeability", str(folder / "pack.txt"), "-o", str(folder), "--grid", "64"])
    if not status:
        print(f"Open {folder / 'solution.vtu'} or {folder / 'grid.vtu'} in ParaView.")
    return status


if __name__ == "__main__":
    sys.exit(main())
