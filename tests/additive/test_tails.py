import numpy as np
import pytest
from scipy import stats

from sparsefit.additive.tails import Law


def test_gaussian_residuals_are_seldom_heavy_and_students_mostly_are():
    rng = np.random.default_rng(0)
    assert np.mean([Law(row).heavy for row in rng.normal(size=(200, 256))]) < 0.2
    assert np.mean([Law(row).heavy for row in rng.standard_t(3, (200, 256))]) > 0.95
    assert not Law(np.zeros(5)).heavy


@pytest.mark.parametrize("width", [4, 16, 128])
@pytest.mark.parametrize("law", [stats.t(3), stats.expon(), stats.poisson(0.3)])
def test_rarity_is_that_of_resampling(law, width):
    rng = np.random.default_rng(0)
    values = np.sort(law.rvs(1000, random_state=rng)).astype(float)
    values -= values.mean()
    entries = np.full(width, width**-0.5)
    products = rng.choice(values, (30_000, width)) @ entries
    # The run of sorted values whose product one draw in 200 reaches.
    runs = np.convolve(values, entries, "valid")
    first = np.searchsorted(runs, np.quantile(products, 0.995))
    atom = np.zeros(1000)
    atom[first : first + width] = entries
    chance = np.mean(products > runs[first] - 1e-9)
    easy, hard = stats.norm.isf([4 * chance, chance / 3]) * values.std()
    assert Law(values).is_rare(atom, easy)
    assert not Law(values).is_rare(atom, hard)
