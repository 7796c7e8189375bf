"""A picture of a slice through a flow."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pytrilinos_stokes.arrays import Floats


def draw_slice(path: Path, points: Floats, velocity: Floats, axes: tuple[int, int]) -> None:
    """Speed and streamlines on a grid (m, n, d) in the plane of `axes`. NaN marks the solid."""
    across, up = points[:, 0, axes[0]], points[0, :, axes[1]]
    speed = np.ma.masked_invalid(np.linalg.norm(velocity, axis=-1).T)
    height = float(np.clip(5.2 * np.ptp(up) / np.ptp(across), 1.5, 8))
    figure = Figure(figsize=(7, height + 0.9), dpi=110, layout="constrained")
    plot = figure.subplots()
    plot.set_facecolor("0.82")
    limits = across[0], across[-1], up[0], up[-1]
    image = plot.imshow(speed, origin="lower", extent=limits, cmap="viridis", vmin=0)
    figure.colorbar(image, label="speed", shrink=0.85)
    if speed.count() and speed.max() > 0:
        u, v = (np.ma.masked_invalid(velocity[..., axis].T) / speed.max() for axis in axes)
        grid = np.linspace(*limits[:2], len(across)), np.linspace(*limits[2:], len(up))
        plot.streamplot(*grid, u, v, color="white", linewidth=0.6, arrowsize=0.6, density=1.2)
    plot.set(xlabel="xyz"[axes[0]], ylabel="xyz"[axes[1]], xlim=limits[:2], ylim=limits[2:])
    if points.shape[-1] == 3:
        normal = 3 - sum(axes)
        level = points[0, 0, normal]
        plot.set_title(f"{'xyz'[normal]} = {level if abs(level) > 1e-9 * np.ptp(up) else 0:.4g}")
    figure.savefig(path)
