"""The sparse store and its inverses, against dense algebra on the same columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from sparsefit.columns.standardized import standardize
from sparsefit.engine import inverse
from sparsefit.families import FAMILIES
from sparsefit.families.regression import prepare
from sparsefit.formula import build_sample
from tests.sparse_tables import forced, mixed_table

FORMULAS = [
    "y ~ g + x + X",
    "y ~ 0 + g + x",
    "y ~ g:h + bs(x, df=4)",
    "y ~ g * x + C(k, Sum)",
    "y ~ X + X0:X1 + X2:h + X3:x",
]
OPTIONS = [
    {},
    {"weights": "w"},
    {"keep": ["x", "g"]},
    {"groups": {"some": ["X0", "X1", "X2", "x"]}},
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000),
    st.sampled_from(FORMULAS),
    st.sampled_from(OPTIONS),
    st.booleans(),
)
def test_a_sparse_design_spans_what_the_dense_one_does(seed, formula, options, grouped):
    if formula != FORMULAS[0] and "weights" not in options:
        options = {}
    data = mixed_table(seed)
    with forced(sparse=False):
        dense = standardize(build_sample(formula, data, **options), grouped)
    with forced(sparse=True):
        design = standardize(build_sample(formula, data, **options), grouped)
    assert design.store.sparse
    assert design.notes == dense.notes
    assert design.starts.tolist() == dense.starts.tolist()
    assert design.owner.tolist() == dense.owner.tolist()
    Z, known = design.store.take().T, dense.store.take().T
    theta = np.random.default_rng(seed).standard_normal(Z.shape[1])
    same = np.empty_like(theta)
    for block in map(slice, design.starts[:-1], design.starts[1:]):
        own = Z[:, block]
        assert_allclose(own.T @ own, np.eye(own.shape[1]), atol=1e-9)
        same[block] = known[:, block].T @ own @ theta[block]
        assert_allclose(known[:, block] @ same[block], own @ theta[block], atol=1e-9)
    every = np.arange(len(theta))
    fit = design.to_params(every, theta)
    for ours, theirs in zip(fit, dense.to_params(every, same), strict=True):
        assert_allclose(ours, theirs, atol=1e-7)
    assert_allclose(design.from_params(*fit), theta, atol=1e-7)
    assert_allclose(design.store.gram(), Z.T @ Z, atol=1e-10)
    few = every[::-3].copy()
    assert_allclose(design.store.products(every, few), Z.T @ Z[:, few], atol=1e-10)
    assert_allclose(design.store.correlate(Z @ theta), Z.T @ Z @ theta, atol=1e-9)


def penalised(data, formula, family, grouped):
    """A problem, a point, a ridge, and the dense matrices of those."""
    kinds = [FAMILIES[family].kind]
    sample = build_sample(formula, data, kinds=kinds)
    problem = prepare(sample, FAMILIES[family], grouped).problem
    rng, columns = np.random.default_rng(0), np.arange(problem.width)
    theta = problem.null + rng.standard_normal(problem.width) / 2
    ridge = rng.uniform(0.05, 0.2, problem.width) * (columns >= problem.free_width)
    found = inverse.invert(problem, theta, columns, inverse.Bends.diagonal(ridge))
    known = np.linalg.inv(problem.hessian(theta, columns) + np.diag(ridge))
    Z = problem.store.take().T
    return found, known, np.einsum("ij,jk,ik->i", Z, known, Z)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("count", "poisson")]
)
def test_a_factor_is_inverted_exactly_without_its_square(response, family, grouped):
    with forced(sparse=True):
        found, known, spreads = penalised(
            mixed_table(1), f"{response} ~ x + g + h", family, grouped
        )
    assert len(found.core) < 15 < len(known)
    assert_allclose(found.times(np.eye(len(known))), known, atol=1e-9)
    assert_allclose(found.diagonal(), known.diagonal())
    assert_allclose(found.spreads().ravel(), spreads)


def test_beliefs_are_near_the_variances_of_scattered_columns(monkeypatch):
    monkeypatch.setattr(inverse, "EXACT", 10)
    rng = np.random.default_rng(0)
    X = sparse.random_array((600, 900), density=0.01, random_state=rng)
    data = {"y": rng.standard_normal(600), "X": X}
    with forced(sparse=True):
        found, known, spreads = penalised(data, "y ~ .", "gaussian", False)
    assert isinstance(found, inverse.Approximate)
    assert_allclose(found.spreads().sum(), spreads.sum(), rtol=0.005)
    assert np.abs(found.spreads().ravel() - spreads).mean() < 0.01
    assert np.abs(found.diagonal() / known.diagonal() - 1)[1:].mean() < 0.02
    right = rng.standard_normal(len(known))
    assert_allclose(found.solve(right), known @ right, atol=1e-8)


@pytest.mark.parametrize("exact", [10, 1000])
def test_nested_factors_lose_their_rank(monkeypatch, exact):
    monkeypatch.setattr(inverse, "EXACT", exact)
    codes = np.arange(900) % 150
    data = pd.DataFrame(
        {"y": np.sin(codes), "a": codes, "b": codes // 5, "c": np.arange(900) // 30}
    )
    with forced(sparse=True):
        nested, crossed = (
            prepare(build_sample(formula, data), FAMILIES["gaussian"], True).problem
            for formula in ("y ~ C(a) + C(b)", "y ~ C(a) + C(c % 19)")
        )
        assert crossed.rank == np.linalg.matrix_rank(crossed.store.take(), 1e-8)
        assert not nested.well_conditioned
        assert nested.rank == pytest.approx(150, abs=0 if exact > 10 else 8)
