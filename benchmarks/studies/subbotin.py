"""subbotin_glm beside Table 3 of its paper, and its selection in every family."""

import argparse
import warnings

import numpy as np

import sparsefit as sf
from benchmarks.designs import autoregressive, names, respond, table
from benchmarks.tables import markdown
from sparsefit.penalties.power import subbotin_lam

TABLE_3 = {
    "Best subset, BIC": (
        {"nu": 0, "select": "bic"},
        [0.552, 0.509, 0, 0, 0.666, 0, 0, 0],
    ),
    "Lasso, BIC": (
        {"nu": 1, "select": "bic"},
        [0.516, 0.346, 0, 0.051, 0.567, 0, 0, 0.002],
    ),
    "Lasso, AIC": (
        {"nu": 1, "select": "aic"},
        [0.529, 0.392, -0.008, 0.075, 0.601, 0, 0, 0.002],
    ),
    "SL1IC": (
        {"nu": 1, "alpha": None, "scale": "sigma"},
        [0.532, 0.397, -0.009, 0.078, 0.604, 0, 0.005, 0.003],
    ),
    "The same at lam = 0.482": (
        {"nu": 1, "lam": 0.482, "scale": "sigma"},
        [0.532, 0.397, -0.009, 0.078, 0.604, 0, 0.005, 0.003],
    ),
}
# The family, rows, columns, the size of each of five signals, and the intercept.
DESIGNS = [
    ("gaussian", 200, 50, 1.0, 0),
    ("poisson", 200, 50, 0.3, 1),
    ("quasipoisson", 200, 50, 0.3, 2),
    ("binomial", 200, 50, 1.0, 0),
    ("gaussian", 100, 1000, 1.0, 0),
    ("poisson", 100, 1000, 0.4, 1),
]
# Rows, columns, their correlation, and the number and size of the signals.
JUMP_DESIGNS = [
    (200, 100, 0, 3, 1),
    (200, 100, 0.7, 3, 1),
    (100, 500, 0.5, 5, 1),
    (100, 20, 0.5, 8, 0.25),
]
# The family, rows, signals of ±1 among 1,000 columns, and the columns' correlation.
RIVAL_DESIGNS = [
    ("gaussian", 100, 5, 0),
    ("gaussian", 100, 10, 0),
    ("gaussian", 100, 10, 0.5),
    ("gaussian", 200, 10, 0.5),
    ("binomial", 300, 5, 0),
    ("binomial", 300, 10, 0.5),
]


def prostate():
    data, rows = sf.datasets.load_prostate(), []
    for name, (options, published) in TABLE_3.items():
        fit = sf.subbotin_glm("lpsa ~ .", data, **options)
        pairs = zip(fit.params.iloc[1:], published, strict=True)
        rows.append(
            [
                name,
                fit.lam,
                *(f"{a:.3f} ({b:g})" if a else f"0 ({b:g})" for a, b in pairs),
            ]
        )
    print(markdown(["Fit", "lam", *fit.params.index[1:]], rows))


def selections(family, n, p, size, intercept, rho, runs):
    """The true and the false terms of each run."""
    rng = np.random.default_rng([n, p, len(family)])
    for _ in range(runs):
        X, true = autoregressive(rng, n, p, rho), rng.choice(p, 5, replace=False)
        y = respond(rng, intercept + X[:, true] @ rng.choice([-size, size], 5), family)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = sf.subbotin_glm("y ~ .", table(X, y), family=family)
        found = len(set(fit.selected) & set(np.array(names(p))[true]))
        yield found, len(fit.selected) - found


def families(runs=200):
    rows = []
    for family, n, p, size, intercept in DESIGNS:
        for rho in 0, 0.5:
            noise = np.sum(list(selections(family, n, p, 0, intercept, rho, runs)), 1)
            counts = list(selections(family, n, p, size, intercept, rho, runs))
            empty = f"{np.mean(noise == 0):.1%}"
            rows.append([family, n, p, size, rho, empty, *np.mean(counts, axis=0)])
    header = ["Family", "n", "p", "Signal", "AR", "Empty on noise", "True", "False"]
    print(markdown(header, rows))


