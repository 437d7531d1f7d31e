import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sparsefit.wavelets.filters import FAMILIES, get_filters
from sparsefit.wavelets.orthonormal import analyse, max_level, synthesise

NAMES = [name for family in FAMILIES for name in pywt.wavelist(family)]


def test_every_accepted_filter_is_orthonormal_and_matches_pywavelets():
    x = np.random.default_rng(0).normal(size=256)
    for name in NAMES:
        matrix = analyse(np.eye(37), name)
        assert_allclose(matrix @ matrix.T, np.eye(37), atol=1e-9, err_msg=name)
        expected = np.concatenate(pywt.dwt(x, name, "periodization"))
        assert_allclose(analyse(x, name, 1), expected, atol=1e-12, err_msg=name)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", "db2", "db3", "db4", "sym8", "coif3"])
@pytest.mark.parametrize(("n", "level"), [(64, 6), (96, 5), (1024, 3)])
def test_levels_are_those_of_pywavelets(name, n, level):
    x = np.random.default_rng(1).normal(size=n)
    ours = np.split(analyse(x, name, level), [n >> j for j in range(level, 0, -1)])
    theirs = pywt.wavedec(x, name, "periodization", level)
    for mine, expected in zip(ours, theirs, strict=True):
        assert_allclose(mine, expected, atol=1e-12)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 90), st.sampled_from(NAMES), st.integers(0, 6))
def test_synthesis_is_the_transpose_and_constants_have_no_detail(n, name, level):
    level = min(level, max_level(n))
    forward = analyse(np.eye(n), name, level)
    assert_allclose(synthesise(np.eye(n), name, level), forward.T, atol=1e-12)
    assert_allclose(forward @ forward.T, np.eye(n), atol=1e-9)
    assert_allclose(analyse(np.ones(n), name, level)[n >> level :], 0, atol=1e-9)


def test_any_axis_layout_and_dtype_and_the_input_is_untouched():
    cube = np.arange(7 * 20 * 3).reshape(7, 20, 3)[:, ::2] ** 2
    cube.flags.writeable = False
    for axis in range(3):
        expected = np.apply_along_axis(analyse, axis, cube, "db2")
        assert_array_equal(analyse(cube, "db2", axis=axis), expected)
        assert_allclose(synthesise(expected, "db2", axis=axis), cube, atol=1e-8)


@pytest.mark.parametrize("shape", [(0,), (0, 4), (4, 0)])
def test_empty_arrays_stay_empty(shape):
    assert analyse(np.empty(shape), "db4").shape == shape


@pytest.mark.parametrize("name", ["bior2.2", "rbio1.3", "dmey"])
def test_other_wavelets_are_refused_with_those_that_work(name):
    with pytest.raises(ValueError, match=r"not orthonormal.*'db1' to 'db38'"):
        get_filters(name)


def test_bad_names_and_levels():
    for name in ["db99", 4, ["db4"]]:
        with pytest.raises(ValueError, match=r"basis=.* is not the name"):
            get_filters(name, "basis")
    with pytest.raises(ValueError, match="between 0 and 3 for 15 samples"):
        analyse(np.ones(15), "haar", 4)
