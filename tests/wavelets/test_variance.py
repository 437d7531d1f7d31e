import numpy as np
import pytest

from sparsefit.wavelets import decimated
from sparsefit.wavelets.bands import Kept
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.undecimated import interior_details, shrink_undecimated
from sparsefit.wavelets.variance import haar_variances, undecimated_variances


def impulses(shape):
    return np.eye(np.prod(shape)).reshape(-1, *shape)


@pytest.mark.parametrize("shape", [(101,), (31, 26)])
def test_undecimated_variances_add_up_the_squared_weights(shape):
    variances = np.zeros(shape)
    middle = tuple(slice(10, -10) for _ in shape)
    variances[middle] = np.random.default_rng(0).uniform(size=shape)[middle]
    lowpass = get_filters("db2").low
    ours = undecimated_variances(variances[None], lowpass, 2)

    def check(band):
        expected = variances.ravel() @ band.inside(band.values) ** 2
        np.testing.assert_allclose(band.inside(next(ours))[0], expected, atol=1e-12)
        return Kept(np.zeros(0, int), band.values[:, :0], 0)

    assert shrink_undecimated(impulses(shape), lowpass, 2, check)[1]


@pytest.mark.parametrize("shape", [(64,), (8, 16)])
def test_haar_variances_do_too(shape):
    variances = np.random.default_rng(0).uniform(size=shape)
    for _, band in decimated.bands(decimated.decompose(impulses(shape), "haar", 3), 3):
        ours = haar_variances(variances[None], band).ravel()
        np.testing.assert_allclose(ours, variances.ravel() @ band.values**2)


def test_interior_details_never_wrap_round():
    cubic = np.linspace(-1, 2, 300)[None] ** 3
    for level, _, details in interior_details(cubic, get_filters("db4").low, 5):
        assert details.shape[1] == 300 - 7 * (2**level - 1)
        assert np.abs(details).max() < 1e-10
