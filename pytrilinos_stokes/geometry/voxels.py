"""The pore space of a segmented image: its clusters, and a smooth level set for its wall.

Arrays here are indexed [x, y] or [x, y, z], and lengths are in voxels.
"""

import numpy as np
import scipy

from pytrilinos_stokes.arrays import Bools, Floats, Ints
from pytrilinos_stokes.geometry import level_set
from pytrilinos_stokes.geometry.percolation import join_pieces

FLAT = 0.625  # the smoothed value on either side of a flat wall
LEAST = 0.05  # no voxel's centre comes nearer to the wall than about this
DEEPEST = 64  # voxels; distances are capped here


def clusters(pore: Bools, periodic: Bools) -> tuple[Ints, Bools]:
    """Each voxel's cluster (-1 in the solid), and the axes (clusters, d) that each runs through.

    Voxels connect through faces. Along a periodic axis a cluster must go right round, and along
    any other it must touch both ends.
    """
    labels, count = scipy.ndimage.label(pore)
    seams = [np.zeros((0, 2 + pore.ndim), dtype=np.int64)]
    for axis in np.flatnonzero(periodic):
        pairs = np.column_stack([labels.take(end, axis).ravel() for end in (-1, 0)])
        pairs = np.unique(pairs[pairs.all(axis=1)], axis=0) - 1
        seams.append(
            np.column_stack([pairs, np.tile(np.arange(pore.ndim) == axis, (len(pairs), 1))])
        )
    region, through = join_pieces(count, np.concatenate(seams))
    labels = np.append(-1, region).astype(np.int32)[labels]
    for axis in np.flatnonzero(~periodic):
        both = np.intersect1d(labels.take(0, axis), labels.take(-1, axis))
        through[both[both >= 0], axis] = True
    return labels, through


def smooth_wall(pore: Bools, periodic: Bools) -> Floats:
    """Values at the voxels' centres, negative in the pores and about the distance to the wall.

    Every centre stays in its own phase, so connections and thin walls are kept. A flat wall lies
    on the voxels' faces however thin it is, and the pores keep their volume.
    """
    modes = ["wrap" if flag else "nearest" for flag in periodic]

    def blurred(values: Floats) -> Floats:
        for axis, mode in enumerate(modes):
            values = scipy.ndimage.correlate1d(values, [0.25, 0.5, 0.25], axis, mode=mode)
        return values

    side = np.where(pore, np.float32(-1), np.float32(1))
    touching, thin = np.zeros((2, *pore.shape), dtype=bool)
    for axis, mode in enumerate(modes):
        alike = scipy.ndimage.correlate1d(side, [1, 0, 1], axis, mode=mode) * side
        touching |= alike < 2
        thin |= alike == -2
    once = blurred(side)
    # Blurring alone would shrink narrow throats; adding back what a second pass takes does not.
    smooth = (2 * once - blurred(once))[touching]
    levels = side * _depth(touching, modes)
    sign, floor = side[touching], np.where(thin[touching], FLAT, LEAST)

    def excess(shift: float) -> float:
        levels[touching] = sign * np.clip(sign * (smooth + shift), floor, FLAT) * (0.5 / FLAT)
        return level_set.volume(levels, periodic) / np.count_nonzero(pore) - 1

    before = excess(0.0)
    if abs(before) > 1e-4:
        trial = 0.05 * np.sign(before)
        change = before - excess(trial)
        excess(float(np.clip(trial * before / change, -0.2, 0.2)) if change else 0.0)
    return levels


def _depth(touching: Bools, modes: list[str]) -> Floats:
    """Near a lower bound on the distance to the wall, from the steps to a voxel that touches it."""
    steps = scipy.ndimage.distance_transform_cdt(~touching, metric="chessboard").astype(np.float32)
    for axis in (axis for axis, mode in enumerate(modes) if mode == "wrap"):
        ramp = np.arange(1, steps.shape[axis] + 1, dtype=np.float32)
        view = np.moveaxis(steps, axis, -1)
        first, last = view[..., :1].copy(), view[..., -1:].copy()
        np.minimum(view, np.minimum(last + ramp, first + ramp[::-1]), out=view)
    return np.clip(steps, 0, DEEPEST) + np.float32(0.1)
