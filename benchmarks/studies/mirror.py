"""group_lasso_cp's corrected Cp beside plain Cp and cross-validation."""

import argparse
import warnings
from itertools import product

import numpy as np

import sparsefit as sf
from benchmarks.designs import autoregressive, groups_of, respond, table
from benchmarks.tables import cell, markdown
from sparsefit.families import FAMILIES

ROWS = 200
# One cycle of group sizes, and how many groups carry signal.
GROUPINGS = {"single": ([1], 10), "equal": ([5], 4), "unequal": ([1, 2, 3, 4, 10], 5)}
RULES = "mirror", "cp", "cv"
# The family, rows, the size of the signals, and the intercept.
LIKELIHOODS = [
    ("poisson", 200, 0.25, 1),
    ("quasipoisson", 200, 0.15, 2),
    ("binomial", 400, 0.5, 0),
    ("gamma", 200, 0.25, 0),
]


def run(
    rng, p, rho, grouping, size, family="gaussian", n=ROWS, intercept=0, rules=RULES
):
    """For each rule: its error over the best on the path, and its false groups."""
    cycle, signals = GROUPINGS[grouping]
    sizes = cycle * (p // sum(cycle))
    groups = groups_of(sizes)
    true = rng.choice(len(sizes), signals if size else 0, replace=False)
    X = autoregressive(rng, n, p, rho)
    beta = np.repeat(np.isin(range(len(sizes)), true), sizes) * rng.choice(
        [-size, size], p
    )
    eta, kind = intercept + X @ beta, FAMILIES[family]
    amounts = family == "gamma"  # of shape 2
    data = table(
        X, rng.gamma(2, np.exp(eta) / 2) if amounts else respond(rng, eta, family)
    )
    ends = np.cumsum(sizes)

    def errors(params):
        """The deviance of the true means from the fitted ones."""
        etas = params[:, :1] + params[:, 1:] @ X.T
        return kind.loss(kind.mean(eta), np.ones(n)).deviances(etas)

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fits = [
            sf.group_lasso_cp("y ~ .", data, family=family, groups=groups, select=rule)
            for rule in rules
        ]
    best = min(errors(fit.coef_path.to_numpy()).min() for fit in fits)
    scores = []
    for fit in fits:
        params = fit.params.to_numpy()
        used = np.unique(
            np.searchsorted(ends, np.flatnonzero(params[1:]), side="right")
        )
        scores.append([errors(params[None])[0] / best, len(np.setdiff1d(used, true))])
    return scores


def gaussian(runs=20):
    rows, means = [], []
    for size, rho, p, grouping in product((1, 0.3), (0, 0.7), (100, 400), GROUPINGS):
        rng = np.random.default_rng([p, int(10 * rho), len(grouping), int(10 * size)])
        scores = np.mean(
            [run(rng, p, rho, grouping, size) for _ in range(runs)], axis=0
        )
        rows.append(
            [size, rho, p, grouping, *(f"{a:.2f} ({b:.1f})" for a, b in scores)]
        )
        means.append(scores)
    overall = (f"{a:.2f} ({b:.1f})" for a, b in np.mean(means, axis=0))
    header = ["Signal", "AR", "p", "Groups", "Mirror Cp", "Plain Cp", "10-fold CV"]
    print(markdown(header, [*rows, ["Mean", "", "", "", *overall]]))

    rows = []
    for p, grouping in product((100, 400), GROUPINGS):
        rng = np.random.default_rng([p, len(grouping)])
        scores = np.array([run(rng, p, rho, grouping, 0) for rho in (0, 0.7) * runs])
        rows.append(
            [p, grouping, *(f"{s:.0%}" for s in np.mean(scores[..., 1] > 0, 0))]
        )
    print(markdown(["p", "Groups", *header[-3:]], rows))


def likelihoods(runs=10):
    rows, ratios = [], []
    for (family, n, size, intercept), p, grouping in product(
        LIKELIHOODS, (100, 400), GROUPINGS
    ):
        rng, design = (
            np.random.default_rng([p, len(grouping), n]),
            (family, n, intercept),
        )
        scores = [
            run(rng, p, rho, grouping, size, *design, RULES[:2])
            for rho in (0, 0.7) * runs
        ]
        noise = [
            run(rng, p, rho, grouping, 0, *design, RULES[:1]) for rho in (0, 0.7) * runs
        ]
        ratios.append(np.array(scores)[..., 0])
        cells = (f"{cell(a)} ({b:.1f})" for a, b in np.mean(scores, axis=0))
        alarms = np.mean(np.array(noise)[:, 0, 1] > 0)
        rows.append([family, p, grouping, *cells, f"{alarms:.0%}"])
    header = ["Family", "p", "Groups", "Mirror AIC", "Plain AIC", "Selects from noise"]
    print(markdown(header, rows))
    pooled = np.reshape(ratios, (len(LIKELIHOODS), -1, 2))
    rows = [
        [family, *each.mean(axis=0), *np.median(each, axis=0)]
        for (family, *_), each in zip(LIKELIHOODS, pooled, strict=True)
    ]
    print(
        markdown(["Family", "Mean: mirror", "plain", "Median: mirror", "plain"], rows)
    )


if __name__ == "__main__":
    parts = {"gaussian": gaussian, "likelihoods": likelihoods}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    for name in parser.parse_args().parts:
        print(f"## {name}\n")
        parts[name]()
