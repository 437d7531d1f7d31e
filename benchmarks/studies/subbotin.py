"""subbotin_glm beside Table 3 of its paper, and its selection in every family."""

import warnings

import numpy as np

import sparsefit as sf
from benchmarks.designs import autoregressive, names, respond, table
from benchmarks.tables import markdown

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


if __name__ == "__main__":
    prostate()
    families()
