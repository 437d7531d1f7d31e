"""The additive solver, against optimality conditions on written-out matrices."""

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

import sparsefit as sf
from sparsefit._threads import crew
from sparsefit.additive import newton, relaxation
from sparsefit.additive._ranks import sort_rows
from sparsefit.additive.dictionary import build_dictionary, unsigned
from sparsefit.additive.relaxation import HUBER, Objective, Relaxation


def dictionary_of(x, wavelets=("db4", "haar"), starts=None, kept=()):
    starts = np.arange(x.shape[1] + 1) if starts is None else np.array(starts)
    mask = np.isin(np.arange(len(starts) - 1), kept)
    return build_dictionary(lambda at: x[:, at], len(x), starts, mask, wavelets)


def atoms_of(dictionary, term, kind):
    basis = dictionary.basis(term, kind)
    return basis.combine(np.eye(basis.size))


def unit(y):
    return (y - y.mean()) / np.linalg.norm(y - y.mean())


def solve(dictionary, y, lam, **loss):
    solver = Relaxation(dictionary, y)
    penalty = Objective(lam, np.where(dictionary.sizes > 0, 1.0, np.inf), **loss)
    return solver, penalty, solver.solve(penalty)


def assert_optimal(solver, penalty, fit, y, slack=1e-5):
    dictionary, residual = solver.dictionary, fit.residual
    assert fit.converged
    parts = sum(map(fit.part, fit.dfs)) + fit.fixed + fit.outliers
    assert_allclose(parts + residual, y, atol=1e-10)
    assert_allclose(dictionary.fixed @ residual, 0, atol=1e-11)
    threshold = penalty.threshold(residual)
    for key in map(tuple, np.argwhere(dictionary.sizes).tolist()):
        slope = atoms_of(dictionary, *key) @ residual / threshold
        coef = solver.working[key].coef if key in solver.working else 0 * slope
        primal, dual = (1, np.inf) if key[1] else (2, 2)
        assert np.linalg.norm(slope, dual) <= 1 + slack
        assert slope @ coef == pytest.approx(np.linalg.norm(coef, primal), rel=slack)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(
        st.floats(-1e300, 1e300)
        | st.sampled_from([0.0, -0.0, 1, 1 + 2e-16, 1 + 4e-16]),
        min_size=1,
        max_size=40,
    )
)
def test_the_fast_sort_is_a_sort(values):
    x = np.array([values, values[::-1]], float)
    orders, distinct, _ = sort_rows(x)
    for row, order, count in zip(x, orders, distinct, strict=True):
        assert sorted(unsigned(order)) == list(range(row.size))
        assert_array_equal(row[unsigned(order)], np.sort(row))
        assert_array_equal(order[1:] < 0, np.diff(np.sort(row)) == 0)
        assert count == np.unique(row).size


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 25), max_size=60), st.sampled_from(["haar", "db4"]))
def test_wavelets_span_the_centred_functions_of_a_covariate(values, wavelet):
    x = np.array([0, 0, 1, 2, *values], float)
    atoms = atoms_of(dictionary_of(x[:, None], (wavelet,)), 0, 1)
    same = x[:, None] == x
    assert_allclose(atoms @ atoms.T, np.eye(len(atoms)), atol=1e-12)
    assert_allclose(atoms.T @ atoms, same / same.sum(0) - 1 / x.size, atol=1e-12)
    if wavelet == "db4":  # a line in the ranks is a single atom
        assert np.count_nonzero(np.abs(atoms @ rankdata(x)) > 1e-9) == 1


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 4)), max_size=50))
def test_weighted_atoms_are_those_of_repeated_rows(pairs):
    values, counts = np.array([(0, 2), (1, 1), (2, 3), *pairs]).T
    x, rows = np.c_[values, values % 3 == 0, values % 2], np.arange(len(values))
    x, starts, rows = x.astype(float), [0, 1, 3], np.repeat(rows, counts)
    weighted = dictionary_of(x, starts=starts).weighted(0.1 * counts)
    repeated = dictionary_of(x[rows], starts=starts)
    for key in (0, 0), (0, 1), (0, 2), (1, 0):
        ours = (atoms_of(weighted, *key) / np.sqrt(counts))[:, rows]
        theirs = atoms_of(repeated, *key)
        if key[1]:
            assert_allclose(ours, theirs, atol=1e-12)
        assert_allclose(ours.T @ ours, theirs.T @ theirs, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Level value")
def test_the_papers_estimator_is_optimal_by_pywavelets():
    rng = np.random.default_rng(0)
    x = rng.random((256, 40))
    y = unit(np.sign(x[:, 0] - 0.3) + np.sin(9 * x[:, 1]) + 0.3 * rng.normal(size=256))
    dictionary = dictionary_of(x, ("db4",))
    weights = np.tile([np.inf, 1], (40, 1))
    fit = Relaxation(dictionary, y).solve(Objective(0.19, weights))

    def transform(values, j):
        ordered = values[np.argsort(x[:, j])]
        return np.concatenate(pywt.wavedec(ordered, "db4", "periodization", 8)[1:])

    assert {0, 1} < set(fit.dfs)
    for j in range(40):
        slope = transform(fit.residual, j) / (0.19 * np.linalg.norm(fit.residual))
        coef = transform(fit.part(j), j)
        active = np.abs(coef) > 1e-12
        assert np.abs(slope).max() <= 1 + 1e-6
        assert_allclose(slope[active], np.sign(coef[active]), atol=1e-6)
        assert active.sum() == fit.dfs.get(j, 0)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    n=st.integers(12, 70),
    seed=st.integers(0, 1000),
    share=st.floats(0.5, 1.5),
    loss=st.sampled_from([{}, {"root": False}, {"robust": True}]),
    kept=st.sampled_from([(), (0,), (1, 4)]),
)
def test_optimality_with_ties_groups_copies_and_kept_terms(n, seed, share, loss, kept):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 9))
    x[:, 1], x[:, 2], x[:, 3] = x[:, 1].round(), -2 * x[:, 0], 7
    x[:, 6], x[:, 7] = x[:, 4] + x[:, 5], x[:, 0] + 1e-3 * x[:, 7]
    y = unit(x[:, 0] ** 2 + x[:, 1] + x[:, 4] + rng.standard_t(2, n))
    dictionary = dictionary_of(x, starts=[0, 1, 2, 3, 4, 7, 8, 9], kept=kept)
    assert not dictionary.sizes[2:4].any()
    solver, penalty, fit = solve(dictionary, y, share * 3.2 / np.sqrt(n), **loss)
    assert_optimal(solver, penalty, fit, y)
    if "robust" in loss:
        cut = HUBER * np.sqrt(np.mean(fit.residual**2))
        whole = fit.residual + fit.outliers
        assert_allclose(fit.residual, np.clip(whole, -cut, cut), atol=1e-6)


