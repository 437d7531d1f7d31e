"""sbite beside Tables 1 to 3 of its paper, and beside the (group) lasso by CV."""

import argparse
import warnings
from itertools import product
from unittest.mock import patch

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sparsefit as sf
from benchmarks.designs import autoregressive, groups_of, respond, table
from benchmarks.tables import markdown
from sparsefit.families import FAMILIES
from sparsefit.penalties.james_stein import JamesStein

MODELS = {
    1: (np.array([3, 1.5, 0, 0, 2, 0, 0, 0]), (20, 60)),
    2: (np.full(8, 0.85), (40, 80)),
}
METHODS = {"lasso": {"nu": 1}, "adaptive lasso": {"s": 1}, "SBITE": {}}
# Published medians, by model and method, for sigma = 1, 3, 6 at the two sizes.
TABLE_1 = [
    [0.367, 0.089, 0.419, 0.089, 0.369, 0.096],
    [0.360, 0.052, 0.435, 0.085, 0.308, 0.097],
    [0.328, 0.054, 0.424, 0.085, 0.330, 0.098],
    [0.238, 0.104, 0.231, 0.108, 0.163, 0.087],
    [0.238, 0.104, 0.233, 0.108, 0.181, 0.091],
    [0.238, 0.104, 0.240, 0.109, 0.172, 0.090],
]
TABLE_2 = [
    [0.264, 0.082, 0.258, 0.082, 0.219, 0.082],
    [0.231, 0.075, 0.280, 0.090, 0.289, 0.096],
    [0.228, 0.065, 0.279, 0.084, 0.255, 0.097],
    [0.187, 0.092, 0.187, 0.090, 0.137, 0.075],
    [0.191, 0.092, 0.237, 0.127, 0.172, 0.105],
    [0.191, 0.092, 0.219, 0.113, 0.164, 0.099],
]
TABLE_3 = {"adaptive lasso": ["3, 0", "4, 1"], "SBITE": ["3, 0", "5, 2"]}
# The family, rows, the signals' size alone and in groups, and the intercept.
RESPONSES = [
    ("gaussian", 200, (0.5, 0.3), 0),
    ("poisson", 200, (0.3, 0.18), 1),
    ("binomial", 300, (1.0, 0.6), 0),
]
COVARIANCE = 0.5 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))


def zou_fits(beta, n, sigma, runs, **options):
    """The centred design and the estimated slopes of each run."""
    rng = np.random.default_rng([n, sigma])
    for _ in range(runs):
        X = autoregressive(rng, n, 8, 0.5)
        data = table(X, X @ beta + sigma * rng.standard_normal(n))
        fit = sf.sbite("y ~ .", data, sigma=sigma, pilot="ols", **options)
        yield X - X.mean(axis=0), fit.params.to_numpy()[1:]


def error_table(published, runs, by_cv, **options):
    options |= {"select": "cv", "cv": 2} if by_cv else {"select": "sure"}
    rows, worst = [], 0.0
    for (model, method), theirs in zip(
        product(MODELS, METHODS), published, strict=False
    ):
        beta, sizes = MODELS[model]
        cells = []
        for (sigma, n), value in zip(product((1, 3, 6), sizes), theirs, strict=True):
            errors = [
                (b - beta) @ (COVARIANCE if by_cv else X.T @ X / n) @ (b - beta)
                for X, b in zou_fits(beta, n, sigma, runs, **options, **METHODS[method])
            ]
            ours = np.median(errors) / sigma**2
            worst = max(worst, abs(ours / value - 1))
            cells.append(f"{ours:.3f} ({value:.3f})")
        rows.append([model, method, *cells])
    header = [f"σ = {sigma}, {n} n" for sigma in (1, 3, 6) for n in ("small", "large")]  # noqa: RUF001
    print(markdown(["Model", "Method", *header], rows))
    print(f"Largest relative difference: {worst:.0%}\n")


def other_folds(runs):
    """Model 1 of Table 1, with columns of unit norm and the same lam in every fold."""
    with patch.object(JamesStein, "share_power", 0):
        error_table(TABLE_1[:3], runs, by_cv=True, scale="unit")


def selection_table(runs):
    beta, rows = MODELS[1][0], []
    for method, theirs in TABLE_3.items():
        cells = []
        for sigma, published in zip((1, 3), theirs, strict=True):
            fits = zou_fits(beta, 60, sigma, runs, select="sure", **METHODS[method])
            used = np.array([b != 0 for _, b in fits])
            counts = [np.median(part.sum(1)) for part in (used, used[:, beta == 0])]
            cells.append(f"{counts[0]:g}, {counts[1]:g} ({published})")
        rows.append([method, *cells])
    print(markdown(["Selected, of which false", "sigma = 1", "sigma = 3"], rows))


