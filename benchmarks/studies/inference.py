"""Family-wise error, power and coverage of `inference`, beside naive refitting.

A number on the command line multiplies the runs.
"""

import sys
import warnings
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import sparsefit as sf
from benchmarks.tables import markdown

ALPHA = 0.05
SIGNALS = [10, 30, 50, 70, 90]


@dataclass(frozen=True)
class Case:
    model: str
    runs: int
    effects: tuple[float, ...] = (1, -1, 1, -0.75, 0.5)
    correlation: float = 0.5
    rows: int = 100
    columns: int = 200
    options: dict = field(default_factory=dict)
    unequal: bool = False


BINARY, COUNTS = {"family": "binomial"}, {"family": "poisson"}
CASES = {
    "sbite": Case("sbite", 20),
    "sbite, correlation 0.9": Case("sbite", 20, correlation=0.9),
    "sbite, pure noise": Case("sbite", 20, effects=(0,) * 5),
    "sbite, unequal variances": Case("sbite", 20, rows=300, columns=100, unequal=True),
    "subbotin_glm": Case("subbotin_glm", 30),
    "subbotin_glm, binary": Case(
        "subbotin_glm", 10, (2, -2, 2, -1.5, 1), 0.5, 300, 400, BINARY
    ),
    "subbotin_glm, counts": Case(
        "subbotin_glm", 10, (0.5, -0.5, 0.5, -0.4, 0.3), 0.5, 200, 300, COUNTS
    ),
    "group_lasso_cp": Case("group_lasso_cp", 10),
    "sramlet": Case("sramlet", 10, rows=200, columns=300),
    "sramlet, correlation 0.9": Case(
        "sramlet", 10, correlation=0.9, rows=200, columns=300
    ),
}


def draw(case, rng):
    """A table with AR(1) columns of variance 1, and the true coefficients."""
    shocks = rng.normal(size=(case.rows, case.columns))
    shocks[:, 1:] *= np.sqrt(1 - case.correlation**2)
    X = lfilter([1], [1, -case.correlation], shocks)
    spread = 1
    if case.unequal:
        # An idle column with a long tail, along which the noise grows.
        X[:, 0] = np.exp(X[:, 0])
        spread = X[:, 0] / 2
    data = pd.DataFrame(X).add_prefix("x")
    truth = pd.Series(0.0, data.columns)
    truth.iloc[SIGNALS] = case.effects
    mean = X @ truth
    if case.model == "sramlet":
        # Two of the lines become curves, which have no coefficient to cover.
        first, second = X[:, SIGNALS[:2]].T
        mean += 2 * np.abs(first) - first + 2 * np.sin(2 * second) + second
        truth.iloc[SIGNALS[:2]] = np.nan
    if case.options == COUNTS:
        return data.assign(y=rng.poisson(np.exp(mean))), truth
    noisy = mean + spread * rng.normal(size=case.rows)
    binary = rng.random(case.rows) < expit(mean)
    return data.assign(y=binary if case.options == BINARY else noisy), truth


def naive(fit):
    """The refit on the same rows, with Bonferroni's factor for the selected terms."""
    refit, count = fit.to_statsmodels(), max(len(fit.selected), 1)
    table = refit.conf_int(ALPHA / count).set_axis(["lower", "upper"], axis=1)
    return table.assign(pvalue=count * refit.pvalues).drop("Intercept")


def score(table, truth):
    """Any false rejection, power, whether all intervals hold, and the signals' own."""
    table, real = table.reindex(truth.index), truth != 0
    rejected = table["pvalue"] <= ALPHA
    missed = (truth < table["lower"]) | (truth > table["upper"])
    widths = table["upper"] - table["lower"]
    bounded = real & truth.notna() & np.isfinite(widths)
    return {
        "error": rejected[~real].any(),
        "power": rejected[real].mean(),
        "all": not missed.any(),
        "bounded": bounded.sum(),
        "held": (bounded & ~missed).sum(),
        "width": widths[bounded].median() if bounded.any() else np.nan,
    }


def run(name, seed):
    case = CASES[name]
    data, truth = draw(case, np.random.default_rng([seed, *name.encode()]))
    fit = getattr(sf, case.model)("y ~ .", data, **case.options)
    ours = fit.inference(alpha=ALPHA, method="split", random_state=seed)
    yield "inference", score(ours, truth)
    if case.model == "sbite" and case.correlation > 0.5:
        with mock.patch("sparsefit.inference.neighbours.MOST_NEIGHBOURS", 0):
            plain = fit.inference(alpha=ALPHA, method="split", random_state=seed)
        yield "no neighbours", score(plain, truth)
    if case.model != "sramlet":
        yield "naive", score(naive(fit), truth)


def summarise(scores):
    def percent(share):
        return "" if np.isnan(share) else f"{share:.1%}"

    bounded, width = scores["bounded"].sum(), scores["width"].dropna()
    shares = scores[["error", "power", "all"]].mean().tolist()
    held = scores["held"].sum() / bounded if bounded else np.nan
    return [
        len(scores),
        *map(percent, [*shares, held]),
        f"{width.median():.2f}" if len(width) else "",
    ]


def main(times=1):
    warnings.simplefilter("ignore")
    records = [
        {"case": name, "method": method, **scores}
        for name, case in CASES.items()
        for seed in range(times * case.runs)
        for method, scores in run(name, seed)
    ]
    frame = pd.DataFrame(records)
    rows = [
        [*labels, *summarise(scores)]
        for labels, scores in frame.groupby(["case", "method"], sort=False)
    ]
    header = ["Case", "Method", "Runs", "Any false term", "Power", "All intervals hold"]
    print(markdown([*header, "Signals covered", "Width"], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
