import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparsefit as sf


@pytest.mark.parametrize("family", ["gaussian", "poisson", "quasipoisson", "binomial"])
@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 1, 300)])
def test_to_statsmodels_bears_any_origin_and_unit(family, weights):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"k": np.arange(300), "z": rng.normal(size=300)})
    data["y"] = rng.logistic(1 - data.k / 100 + data.z) > 0
    moved = data.assign(k=1.7e12 + 6e5 * data.k, z=1e-20 * data.z)
    options = {"family": family, "weights": weights, "lam": 0, "nu": 1}
    plain, found = (
        sf.sbite("I(2 * y / 2) ~ k + z", each, **options).to_statsmodels()
        for each in (data, moved)
    )
    assert_allclose(found.params.iloc[1:] * [6e5, 1e-20], plain.params.iloc[1:], 1e-6)
    assert_allclose(found.pvalues.iloc[1:], plain.pvalues.iloc[1:], 1e-4)
    assert_allclose(found.predict(found.model.exog), plain.fittedvalues, atol=1e-7)
    assert (found.df_resid, found.aic) == (297, pytest.approx(plain.aic))
    assert "Intercept" in str(found.summary())