@pytest.mark.parametrize(("wavelets", "lam"), [((), 1e-4), (("db4", "haar"), 0.15)])
def test_collinear_spectra_converge(wavelets, lam):
    meat = sf.datasets.load_meatspec().head(128)
    y = unit(meat.pop("fat").to_numpy())
    assert_optimal(*solve(dictionary_of(meat.to_numpy(), wavelets), y, lam), y, 1e-4)


def test_covariates_that_sort_alike_share_one_set_of_wavelets():
    x = np.random.default_rng(0).integers(1, 30, (90, 1)).astype(float)
    sizes = dictionary_of(np.c_[x, np.log(x), x > 9], kept=[1]).sizes
    assert_array_equal(sizes > 0, [[1, 0, 0], [0, 1, 1], [1, 0, 0]])


def test_threads_change_nothing():
    rng = np.random.default_rng(1)
    x = rng.random((600, 2000))
    y = unit(np.abs(x[:, -1] - 0.5) + 0.1 * rng.normal(size=600))
    one = solve(dictionary_of(x), y, 0.2)[2]
    with crew(2):
        two = solve(dictionary_of(x), y, 0.2)[2]
    assert 1999 in one.dfs
    assert_array_equal(one.residual, two.residual)


def test_short_covariates_that_sort_differently_have_different_hashes():
    hashes = sort_rows(np.random.default_rng(0).normal(size=(5000, 20)))[2]
    assert np.unique(hashes).size == hashes.size


@pytest.mark.parametrize("loss", [{}, {"root": False}, {"robust": True}], ids=str)
def test_the_joint_solution_needs_no_room_for_the_atoms(monkeypatch, loss):
    monkeypatch.setattr(newton, "MOST_VALUES", 0)
    monkeypatch.setattr(relaxation, "MOST_ROUNDS", 10)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2))
    y = unit(np.sin(2 * x[:, 0]) + 3 * x[:, 1] + rng.normal(0, 0.1, 400))
    lam = 0.15 if loss.get("root", True) else 0.01
    assert_optimal(*solve(dictionary_of(x), y, lam, **loss), y)
