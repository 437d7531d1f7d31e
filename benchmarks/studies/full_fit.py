"""Family-wise error, power and coverage of `inference` in the fit of all terms.

A number on the command line is the count of runs.
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

import sparsefit as sf
from benchmarks.studies.inference import ALPHA, score
from benchmarks.tables import markdown

# The family, rows, columns, their common correlation, and the size of the two effects.
CASES = {
    "Gaussian": ("gaussian", 100, 10, 0.5, 0.45),
    "Gaussian, 2 rows a column": ("gaussian", 42, 20, 0.5, 1.0),
    "Gaussian, heavy tails, unequal": ("gaussian", 100, 10, 0.5, 1.0),
    "Binary": ("binomial", 250, 10, 0.5, 0.6),
    "Counts": ("poisson", 200, 10, 0.5, 0.3),
    "Survival": ("cox", 160, 10, 0.5, 0.4),
}


def draw(name, rng):
    family, n, p, correlation, effect = CASES[name]
    shared = correlation**0.5 * rng.normal(size=(n, 1))
    X = pd.DataFrame(shared + (1 - correlation) ** 0.5 * rng.normal(size=(n, p)))
    X = X.add_prefix("x")
    truth = pd.Series([effect, -effect] + [0.0] * (p - 2), X.columns)
    eta, noise = X @ truth, rng.normal(size=n)
    if "unequal" in name:
        noise = rng.standard_t(4, n) * np.exp(X["x2"] / 2)
    responses = {
        "gaussian": {"y": eta + noise},
        "binomial": {"y": eta + rng.logistic(size=n) > 0},
        "poisson": {"y": rng.poisson(np.exp(eta))},
        "cox": {"t": rng.exponential(np.exp(-eta)), "y": rng.random(n) < 0.8},
    }
    formula = "Surv(t, y) ~ ." if family == "cox" else "y ~ ."
    data = X.assign(**responses[family])
    return sf.elastic_net(formula, data, family=family, lam=1, l1_ratio=1), truth


def holm(pvalues, loadings, dof, alpha, rng):
    return multipletests(pvalues, method="holm")[1], alpha / len(pvalues)


def main(runs=300):
    warnings.simplefilter("ignore")
    rows = []
    for name in CASES:
        ours, theirs = [], []
        for seed in range(runs):
            fit, truth = draw(name, np.random.default_rng([seed, *name.encode()]))
            ours.append(score(fit.inference(method="full", alpha=ALPHA), truth))
            with mock.patch("sparsefit.inference.full.adjust", holm):
                theirs.append(score(fit.inference(method="full", alpha=ALPHA), truth))
        means = pd.DataFrame(ours)[["error", "all", "power"]].mean().tolist()
        means.append(pd.DataFrame(theirs)["power"].mean())
        rows.append([name, *CASES[name][1:3], *(f"{each:.1%}" for each in means)])
    header = ["Case", "Rows", "Columns", "Any false term", "All intervals hold"]
    print(markdown([*header, "Power", "With Holm's rule"], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
