"""Each criterion for a sequence against its paper's formula, or against simulation."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import sparsefit as sf
from sparsefit.sequences import subbotin


def sample(size=400, share=0.1, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(np.where(rng.uniform(size=size) < share, 5.0, 0.0))


def test_soft_sure_is_the_minimum_over_every_knot():
    y = sample()
    size = np.abs(y)
    risks = [
        400 + np.sum(np.minimum(size, t) ** 2) - 2 * np.sum(size <= t) for t in size
    ]
    fit = sf.threshold(y, method="soft", sigma=1)
    assert fit.lam == size[np.argmin(risks)]
    assert fit.path["criterion"].min() == pytest.approx(min(risks))


@pytest.mark.parametrize("size", [200, 20_000])
@pytest.mark.parametrize("method", ["sbite", "subbotin"])
def test_binning_and_the_coarse_search_lose_little(size, method):
    y = sample(size)
    options = {"method": method, "select": "sure", "sigma": 1}
    fit = sf.threshold(y, **options)
    dense = sf.threshold(y, lam=np.linspace(0.1, 5, 50), nu=fit.nu, **options)
    found = fit.path.loc[fit.path["chosen"], "criterion"].item()
    assert found <= dense.path["criterion"].min() + 0.02 * size
    exact = sf.threshold(y, lam=fit.lam, nu=fit.nu, **options)
    assert exact.path["criterion"].item() == pytest.approx(found)


def test_a_huge_value_does_not_disturb_the_choice():
    y = sample()
    for method in ("sbite", "soft", "mirror"):
        lams = [
            sf.threshold([*y, top], method=method, sigma=1).lam for top in (1e3, 1e15)
        ]
        assert lams[0] == pytest.approx(lams[1])


def test_sl2wic_differs_from_its_definition_by_a_constant():
    y = sample(600).reshape(300, 2)
    norms = np.linalg.norm(y, axis=1)
    d, universal = 2 * np.log(300), 2 * np.log(300 * np.log(300))
    path = sf.threshold(y, select="slic", lam=[2, 3], nu=[1, 4], sigma=1).path
    gaps = []
    for lam, nu, ours in path[["lam", "nu", "criterion"]].to_numpy():
        kept = norms * np.maximum(1 - (lam / norms) ** nu, 0)
        tau2 = universal / (600 * nu + 1)
        prior = stats.gumbel_r.logpdf((lam**2 / tau2 - d) / 2) + np.log(lam / tau2)
        fit = np.sum((norms - kept) ** 2 / 2 + lam**nu * kept / norms ** (nu - 1))
        scale = 2 * (nu - 1) * np.log(norms).sum() - 600 * nu * np.log(lam)
        gaps.append(fit + scale - prior - ours)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("nu", [0, 0.5, 1, 1.5])
def test_subbotin_sure_is_unbiased_where_its_pilot_is_good(nu):
    rng, means = np.random.default_rng(0), np.repeat([0.0, 9.0], [190_000, 10_000])
    fit = sf.threshold(rng.normal(means), method="subbotin", lam=1.5, nu=nu, sigma=1)
    loss = np.sum((fit.estimate - means) ** 2)
    assert fit.path["criterion"].item() == pytest.approx(loss, abs=0.01 * means.size)


@pytest.mark.parametrize("nu", [1, 0.4])
def test_slic_is_stationary_in_lam(nu):
    fit = sf.threshold(sample(250), method="subbotin", nu=nu, sigma=1)
    total, phi = np.sum(np.abs(fit.estimate) ** nu), np.sqrt(2 * np.log(250))
    d = phi - np.log(np.log(250) * np.pi) / (2 * phi)
    tau = nu * phi**2 / (250 * (2 - nu))

    def equation_14(lam):
        cutoff = (2 - nu) * (lam * (2 * (1 - nu)) ** (nu - 1)) ** (1 / (2 - nu))
        prior = stats.gumbel_r.logpdf(phi * (cutoff / tau - d)) + np.log(cutoff / lam)
        return lam * total - 250 / nu * np.log(lam) - prior

    best = optimize.minimize_scalar(equation_14, bounds=(0.5, 10)).x
    assert fit.lam == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("function", [sf.threshold, sf.denoise])
def test_a_cycle_that_stops_short_says_so(function, monkeypatch):
    monkeypatch.setattr(subbotin, "MOST_CYCLES", 2)
    with pytest.warns(UserWarning, match="did not converge"):
        fit = function(sample(), method="subbotin")
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


def test_bic_without_shrinkage_is_best_subset():
    y = sample()
    for options in ({"method": "hard"}, {"method": "subbotin"}):
        fit = sf.threshold(y, select="bic", sigma=1, **options)
        np.testing.assert_allclose(fit.estimate, y * (y**2 > np.log(400)))


def test_the_mirror_correction_is_equations_17_and_18():
    y = 2 * sample()
    path = sf.threshold(y, method="mirror", sigma=2).path
    extra = 400 * 2 * path["lam"] * stats.norm.pdf(path["lam"])
    np.testing.assert_allclose(path["df"], path["n_selected"] + extra, atol=1e-9)
    path = sf.threshold(y.reshape(80, 5), method="mirror", sigma=2).path
    extra = 400 * (
        stats.chi2.cdf(path["lam"] ** 2, 5) - stats.chi2.cdf(path["lam"] ** 2, 7)
    )
    np.testing.assert_allclose(path["df"], 5 * path["n_selected"] + extra, atol=1e-9)
    plain = sf.threshold(y, method="mirror", select="cp", sigma=2)
    np.testing.assert_array_equal(plain.selected, y**2 > 2 * 4)


def test_the_mirror_df_of_unequal_groups_is_the_covariance_with_noise():
    groups = np.repeat(range(30_000), [1, 2, 7] * 10_000)
    y = np.random.default_rng(0).normal(size=groups.size)
    fit = sf.threshold(y, method="mirror", groups=groups, lam=2.2, sigma=1)
    assert fit.df == pytest.approx(fit.estimate @ y, rel=0.02)


@pytest.mark.parametrize("nu", [0, 0.3, 0.9, 1])
@pytest.mark.parametrize(("background", "lam"), [(0.3, 2), (10, 0.6), (10, 3)])
def test_the_poisson_rule_equals_brute_force(nu, background, lam):
    counts = np.arange(60)
    options = {"family": "poisson", "background": background, "lam": lam, "nu": nu}
    ours = sf.threshold(counts, **options).estimate

    def objective(mean, y):
        penalty = lam * np.abs(mean - background) ** nu * (mean != background)
        return mean - special.xlogy(y, mean) + penalty

    grid = np.append(np.linspace(0, 60, 6001), background)[:, None]
    assert (objective(ours, counts) <= objective(grid, counts).min(axis=0) + 1e-9).all()


def test_the_poisson_risk_estimate_and_df_are_unbiased():
    means = np.repeat([3.0, 15.0], [180_000, 20_000])
    y = np.random.default_rng(0).poisson(means)
    fit = sf.threshold(y, family="poisson", background=3, lam=1.5, nu=0.5)
    loss = np.sum((fit.estimate - means) ** 2)
    assert fit.path["criterion"].item() == pytest.approx(loss, rel=0.03)
    assert fit.df == pytest.approx(np.sum(fit.estimate * (y - means) / means), rel=0.05)


@pytest.mark.parametrize("background", [0.1, 1, 7, 10, 1000])
def test_poisson_noise_is_mostly_left_empty_at_any_background(background):
    draws = np.random.default_rng(0).poisson(background, (20, 1000))
    fits = (sf.threshold(y, family="poisson", background=background) for y in draws)
    assert np.mean([fit.selected.sum() for fit in fits]) < 0.5
