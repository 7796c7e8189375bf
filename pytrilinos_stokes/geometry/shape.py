"""The one interface behind every kind of geometry."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pytrilinos_stokes.arrays import Floats, Ints

FAR = 1e30  # the distance to a surface that does not exist


@dataclass(frozen=True)
class Foot:
    """Points on a shape's surface."""

    points: Floats  # (n, d)
    normals: Floats  # (n, d), unit, out of the shape
    labels: Ints  # (n,), into Shape.names


class Shape(ABC):
    """A region of the plane or of space. A flow's domain is the shape that the fluid fills."""

    names: tuple[str, ...]  # of the parts of the surface
    bounds: Floats  # (2, d): the corners of a box round the shape, infinite where it has no end
    period: Floats  # (d,): the cell's length along each periodic axis, and 0 along the others
    solid_bounds: Floats | None = None  # (2, d), for a shape that is all space but some obstacles

    @property
    def dimension(self) -> int:
        return int(self.bounds.shape[1])

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """Signed distance (n,) from `points` (n, d) to the surface, negative inside.

        The sign is exact. The size is accurate near the surface, and further off it may fall
        short of the true distance but does not exceed it by more than a few percent.
        """

    @abstractmethod
    def project(self, points: Floats) -> Foot:
        """The nearest surface point to each of `points`, with the normal of one face there."""

    def pieces(self) -> list[tuple["Shape", int]]:
        """Simpler shapes whose surfaces cover this one's, each with the label of its face.

        A combination searches them when the nearest face is buried in another operand. The list
        is empty for a shape that does not come apart.
        """
        return []

    def __or__(self, other: "Shape") -> "Shape":
        return _combine("|", self, other)

    def __and__(self, other: "Shape") -> "Shape":
        return _combine("&", self, other)

    def __sub__(self, other: "Shape") -> "Shape":
        return _combine("-", self, other)


def _combine(operator: str, first: Shape, second: Shape) -> Shape:
    # A combination is itself a Shape, so its module cannot be imported before this one.
    from pytrilinos_stokes.geometry.combination import Combination

    return Combination(operator, first, second)