def lasso_cv(X, y, **options):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return make_pipeline(StandardScaler(), LassoCV(**options)).fit(X, y)


def wide(runs):
    rows = []
    for signals, sigma in (5, 1), (10, 1), (5, 2), (0, 1):
        rng, scores = np.random.default_rng([signals, sigma]), []
        for _ in range(runs):
            X, beta = autoregressive(rng, 1100, 1000, 0.5), np.zeros(1000)
            beta[rng.choice(1000, signals, replace=False)] = rng.choice(
                [-1, 1], signals
            )
            y = X @ beta + sigma * rng.standard_normal(1100)
            data = table(X, y)
            fit, peer = (
                sf.sbite("y ~ .", data[:100]),
                lasso_cv(X[:100], y[:100], eps=0.01),
            )
            scores.append(
                [
                    np.mean((fit.predict(data[100:]) - y[100:]) ** 2),
                    np.mean((peer.predict(X[100:]) - y[100:]) ** 2),
                    len(fit.selected),
                    np.count_nonzero(peer[-1].coef_),
                    not fit.selected,
                ]
            )
        *means, empty = np.mean(scores, axis=0)
        rows.append([signals, sigma, *means, f"{empty:.0%}"])
    header = ["Test error", "LassoCV's", "Terms", "LassoCV's", "Empty"]
    print(markdown(["Signals", "sigma", *header], rows))


def group_run(rng, family, n, p, width, size, intercept):
    """For sbite and for the lasso: the error, and the true and the false groups."""
    X, true = autoregressive(rng, n + 1000, p, 0.5), np.zeros(p // width, dtype=bool)
    true[rng.choice(len(true), 4, replace=False)] = True
    eta = intercept + X @ (np.repeat(true, width) * rng.choice([-size, size], p))
    data, kind = table(X[:n], respond(rng, eta[:n], family)), FAMILIES[family]
    loss = kind.loss(kind.mean(eta[n:]), np.ones(1000))
    shared = {"family": family, "groups": groups_of([width] * len(true))}
    lasso = {"nu": 1, "scale": "unit", "select": "cv", "cv": 5}
    for options in {}, lasso:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            params = sf.sbite("y ~ .", data, **shared, **options).params.to_numpy()
        used = params[1:].reshape(-1, width).any(axis=1)
        error = loss.deviances((params[0] + X[n:] @ params[1:])[None])[0] / 1000
        yield error, used[true].sum(), used[~true].sum()


def families(runs):
    rows = []
    for (family, n, sizes, intercept), width, p in product(
        RESPONSES, (1, 4), (40, 400)
    ):
        rng, size = np.random.default_rng([n, p, width]), sizes[width > 1]
        design = family, n, p, width, size, intercept
        scores = np.mean([list(group_run(rng, *design)) for _ in range(runs)], axis=0)
        rows.append([*design[:-1], *scores.T.ravel()])
    header = ["Error", "Lasso's", "True", "Lasso's", "False", "Lasso's"]
    print(markdown(["Family", "n", "p", "Width", "Signal", *header], rows))


def spectra():
    data, rng, scores = sf.datasets.load_meatspec(), np.random.default_rng(0), []
    for _ in range(20):
        order = rng.permutation(len(data))
        train, test = data.iloc[order[:128]], data.iloc[order[128:]]
        fit = sf.sbite("fat ~ .", train)
        error = np.mean((fit.predict(test) - test.fat) ** 2)
        scores.append([error, len(fit.selected), fit.converged])
    error, terms, converged = np.mean(scores, axis=0)
    print(
        markdown(
            ["Test error", "Terms", "Converged"], [[error, terms, f"{converged:.0%}"]]
        )
    )


if __name__ == "__main__":
    parts = {
        "table1": lambda: error_table(TABLE_1, 100, by_cv=True),
        "folds": lambda: other_folds(100),
        "table2": lambda: error_table(TABLE_2, 400, by_cv=False),
        "table3": lambda: selection_table(400),
        "wide": lambda: wide(50),
        "families": lambda: families(20),
        "spectra": spectra,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    for name in parser.parse_args().parts:
        print(f"## {name}\n")
        parts[name]()