def rivals(runs=100):
    """Exact recovery beside abess: with its defaults, and searching to 30 terms."""
    from abess.linear import LinearRegression, LogisticRegression

    rows = []
    for family, n, signals, rho in RIVAL_DESIGNS:
        rng, counts = np.random.default_rng([n, signals, int(10 * rho)]), []
        rival = LinearRegression if family == "gaussian" else LogisticRegression
        for _ in range(runs):
            X, true = autoregressive(rng, n, 1000, rho), rng.permutation(1000) < signals
            y = respond(rng, X[:, true] @ rng.choice([-1.0, 1.0], signals), family)
            with warnings.catch_warnings(action="ignore"):
                slopes = [
                    sf.subbotin_glm("y ~ .", table(X, y), family=family).params[1:],
                    rival().fit(X, y).coef_,
                    rival(support_size=list(range(31))).fit(X, y).coef_,
                ]
            used = np.array(slopes) != 0
            counts.append(
                [(used == true).all(1), used[:, true].sum(1), used[:, ~true].sum(1)]
            )
        cells = (f"{a:.0%} ({b:.1f}, {c:.1f})" for a, b, c in np.mean(counts, 0).T)
        rows.append([family, n, signals, rho, *cells])
    methods = ["`subbotin_glm`", "abess", "abess, up to 30 terms"]
    print(markdown(["Family", "n", "Signals", "AR", *methods], rows))


def dense(runs=100):
    rows = []
    for size, rho in (1, 0), (0.15, 0), (0.3, 0.5), (0.1, 0.8):
        rng, counts = np.random.default_rng(int(100 * size)), []
        for _ in range(runs):
            X, real = autoregressive(rng, 2000, 12, rho), rng.permutation(12) < 8
            data = table(X, respond(rng, size * X[:, real].sum(axis=1), "gaussian"))
            used = sf.subbotin_glm("y ~ .", data).params.to_numpy()[1:] != 0
            counts.append([used[real].sum(), used[~real].sum()])
        rows.append([size, rho, *np.mean(counts, axis=0)])
    print(markdown(["Signal", "AR", "Real, of 8", "Null, of 4"], rows))


def degrees(runs=100):
    """The mean df beside the covariance of the fit with the noise, and AIC's choice."""
    rows, cutoffs = [], np.array([3.5, 3, 2.5, 2])
    for n, p, rho, signals, size in JUMP_DESIGNS:
        rng = np.random.default_rng([n, p])
        X, real = autoregressive(rng, n, p, rho), np.arange(signals) * (p // signals)
        mean = size * X[:, real].sum(axis=1)
        for nu in 0.3, 0.7:
            pairs, false, options = [], [], {"nu": nu, "select": "aic", "sigma": 1}
            for noise in rng.standard_normal((runs, n)):
                data = table(X, mean + noise)
                fit = sf.subbotin_glm(
                    "y ~ .", data, lam=subbotin_lam(cutoffs, nu), **options
                )
                params = fit.coef_path.to_numpy()
                fitted = params[:, :1] + params[:, 1:] @ X.T
                pairs.append([fit.path.df, (fitted - mean) @ noise])
                slopes = sf.subbotin_glm("y ~ .", data, **options).params.to_numpy()[1:]
                false.append(np.count_nonzero(np.delete(slopes, real)))
            cells = (f"{a:.1f} ({b:.1f})" for a, b in np.mean(pairs, axis=0).T)
            rows.append([n, p, rho, f"{signals} of {size}", nu, *cells, np.mean(false)])
    header = ["n", "p", "AR", "Signals", "nu", *(f"φ = {phi:g}" for phi in cutoffs)]
    print(markdown([*header, "False by AIC"], rows))


if __name__ == "__main__":
    parts = {
        each.__name__: each for each in (prostate, families, rivals, dense, degrees)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    for name in parser.parse_args().parts:
        print(f"## {name}\n")
        parts[name]()
