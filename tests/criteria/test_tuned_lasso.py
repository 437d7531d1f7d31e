import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sparsefit.columns._dense import Dense
from sparsefit.criteria import tuned_lasso
from sparsefit.criteria._turns import Turns
from sparsefit.engine.candidates import PenaltyPath
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.families import FAMILIES
from sparsefit.families.regression import prepare
from sparsefit.formula import build_sample


@pytest.mark.parametrize("width", [12, 300])
@pytest.mark.parametrize("seed", range(3))
def test_turns_follow_the_projection_through_dependent_columns(width, seed):
    rng = np.random.default_rng(seed)
    Z = np.asfortranarray(rng.standard_normal((20, width)))
    Z[:, 2], Z[:, 5] = Z[:, 0] + Z[:, 1], Z[:, 4]
    Z /= np.linalg.norm(Z, axis=0)
    turns = Turns(LeastSquares(Dense(Z), np.arange(width + 1), 0, Z[:, 0]).layout())
    before = np.zeros((20, 20))
    for count in rng.integers(1, 4, 30):
        support = np.flatnonzero(rng.random(12) < 0.9)
        used = rng.random((count, len(support))) < rng.choice([0, 0.5, 0.9])
        columns, directions, signs = turns.follow(support, used)
        vectors = directions @ Z.T[columns]
        after = before + np.einsum("mk,ki,kj->mij", signs, vectors, vectors)
        for projection, marks in zip(after, used, strict=True):
            chosen = Z[:, support[marks]]
            expected = chosen @ np.linalg.pinv(chosen, 1e-9)
            assert_allclose(projection, expected, atol=1e-6)
        before = after[-1]


@pytest.mark.parametrize("cells", [0, 10**9])
@pytest.mark.parametrize("kind", ["wide", "groups", "spectra"])
def test_errors_are_those_of_each_fits_own_leverages(kind, cells, monkeypatch):
    monkeypatch.setattr(tuned_lasso, "FEW_CELLS", cells)
    rng, n = np.random.default_rng(0), 60
    X = rng.normal(size=(n, 300 if kind == "wide" else 30))
    if kind == "spectra":
        X = X.cumsum(axis=1).cumsum(axis=1)
    data = pd.DataFrame(X).add_prefix("x").assign(y=X[:, 3] + rng.normal(size=n))
    for j in range(12 * (kind == "groups")):
        data[f"f{j}"] = rng.choice(list("abcde"), n)
    problem = prepare(build_sample("y ~ .", data), FAMILIES["gaussian"], True).problem
    lams = PenaltyPath.lasso(problem).grid(tuned_lasso.STEP)[:60]
    Z, checked = problem.store.take().T, 0
    for fits in tuned_lasso._errors(problem, lams):
        (points,) = problem.runs(fits.points)
        chosen, size = Z[:, points.support], len(points.support)
        own = np.diag(chosen @ np.linalg.pinv(chosen))
        for theta, df, error in zip(points.theta, fits.df, fits.error, strict=True):
            crowded = size > max(tuned_lasso.CROWDED * n, df)
            leverages = df / n if crowded else own * df / size
            residuals = (problem.y - chosen @ theta) / np.maximum(1 - leverages, 1e-3)
            expected = residuals @ residuals if df <= problem.most_df() else np.inf
            assert error == pytest.approx(expected, rel=1e-6)
            checked += 1
    assert checked == len(lams)
