import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit.penalties.square_root import sqrt_threshold


def objective(z, threshold, lam):
    kept = np.maximum(np.abs(z) - threshold, 0)
    return np.linalg.norm(np.abs(z) - kept) + lam * kept.sum()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.integers(-20, 20), min_size=1, max_size=30), st.floats(0, 1.5))
def test_no_other_threshold_is_better(values, lam):
    z = np.array(values, float) ** 3
    threshold = sqrt_threshold(z, lam)
    rivals = [objective(z, t, lam) for t in np.r_[0, np.geomspace(0.01, 8001, 100)]]
    assert objective(z, threshold, lam) <= min(rivals) * (1 + 1e-12)
    residual = np.linalg.norm(np.minimum(np.abs(z), threshold))
    assert threshold == pytest.approx(lam * residual)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_three_cases_of_theorem_2(scale):
    z = np.random.default_rng(0).standard_t(2, 100)
    largest = np.abs(z).max()
    assert sqrt_threshold(scale * z, 0.099) == 0
    assert 0 < sqrt_threshold(scale * z, 0.101) / scale < largest
    emptying = 1.001 * largest / np.linalg.norm(z)
    assert sqrt_threshold(scale * z, emptying) / scale > largest


def test_nothing_to_threshold():
    assert sqrt_threshold(np.empty(0), 0.5) == sqrt_threshold(np.zeros(3), 0.5) == 0
