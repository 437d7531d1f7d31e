"""`threshold` beside the SBITE paper's Table 4 and the Subbotin paper's 1 and 4."""

import numpy as np
from scipy.special import xlogy

import sparsefit as sf
from benchmarks.tables import markdown

SIZE, RUNS = 1000, 100
COLUMNS = [(count, height) for count in (5, 50, 500) for height in (3, 4, 5, 7)]
HEADER = ["Non-zeros, height", *(f"{count}, {height}" for count, height in COLUMNS)]

SBITE = {
    "SURE, s > 1": {"select": "sure"},
    "SURE, s = 1": {"select": "sure", "s": 1},
    "SL2wIC": {"select": "slic"},
}
SBITE_PUBLISHED = {
    1: [
        [37, 37, 26, 15, 202, 165, 109, 65, 826, 752, 614, 521],
        [45, 42, 31, 24, 213, 174, 119, 77, 848, 760, 624, 551],
        [39, 41, 23, 6, 380, 389, 213, 54, 3350, 2688, 1532, 532],
    ],
    3: [
        [18, 17, 14, 8.7, 106, 94, 75, 56, 615, 615, 558, 510],
        [22, 21, 18, 16, 110, 98, 80, 63, 612, 613, 563, 516],
        [19, 18, 11, 5.7, 181, 168, 109, 52, 1600, 1350, 807, 548],
    ],
}
# The least of each column for Q = 1, the Subbotin and EBayesThresh rows included.
BEST = np.array([37, 35, 19, 6, 202, 165, 104, 54, 826, 752, 607, 521])
MEASURES = ["squared loss", "absolute loss", "false positives", "false negatives"]
SUBBOTIN_PUBLISHED = {
    "slic": [
        [38, 37, 19, 9, 354, 293, 130, 60, 848, 830, 835, 861],
        [13, 10, 7, 5, 125, 88, 53, 43, 634, 653, 670, 697],
        [0.2, 0.3, 0.2, 0.2, 0.3, 0.4, 0.3, 0.5, 268, 329, 361, 400],
        [4, 2, 0.5, 0, 37, 17, 3, 0, 4, 0, 0, 0],
    ],
    "sure": [
        [38, 37, 28, 26, 231, 165, 110, 97, 1243, 798, 604, 535],
        [16, 14, 13, 12, 95, 71, 59, 56, 590, 468, 430, 410],
        [5, 4, 3, 3, 9, 7, 6, 5, 18, 14, 10, 4],
        [2, 1, 0.2, 0, 18, 5, 0.8, 0, 94, 19, 2, 0],
    ],
}
POISSON_COLUMNS = [(count, height) for count in (10, 50) for height in (5, 7, 10)]
POISSON_PUBLISHED = {
    1: [931, 890, 817, 714, 506, 153],
    3: [-471, -547, -709, -1135, -1583, -2341],
    10: [-13208, -13291, -13499, -13852, -14398, -15195],
}


def gaussian(width=1, runs=RUNS, sigma=1, **options):
    """The mean of each of `MEASURES`, by column, with sigma known unless None."""
    rng, columns = np.random.default_rng(0), []
    for count, height in COLUMNS:
        means = np.zeros((SIZE, width))
        means[:count] = [1, 2, height][-width:]
        losses = []
        for _ in range(runs):
            fit = sf.threshold(rng.normal(means), sigma=sigma, **options)
            errors = np.abs(fit.estimate - means)
            wrong = fit.selected[count:].sum(), count - fit.selected[:count].sum()
            losses.append([np.sum(errors**2) / width, errors.sum() / width, *wrong])
        columns.append(np.mean(losses, axis=0))
    return np.transpose(columns)


def poisson(background, count, height, rng):
    """Minus the log-likelihood at the estimate, without its factorials."""
    means = np.full(SIZE, float(background))
    means[:count] += height * np.sqrt(background)
    if background == 10:
        means[count // 2 : count] = 0.01
    losses = []
    for _ in range(RUNS):
        y = rng.poisson(means)
        fit = sf.threshold(y, family="poisson", background=background)
        losses.append(np.sum(fit.estimate - xlogy(y, fit.estimate)))
    return np.mean(losses)


def empty_share(background, rng):
    draws = rng.poisson(background, (RUNS, SIZE))
    fits = (sf.threshold(y, family="poisson", background=background) for y in draws)
    return f"{np.mean([not fit.selected.any() for fit in fits]):.0%}"


def beside(label, ours, published):
    pairs = zip(ours, published, strict=True)
    return [label, *(f"{a:.{int(abs(a) < 9.95)}f} ({b:g})" for a, b in pairs)]


def other_selectors():
    rules = {
        "SBITE, hybrid": {"select": "hybrid"},
        "Subbotin, hybrid": {"method": "subbotin", "select": "hybrid"},
        "SBITE, GSURE": {"select": "gsure", "sigma": None},
        "SBITE, SURE with sigma estimated": {"select": "sure", "sigma": None},
    }
    rows = [[name, *gaussian(**options)[0]] for name, options in rules.items()]
    print(markdown(HEADER, rows))


def main():
    default = gaussian(runs=4 * RUNS)[0]
    rows = [beside("Default (best published)", default, BEST)]
    rows.append(["Ratio", *(f"{ratio:.2f}" for ratio in default / BEST)])
    print(markdown(HEADER, rows))
    other_selectors()

    rows = [
        beside(f"Q = {width}: {name}", gaussian(width, **options)[0], published)
        for width, table in SBITE_PUBLISHED.items()
        for (name, options), published in zip(SBITE.items(), table, strict=True)
    ]
    print(markdown(HEADER, rows))

    rows = []
    for select, table in SUBBOTIN_PUBLISHED.items():
        ours = gaussian(method="subbotin", select=select)
        labels = [f"{select.upper()}: {measure}" for measure in MEASURES]
        rows += map(beside, labels, ours, table)
    print(markdown(HEADER, rows))

    rng, rows = np.random.default_rng(0), []
    for background, published in POISSON_PUBLISHED.items():
        ours = [poisson(background, *column, rng) for column in POISSON_COLUMNS]
        row = beside(f"Background {background}", ours, published)
        rows.append([*row, empty_share(background, rng)])
    labels = [f"{count}, {height}" for count, height in POISSON_COLUMNS]
    print(markdown([HEADER[0], *labels, "Empty on noise"], rows))


if __name__ == "__main__":
    main()
