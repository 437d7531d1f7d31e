import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from sparsefit.columns._dense import Dense
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.splines.basis import PIECES, SplineBasis, _natural_spline
from sparsefit.splines.smoothing import smooth
from sparsefit.splines.thinning import thin

quick = settings(derandomize=True, deadline=None, max_examples=25)


@quick
@given(st.integers(0, 10**6), st.integers(4, 10))
def test_the_splines_are_scipys_and_their_roughness_is_a_sum_of_squares(seed, count):
    knots = np.cumsum(np.random.default_rng(seed).uniform(0.2, 2, count))
    values = _natural_spline(knots)
    splines = CubicSpline(knots, values[:, ::PIECES], axis=1, bc_type="natural")
    grid = np.interp(np.arange(values.shape[1]) / PIECES, range(count), knots)
    assert_allclose(splines(grid), values, atol=1e-9)
    fine = np.linspace(knots[0], knots[-1], 20_001)
    seconds = splines(fine, 2)
    assert_allclose(
        np.trapezoid(seconds[:, None] * seconds, fine), np.eye(count - 2), atol=1e-5
    )


def test_a_basis_is_centred_free_of_units_and_constant_beyond_its_rows():
    x = np.random.default_rng(0).lognormal(size=200)
    basis = SplineBasis.of(x)
    assert_allclose(basis(x).mean(axis=1), 0, atol=1e-12)
    assert_allclose(basis(x)[1:] @ x, 0, atol=1e-10)
    assert_allclose(SplineBasis.of(1e-20 * x)(1e-20 * x), basis(x), atol=1e-9)
    assert_allclose(basis(np.array([-1e9, 1e9])), basis(np.array([x.min(), x.max()])))
    assert SplineBasis.of(np.arange(100.0) % 4) is None


def test_the_ridges_maximise_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(60, 10))
    y = Z @ (rng.normal(size=10) * np.repeat([1, 0.3], 5)) + rng.normal(size=60)
    problem = LeastSquares(Dense(np.asfortranarray(Z)), np.array([0, 5, 10]), 0, y)

    def covariance(logs):
        return (Z * np.repeat(np.exp(logs[:2]), 5)) @ Z.T + np.exp(logs[2]) * np.eye(60)

    def deviance(logs):
        return np.linalg.slogdet(covariance(logs))[1] + y @ np.linalg.solve(
            covariance(logs), y
        )

    best = minimize(deviance, np.zeros(3)).x
    expected = y - np.exp(best[2]) * np.linalg.solve(covariance(best), y)
    assert_allclose(smooth(problem, False).influence.fit, expected, atol=1e-4)


@quick
@given(st.integers(0, 10**6), st.sampled_from([(), (3,)]), st.floats(0.01, 1))
def test_a_thinned_curve_stays_within_its_tolerance(seed, shape, tolerance):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.uniform(0.1, 1, 300))
    values = np.cumsum(np.cumsum(rng.normal(0, 0.003, (300, *shape)), 0), 0)
    few, heights = thin(knots, values, tolerance)
    assert len(few) < 200
    for own, whole in zip(
        np.atleast_2d(heights.T), np.atleast_2d(values.T), strict=True
    ):
        assert np.interp(knots, few, own) == pytest.approx(whole, abs=tolerance)
