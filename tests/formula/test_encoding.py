"""The model matrix against formulaic's own."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit.formula import build_sample


def make_table(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=rows),
            "x": rng.normal(size=rows),
            "z": rng.uniform(1, 2, rows),
            "k": rng.integers(1, 4, rows),
            "f": pd.Series(rng.choice(["a", "b", "c"], rows), dtype=object),
            "g": pd.Categorical(rng.choice(["u", "v"], rows), ["v", "u"]),
            "flag": rng.random(rows) < 0.5,
        }
    )


TABLE = make_table()


def assert_same_as_formulaic(formula):
    expected = formulaic.model_matrix(formula, TABLE).rhs
    sample = build_sample(formula, TABLE)
    spec = sample.spec
    assert ["Intercept"] * spec.intercept + spec.columns == list(expected.columns)
    matrix = sample.matrix(np.arange(len(spec.columns)))
    np.testing.assert_allclose(matrix, expected[spec.columns].astype(float), atol=1e-12)
    again = spec.evaluate(TABLE.iloc[7:2:-1], np.arange(len(spec.terms)))
    np.testing.assert_allclose(again.matrix, matrix[7:2:-1], atol=1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        ".",
        ". - f - g",
        "1",
        "0 + x",
        "f + g - 1",
        "f * g * x",
        "f:g",
        "0 + f:g:C(k)",
        "f:g:C(k)",
        "x:f + z",
        "f / x",
        "(f + g) / x",
        "(x + z + k + flag)**3",
        "(x + f + g)^2 - f:g",
        "log(z) + np.exp(x):f + I(x * z) + {x + 1}",
        "bs(x, df=5) * g",
        "bs(x, df=5, include_intercept=True)",
        "cr(x, df=4) + cc(z, df=3)",
        "poly(x, 3) + poly(z, 2, raw=True)",
        "scale(x) + center(z) + standardize(k)",
        "C(f, Sum) * C(k, Helmert)",
        "C(k, contr.poly) + C(f, Diff)",
        "C(f, Treatment('b')) + C(k, levels=[3, 1, 2])",
        "C(f, contr.SAS) + C(k, [[1, 0], [0, 2], [1, 1]])",
    ],
)
def test_matrix_equals_formulaics(terms):
    assert_same_as_formulaic(f"y ~ {terms}")


ATOMS = st.sampled_from(["x", "z", "flag", "f", "g", "C(k)", "poly(z, 2)"])
PRODUCTS = st.lists(ATOMS, min_size=1, max_size=4, unique=True).map(":".join)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(PRODUCTS, min_size=1, max_size=5), st.sampled_from(["0", "1"]))
def test_any_sum_of_products_equals_formulaics(terms, intercept):
    assert_same_as_formulaic(f"y ~ {intercept} + {' + '.join(terms)}")
