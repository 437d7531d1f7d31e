"""Ridge on the principal components, against ridge on the columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsefit.columns import components
from sparsefit.columns._dense import Dense


def ridge(Z, ridges, y):
    penalty = np.diag(np.r_[np.zeros(Z.shape[1] - len(ridges)), ridges])
    return np.linalg.solve(Z.T @ Z + penalty, Z.T @ y)


@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize("free", [0, 2])
def test_coefficients_turn_both_ways(outputs, free, monkeypatch):
    monkeypatch.setattr(components, "PART_CELLS", 12 * 25)
    rng = np.random.default_rng(0)
    Z, y = rng.normal(size=(12, 70)), rng.normal(size=(12, outputs))
    Z[5] = Z[4]
    ridges = rng.uniform(0.2, 5, 70 - free)
    basis = components.Components.of(Dense(np.asfortranarray(Z)), ridges)
    assert basis.vectors.shape == (12, 11)
    turned, lams = np.c_[Z[:, :free], basis.vectors], [0.1, 30]
    inner = np.array([ridge(turned, lam / basis.squares, y).ravel() for lam in lams])
    outer = np.array([ridge(Z, lam * ridges, y).ravel() for lam in lams])
    assert_allclose(basis.to_columns(inner), outer, atol=1e-10)
    assert_allclose(basis.from_columns(outer[0]), inner[0], atol=1e-10)
