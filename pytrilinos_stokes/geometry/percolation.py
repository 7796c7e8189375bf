"""Joining pieces of fluid across the faces of a periodic cell."""

from collections import defaultdict

import numpy as np

from pytrilinos_stokes.arrays import Bools, Ints


def join_pieces(count: int, seams: Ints) -> tuple[Ints, Bools]:
    """Each piece's region, and for each region the axes (regions, d) along which it has no end.

    A row of `seams` is two pieces that meet, then the cells (d) from the first to the second.
    A region has no end if it reaches one of its pieces in two different cells.
    """
    links = defaultdict(list)
    for first, second, *turn in seams.tolist():
        links[first].append((second, np.array(turn)))
        links[second].append((first, -np.array(turn)))
    root, cell = np.arange(count), {}
    wraps = np.zeros((count, seams.shape[1] - 2), dtype=bool)
    for start in sorted(links):
        if start in cell:
            continue
        cell[start], pending = np.zeros(wraps.shape[1], dtype=int), [start]
        while pending:
            piece = pending.pop()
            for other, step in links[piece]:
                if other in cell:
                    wraps[start] |= cell[other] != cell[piece] + step
                else:
                    root[other], cell[other] = start, cell[piece] + step
                    pending.append(other)
    roots, region = np.unique(root, return_inverse=True)
    return region, wraps[roots]
