"""The standardised design against least squares on the raw columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit.columns.standardized import standardize
from sparsefit.formula import build_sample


def frame(matrix, seed=1):
    data = pd.DataFrame(matrix).add_prefix("x")
    return data.assign(y=np.random.default_rng(seed).normal(size=len(data)))


def blocks(design):
    return np.split(design.store.take().T, design.starts[1:-1], axis=1)


def check_design(sample, design, tolerance=1e-9):
    """Orthonormal blocks, and parameters that give the same fitted values."""
    Z = design.store.take().T
    assert Z.flags.f_contiguous
    for block in [*blocks(design), *(Z[:, : design.starts[design.free.sum()]],)]:
        np.testing.assert_allclose(block.T @ block, np.eye(block.shape[1]), atol=1e-11)
    assert (np.diff(design.free.astype(int)) <= 0).all()
    assert (design.free == (design.owner == -1)).all()
    theta = np.random.default_rng(2).normal(size=(3, Z.shape[1]))
    columns, beta, intercept = design.to_params(np.arange(Z.shape[1]), theta)
    root = np.ones(len(Z)) if sample.weights is None else np.sqrt(sample.weights)
    fitted = root[:, None] * (sample.matrix(columns) @ beta.T + intercept)
    np.testing.assert_allclose(fitted, Z @ theta.T, atol=tolerance)
    again = design.from_params(columns, beta[1], intercept[1])
    np.testing.assert_allclose(again, theta[1], atol=tolerance)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    rows=st.sampled_from([2, 3, 7, 40, 700]),
    count=st.integers(1, 40),
    width=st.sampled_from([1, 2, 5, 14, 40]),
    flags=st.tuples(*[st.booleans()] * 5),
    seed=st.integers(0, 1000),
)
def test_random_designs(rows, count, width, flags, seed):
    grouped, weighted, intercept, keep, degenerate = flags
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, count)) + rng.normal(size=count)
    for j in rng.integers(count, size=4 * degenerate):
        first, second = X[:, rng.integers(count, size=2)].T
        X[:, j] = [0 * first, 0 * first + 3, first, 2 * first + second][rng.integers(4)]
    X *= 10.0 ** rng.integers(-30, 30, count)
    names = [f"x{j}" for j in rng.permutation(count)]
    groups = {f"g{j}": names[j : j + width] for j in range(0, count, width)}
    sample = build_sample(
        f"y ~ . + {int(intercept)}",
        frame(X),
        groups=groups,
        keep=groups["g0"] if keep else None,
        weights=rng.uniform(0.1, 9, rows) if weighted else None,
    )
    design = standardize(sample, grouped)
    if not design.store.take().T.size:
        assert not X.any()
        return
    check_design(sample, design, 1e-7)
    if intercept:
        np.testing.assert_allclose(
            design.store.take().T[:, 0] @ design.store.take().T[:, 1:], 0, atol=1e-9
        )
    root = np.sqrt(sample.weights)[:, None] if weighted else 1
    raw = root * X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    explained = (
        design.store.take().T
        @ np.linalg.lstsq(design.store.take().T, raw, rcond=1e-10)[0]
    )
    np.testing.assert_allclose(explained, raw, atol=1e-7)


@pytest.mark.parametrize("width", [5, 20])
@pytest.mark.parametrize("spread", [1, 1e-2, 1e-4, 1e-6])
def test_collinear_groups_keep_their_rank(width, spread):
    rng = np.random.default_rng(0)
    data = frame(rng.normal(size=(1100, 1)) + spread * rng.normal(size=(1100, width)))
    sample = build_sample("y ~ .", data, groups={"all": list(data)[:-1]})
    design = standardize(sample, True)
    assert design.starts.tolist() == [0, 1, 1 + width]
    check_design(sample, design, 1e-8)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    ("factor", "shift"), [(1e-20, 0), (1e20, 0), (1e-300, 0), (1e300, 0), (1, 2.0**40)]
)
def test_units_do_not_change_the_design(factor, shift, grouped):
    X = np.random.default_rng(0).integers(-500, 500, (50, 4)) / 64
    groups = {"pair": ["x0", "x2"]}
    plain = standardize(build_sample("y ~ .", frame(X), groups=groups), grouped)
    moved = build_sample("y ~ .", frame(X * factor + shift), groups=groups)
    np.testing.assert_allclose(
        standardize(moved, grouped).store.take().T, plain.store.take().T, atol=1e-13
    )


def test_rank_is_not_raised_by_the_rounding_of_a_shift():
    X = np.random.default_rng(0).normal(size=(200, 3))
    X[:, 2] = X[:, 0] + X[:, 1]
    sample = build_sample("y ~ .", frame(X + 1e11), groups={"g": ["x0", "x1", "x2"]})
    design = standardize(sample, True)
    assert design.starts.tolist() == [0, 1, 3]
    assert design.notes == ("Rank-deficient, and reduced to their rank: 'g'.",)


def test_redundant_columns_give_way_to_earlier_and_to_kept_ones():
    data = frame(np.random.default_rng(0).normal(size=(30, 4)))
    data = data.assign(a=32 - 1.8 * data.x1, b=data.x0, c=data.x3 + data.x0, d=0.3)
    data.loc[0, "d"] = 0.1 + 0.2
    sample = build_sample("y ~ .", data, keep=["b", "x3"])
    design = standardize(sample, False)
    assert design.owner.tolist() == [-1, -1, 1, 2]
    assert design.notes == (
        "Left out as constant: 'd'.",
        "Left out as combinations of the kept terms: 'x0', 'c'.",
        "Left out as duplicates: 'a' of 'x1'.",
    )
    check_design(sample, design)


def test_a_recoded_factor_is_a_duplicate():
    data = frame(np.arange(12.0)[:, None] ** 2).assign(
        f=list("abc") * 4, g=list("zxy") * 4, h=list("abcc") * 3
    )
    design = standardize(build_sample("y ~ .", data), True)
    assert design.owner.tolist() == [-1, 0, 1, 3]


@pytest.mark.parametrize("grouped", [False, True])
def test_zero_blocks_and_an_empty_support_give_exact_zeros(grouped):
    data = frame(np.random.default_rng(0).normal(size=(20, 4)))
    sample = build_sample("y ~ .", data, groups={"g": ["x3", "x0"]})
    design = standardize(sample, grouped)
    columns, beta, intercept = design.to_params(np.arange(5), np.zeros((2, 5)))
    assert columns.tolist() == [0, 1, 2, 3]
    assert not beta.any()
    assert not np.signbit(beta).any()
    columns, beta, intercept = design.to_params([], np.zeros((2, 0)))
    assert (columns.shape, beta.shape, intercept.tolist()) == ((0,), (2, 0), [0, 0])


def test_a_fold_is_standardised_like_a_table_of_its_rows():
    data = frame(np.random.default_rng(0).normal(size=(300, 70))).assign(w=2.0)
    data.loc[::7, "x3"] = np.nan
    rows = np.random.default_rng(1).integers(250, size=200)
    fold = build_sample("y ~ .", data, weights="w").take(rows)
    alone = build_sample("y ~ .", data.dropna().iloc[rows], weights="w")
    assert fold.index.equals(alone.index)
    np.testing.assert_array_equal(fold.y, alone.y)
    np.testing.assert_array_equal(
        standardize(fold, False).store.take().T,
        standardize(alone, False).store.take().T,
    )
