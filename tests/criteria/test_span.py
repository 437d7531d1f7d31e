import numpy as np
import pytest

from sparsefit.columns._dense import Dense
from sparsefit.criteria.span import Span
from sparsefit.engine.least_squares import LeastSquares


@pytest.mark.parametrize("width", [12, 300])
def test_updates_follow_the_projection_through_dependent_columns(width):
    rng = np.random.default_rng(0)
    Z = np.asfortranarray(rng.standard_normal((20, width)))
    Z[:, 2] = Z[:, 0] + Z[:, 1]
    Z /= np.linalg.norm(Z, axis=0)
    span = Span(
        LeastSquares(Dense(Z), np.arange(width + 1), 0, rng.standard_normal(20))
    )
    projection, support = np.zeros((20, 20)), np.arange(12)
    for _ in range(30):
        columns = np.flatnonzero(rng.random(12) < 0.7)
        directions, signs = span.move_to(columns, support)
        vectors = directions @ Z.T[support]
        projection += (vectors.T * signs) @ vectors
        expected = Z[:, columns] @ np.linalg.pinv(Z[:, columns], 1e-9)
        np.testing.assert_allclose(projection, expected, atol=1e-6)
        assert round(span.rank) == np.linalg.matrix_rank(Z[:, columns])
