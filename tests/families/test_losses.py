"""The compiled losses against finite differences, and Cox's against its definition."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sparsefit.families import FAMILIES
from sparsefit.families.regression import prepare
from sparsefit.formula import build_sample
from tests import references
from tests.families.data import OTHER_FAMILIES, simulate

quick = settings(derandomize=True, deadline=None, max_examples=25)


def survival_table(rng, n):
    start = rng.integers(0, 4, n)
    return pd.DataFrame(
        {
            "start": start,
            "stop": start + rng.integers(1, 5, n),
            "event": np.r_[1, rng.integers(0, 2, n - 1)],
            "site": rng.integers(0, 3, n),
            "x": rng.normal(size=n),
        }
    )


@pytest.mark.parametrize("name", ["poisson", "binomial", *OTHER_FAMILIES])
def test_the_gradient_and_the_hessian_are_the_deviances(name):
    rng, family = np.random.default_rng(0), FAMILIES[name]
    if name == "cox":
        formula = "Surv(start, stop, event) ~ x + I(x^2) + strata(site)"
        data = survival_table(rng, 60)
    elif name in OTHER_FAMILIES:
        formula, data = simulate(name, 60, 3)
    else:
        formula, data = "y ~ .", references.simulate(60, 3, 0, name)
    weights = rng.uniform(0.5, 2, 60)
    sample = build_sample(formula, data, weights=weights, kinds=[family.kind])
    problem = prepare(sample, family, grouped=True).problem
    store, theta = problem.store, rng.normal(size=problem.width)

    def derivative(function):
        steps = 1e-5 * np.eye(problem.width)
        pairs = ((store.combine(theta + s), store.combine(theta - s)) for s in steps)
        return np.array([(function(up) - function(down)) / 2e-5 for up, down in pairs])

    def downhill(fit):
        return store.correlate(problem.residual(fit))

    assert_allclose(
        derivative(problem.deviance) / -2, downhill(store.combine(theta)), 1e-6, 1e-7
    )
    hessian = problem.hessian(theta, np.arange(problem.width))
    assert_allclose(-derivative(downhill), hessian, atol=1e-7)


@quick
@given(st.integers(0, 10**6), st.integers(2, 30))
def test_the_partial_likelihood_is_efrons(seed, n):
    rng = np.random.default_rng(seed)
    data, w = survival_table(rng, n), rng.uniform(0.5, 2, n)
    formula = "Surv(start, stop, event) ~ x + strata(site)"
    sample = build_sample(formula, data, weights=w, kinds=["events"])

    def by_definition(eta):
        total, risks = w * data.event @ eta, w * np.exp(eta)
        for (site, time), tied in data[data.event == 1].groupby(["site", "stop"]):
            at_risk = (data.site == site) & (data.start < time) & (time <= data.stop)
            shares = np.arange(len(tied)) / len(tied)
            left = risks[at_risk].sum() - shares * risks[tied.index].sum()
            total -= w[tied.index].mean() * np.log(left).sum()
        return -2 * total

    etas = 3 * rng.normal(size=(2, n))
    found = FAMILIES["cox"].deviances(sample, etas)
    expected = by_definition(etas[0]) - by_definition(etas[1])
    assert found[0] - found[1] == pytest.approx(expected, abs=1e-7)


def test_the_vectorised_exponential_is_right_to_rounding():
    eta = np.random.default_rng(0).uniform(-600, 300, 10_001)
    mean = FAMILIES["poisson"].loss(0 * eta, 1 + 0 * eta).derivatives(eta)[1].ravel()
    assert_allclose(mean, np.exp(eta), rtol=5e-16)


def test_the_vectorised_losses_keep_their_digits():
    one, sizes = np.ones(1), np.geomspace(1e-6, 290, 2000)
    etas = np.concatenate([-sizes, sizes])
    found = FAMILIES["binomial"].loss(0 * one, one).deviances(etas[:, None])
    np.testing.assert_allclose(found, 2 * np.logaddexp(0, etas), rtol=2e-15)
    with localcontext(prec=60):
        exact = [float(eta.exp() - 1 - eta) for eta in map(Decimal, etas)]
    found = FAMILIES["poisson"].loss(one, one).deviances(etas[:, None])
    np.testing.assert_allclose(found / 2, exact, rtol=2e-14)
