"""The dense store's products, at sizes on both sides of its tiles and chunks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsefit.columns._dense import Dense
from sparsefit.engine._expansion import Expansion
from sparsefit.families import FAMILIES


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("n", [1, 7, 512, 1031])
@pytest.mark.parametrize("p", [1, 5, 6, 13, 32, 33, 131, 257])
def test_products_are_numpys(n, p, coarse):
    rng = np.random.default_rng([n, p])
    X = np.asfortranarray(rng.normal(size=(n, p)))
    store, some = Dense(X.copy("F")), rng.permutation(p)
    error = 1e-6 * n if coarse else 1e-11
    if coarse:
        store.coarsen()
        store.coarsen()
        X = X.astype(np.float32).astype(float)
    assert (store.take(some) == X.T[some]).all()
    theta = rng.normal(size=p)
    assert_allclose(store.combine(theta), X @ theta, atol=error * p / n)
    for count in 1, 2, 8, 19:
        vectors = rng.normal(size=(count, n))
        assert_allclose(store.correlate(vectors), vectors @ X, atol=error)
    assert_allclose(store.gram(), X.T @ X, atol=error)
    assert_allclose(store.gram(some), X[:, some].T @ X[:, some], atol=error)

    ones, thetas = np.ones(n), rng.normal(size=(2, p)) / p
    local = Expansion(store, FAMILIES["poisson"].loss(ones, ones), 0 * ones, ones)
    for theta, hessian in zip(thetas, local.hessians(some, thetas), strict=True):
        means = np.exp(X[:, some] @ theta)
        assert_allclose(hessian, X[:, some].T * means @ X[:, some], atol=10 * error)
