import numpy as np
import pytest

from sparsefit._runtime import Workers
from sparsefit.additive.dictionary import build_dictionary
from sparsefit.additive.qut import Null, quantile, universal_penalty

ROWS = 101


def covariates(kind, rng):
    x = rng.normal(size=(ROWS, 30))
    if kind == "collinear":
        return rng.normal(size=(ROWS, 1)) + 0.05 * x
    return x.round() if kind == "tied" else x


@pytest.mark.parametrize("root", [True, False])
@pytest.mark.parametrize("simulate", [False, True])
@pytest.mark.parametrize("kind", ["plain", "tied", "grouped", "kept", "collinear"])
def test_noise_passes_the_threshold_in_alpha_of_the_draws(kind, simulate, root):
    rng = np.random.default_rng(0)
    x = covariates(kind, rng)
    starts = np.r_[0, 2, 12:31] if kind == "grouped" else np.arange(31)
    kept = np.arange(len(starts) - 1) < 3 * (kind == "kept")
    dictionary = build_dictionary(lambda at: x[:, at], ROWS, starts, kept, ("db4",))
    null = Null(root, False, 0, lambda: np.arange(ROWS), Workers())
    used = dictionary.blocks_in_use(True)
    penalty, source = universal_penalty(dictionary, used, 0.1, null, simulate)
    assert ("Monte Carlo" in source) == (simulate or kind == "collinear")

    noise = dictionary.project_out(rng.normal(size=(3000, ROWS)))
    peaks = (dictionary.peaks(noise, used) / penalty.weights[..., None]).max(
        axis=(0, 1)
    )
    rate = np.mean(peaks > [penalty.threshold(row) for row in noise])
    # The closed form treats the atoms as independent, which is on the safe side.
    assert (0.07 if simulate else 0.05) < rate < 0.13


def test_few_rows_do_not_make_independent_columns_collinear():
    rng = np.random.default_rng(0)
    x, starts = rng.normal(size=(12, 3000)), np.arange(3001)
    dictionary = build_dictionary(lambda at: x[:, at], 12, starts, starts[1:] < 0, ())
    null = Null(True, False, 0, lambda: np.arange(12), Workers())
    used = dictionary.blocks_in_use(True)
    penalty, source = universal_penalty(dictionary, used, 0.1, null, False)
    assert source == "closed form"
    noise = dictionary.project_out(rng.normal(size=(2000, 12)))
    peaks = dictionary.peaks(noise, used).max(axis=(0, 1))
    assert 0.08 < np.mean(peaks > penalty.lam * np.linalg.norm(noise, axis=1)) < 0.12


def test_quantiles_are_those_of_the_f_and_normal_laws():
    from scipy import stats

    ratio = stats.f.isf(0.01, 3, 17) * 3 / 17
    assert quantile(0.01, 3, 20) ** 2 == pytest.approx(ratio / (1 + ratio))
    assert quantile(0.05, 1, None) == pytest.approx(1.959964)
    assert quantile(0.05, 20, 20) > 1
