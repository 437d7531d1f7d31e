"""group_lasso_cp's corrected Cp beside plain Cp and cross-validation."""

from itertools import product

import numpy as np

import sparsefit as sf
from benchmarks.designs import autoregressive, groups_of, table
from benchmarks.tables import markdown

ROWS = 200
# One cycle of group sizes, and how many groups carry signal.
GROUPINGS = {"single": ([1], 10), "equal": ([5], 4), "unequal": ([1, 2, 3, 4, 10], 5)}
RULES = "mirror", "cp", "cv"


def run(rng, p, rho, grouping, size):
    """For each rule: its error over the best on the path, and its false groups."""
    cycle, signals = GROUPINGS[grouping]
    sizes = cycle * (p // sum(cycle))
    groups = groups_of(sizes)
    true = rng.choice(len(sizes), signals if size else 0, replace=False)
    X = autoregressive(rng, ROWS, p, rho)
    beta = np.repeat(np.isin(range(len(sizes)), true), sizes) * rng.choice(
        [-size, size], p
    )
    data = table(X, X @ beta + rng.standard_normal(ROWS))
    ends = np.cumsum(sizes)

    def errors(params):
        return np.mean((params[:, :1] + (params[:, 1:] - beta) @ X.T) ** 2, axis=1)

    fits = [
        sf.group_lasso_cp("y ~ .", data, groups=groups, select=rule) for rule in RULES
    ]
    best = errors(fits[1].coef_path.to_numpy()).min()  # plain Cp's path is the longest
    scores = []
    for fit in fits:
        params = fit.params.to_numpy()
        used = np.unique(
            np.searchsorted(ends, np.flatnonzero(params[1:]), side="right")
        )
        scores.append([errors(params[None])[0] / best, len(np.setdiff1d(used, true))])
    return scores


def main(runs=20):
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


if __name__ == "__main__":
    main()
