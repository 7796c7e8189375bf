import numpy as np
import pytest

from pytrilinos_stokes.gmls import basis
from pytrilinos_stokes.gmls.differences import differences
from pytrilinos_stokes.gmls.fits import Supports


def around_origin(steps, reach):
    index = np.indices([5] * len(steps)).reshape(len(steps), -1).T - 2
    index = index[(index**2).sum(axis=1) <= reach]
    points = np.random.default_rng(0).permutation(index) * steps
    home, count = np.flatnonzero(~points.any(axis=1)), len(points)
    return Supports(points, home, np.array([0, count]), np.arange(count), np.array([3.0]))


@pytest.mark.parametrize(
    "steps, order, reach, entries",
    [
        ((1.0, 1.1), 2, 4, 9),
        ((1.0, 1.1), 4, 4, 9),
        ((0.9, 1.0, 1.1), 2, 2, 19),
        ((0.9, 1.0, 1.1), 2, 4, 15),
        ((0.9, 1.0, 1.1), 4, 4, 13),
    ],
)
def test_polynomials_are_reproduced(steps, order, reach, entries):
    near = around_origin(steps, reach)
    _, _, indices, weights = differences(near, order)
    monomials = (near.points[indices, None] ** basis.exponents(len(steps), order)).prod(axis=2)
    assert len(indices) == entries
    exact = basis.derivatives(len(steps), order)[: len(steps) + 1]
    assert weights @ monomials == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("reach", [2, 3])
def test_a_cubic_flow_has_no_divergence_at_order_2(reach):
    near = around_origin((1.0, 1.0, 1.0), reach)
    _, _, indices, weights = differences(near, 2)
    x, y, _ = near.points[indices].T
    assert weights[1] @ x**3 + weights[2] @ (-3 * x**2 * y) == pytest.approx(0, abs=1e-12)


def test_a_point_off_the_lattice_is_left_for_a_fit():
    near = around_origin((1.0, 1.0, 1.0), 3)
    near.points[near.home] += 1e-3
    assert not len(differences(near, 2)[0])
