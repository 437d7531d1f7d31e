"""The penalised likelihood, against optimality conditions on written-out atoms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.studies.sramlet import respond
from sparsefit.additive.dictionary import build_dictionary
from sparsefit.additive.relaxation import Objective
from sparsefit.additive.scoring import LikelihoodTarget
from sparsefit.families import FAMILIES


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    n=st.integers(40, 120),
    seed=st.integers(0, 1000),
    share=st.floats(0.5, 1.2),
    name=st.sampled_from(["poisson", "quasipoisson", "binomial"]),
    uneven=st.booleans(),
    intercept=st.booleans(),
)
def test_optimality(n, seed, share, name, uneven, intercept):
    rng, family = np.random.default_rng(seed), FAMILIES[name]
    x, starts = rng.normal(size=(n, 6)), np.array([0, 1, 2, 4, 5, 6])
    x[:, 1] = x[:, 1].round()
    offset, weights = uneven * rng.normal(size=n), rng.lognormal(0, uneven, n)
    y = 1.0 * respond(name, offset + np.sign(x[:, 0]) + x[:, 2], rng)
    kept, bases = np.arange(5) == 4 + (not uneven), ("db4", "haar")
    dictionary = build_dictionary(
        lambda at: x[:, at], n, starts, kept, bases, intercept
    )
    loss, known = family.loss(y, weights), family.known_dispersion
    target = LikelihoodTarget(dictionary, loss, family.guess(y), offset, known)
    dictionary, solver, lam = target.dictionary, target.solver(), share * 3 / np.sqrt(n)
    costs = np.where(dictionary.sizes > 0, 1.0, np.inf)
    fit = solver.solve(Objective(lam, costs, norm=1))

    assert fit.converged
    eta = offset + target.start + target.effect(fit.total())
    score = weights * (y - family.mean(eta)) / (target.roots * target.scale * lam)
    assert_allclose(dictionary.fixed @ score, 0, atol=1e-5)
    for key in map(tuple, np.argwhere(dictionary.sizes).tolist()):
        basis = dictionary.basis(*key)
        slope = basis.combine(np.eye(basis.size)) @ score
        coef = solver.working[key].coef if key in solver.working else 0 * slope
        primal, dual = (1, np.inf) if key[1] else (2, 2)
        assert np.linalg.norm(slope, dual) <= 1 + 1e-5
        assert slope @ coef == pytest.approx(np.linalg.norm(coef, primal), rel=1e-5)
