"""The shared linear algebra, against NumPy's least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsefit._linalg import solve_semidefinite, solve_wide


@pytest.mark.parametrize("rank", [9, 4])
def test_a_singular_system_gets_its_shortest_scaled_solution(rank):
    rng = np.random.default_rng(rank)
    Z = rng.normal(size=(25, 9)) * rng.uniform(0.01, 100, (25, 1))
    root = rng.normal(size=(9, rank))
    matrix = Z @ root @ root.T @ Z.T
    right, scale = matrix @ rng.normal(size=25), np.sqrt(matrix.diagonal())
    scaled = matrix / np.outer(scale, scale)
    expected = np.linalg.lstsq(scaled, right / scale, 1e-10)[0] / scale
    assert_allclose(solve_semidefinite(matrix, right), expected, rtol=1e-8)
    found = solve_wide(Z, lambda rows: rows @ root @ root.T, right)
    assert_allclose(found, expected, rtol=1e-8)
