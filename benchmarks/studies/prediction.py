"""Test losses and times on real tables, beside cv.glmnet and mgcv.

The folder holds `index.csv`, with each table's `name` and `family`, and the tables as
`<name>.csv.gz`. The response is `y`, or `time` and `event`.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import xlogy

import sparsefit as sf
from benchmarks.designs import autoregressive, table
from benchmarks.tables import markdown

SCRIPT = Path(__file__).with_suffix(".R")
GLMNETS = ["lasso", "enet", "ridge"]
MODELS = ["autofit", "elastic_net", "sbite"]
FLOOR = 0.8  # of a ratio in a mean, so that no table carries the rest


def splits(n):
    """The test rows of each split: a random quarter."""
    count = 20 if n < 150 else 10 if n < 500 else 4 if n < 2000 else 2
    draws = (np.random.default_rng([n, k]).permutation(n) for k in range(count))
    return [np.sort(order[: n // 4]) for order in draws]


def loss(family, test, mean):
    """The mean deviance, or for survival the share of pairs in the wrong order."""
    mean = np.asarray(mean)
    if family == "cox":
        t, died = test.time.to_numpy(), test.event.to_numpy() > 0
        first = died[:, None] & ((t[:, None] < t) | ((t[:, None] == t) & ~died))
        return np.mean((1 - np.sign(mean[:, None] - mean))[first]) / 2
    if family == "multinomial":
        own = mean.reshape(len(test), -1, order="F")[range(len(test)), test.y.cat.codes]
        return -2 * np.log(np.maximum(own, 1e-6)).mean()
    y = test.y.to_numpy()
    if family == "binomial":
        return -2 * np.log(np.maximum(np.where(y == 1, mean, 1 - mean), 1e-6)).mean()
    if family == "poisson":
        return 2 * np.mean(xlogy(y, y / mean) - y + mean)
    return np.mean((y - mean) ** 2)


def peers(file, data, family, tests):
    with tempfile.NamedTemporaryFile("w") as rows:
        rows.writelines(" ".join(map(str, test)) + "\n" for test in tests)
        rows.flush()
        command = ["Rscript", SCRIPT, file, rows.name, family]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
    for line in done.stdout.splitlines():
        peer, split, seconds, terms, *mean = line.split()
        test = data.iloc[tests[int(split) - 1]]
        yield (
            peer,
            loss(family, test, np.array(mean, float)),
            int(terms),
            float(seconds),
        )


def ours(name, data, family, tests):
    formula = "Surv(time, event) ~ ." if family == "cox" else "y ~ ."
    kind = family.replace("poisson", "quasipoisson")
    for test in tests:
        train, start = data.drop(test), time.process_time()
        fit = getattr(sf, name)(formula, train, family=kind)
        seconds, rows = time.process_time() - start, data.iloc[test]
        yield name, loss(family, rows, fit.predict(rows)), len(fit.selected), seconds


def means(runs):
    frame = pd.DataFrame(runs, columns=["method", "loss", "terms", "seconds"])
    return frame.groupby("method").mean()


def compare(folder, name, family, models, kept):
    """A table's mean losses and sizes, and the times of one split, side by side."""
    file = folder / f"{name}.csv.gz"
    data = pd.read_csv(
        file, dtype={"y": "category"} if family == "multinomial" else None
    )
    tests, stored = splits(len(data)), kept / f"{name}.csv"
    if not stored.exists():
        means(peers(file, data, family, tests)).to_csv(stored)
    found = pd.read_csv(stored, index_col="method")
    if not models:
        return data.shape, found
    runs = [run for model in models for run in ours(model, data, family, tests)]
    found["seconds"] = means(peers(file, data, family, tests[:1]))["seconds"]
    return data.shape, pd.concat([found, means(runs)])


def real(folder, models, kept):
    rows = {}
    for name, family in pd.read_csv(folder / "index.csv")[
        ["name", "family"]
    ].to_numpy():
        (n, p), found = compare(folder, name, family, models, kept)
        losses, seconds = found["loss"], found["seconds"]
        rows[name] = {
            "Family": family,
            "Size": f"{n:,} x {p - 1 - (family == 'cox'):,}",
        }
        rows[name] |= (losses.reindex([*models, "mgcv"]) / losses["lasso"]).to_dict()
        if "autofit" in models:
            rows[name]["autofit/best"] = losses["autofit"] / losses.drop(models).min()
            rows[name]["Time"] = seconds["autofit"] / seconds[GLMNETS].sum()
    frame = pd.DataFrame(rows).T
    ratios = frame.iloc[:, 2:].astype(float)
    floors = [0 if name == "Time" else FLOOR for name in ratios]
    frame.loc["Geometric mean", ratios.columns] = np.exp(
        np.log(ratios.clip(floors, axis=1)).mean()
    )
    frame.loc["Worst", ratios.columns] = ratios.max()
    print(markdown(["Table", *frame], frame.fillna("").itertuples()))


def simulated(models, runs=100):
    """100 rows and 1,000 columns of AR(0.5), with signals of ±1 and noise of sd 1."""
    rows = []
    for name, signals in ((name, k) for k in (5, 0) for name in models):
        found = []
        for seed in range(runs):
            rng, beta = np.random.default_rng([signals, seed]), np.zeros(1000)
            beta[rng.choice(1000, signals, replace=False)] = rng.choice(
                [-1, 1], signals
            )
            X = autoregressive(rng, 600, 1000, 0.5)
            data = table(X, X @ beta + rng.standard_normal(600))
            fit = getattr(sf, name)("y ~ .", data[:100])
            found.append(
                [
                    loss("gaussian", data[100:], fit.predict(data[100:])),
                    len(fit.selected),
                ]
            )
        errors, terms = np.transpose(found)
        rows.append(
            [
                name,
                signals,
                errors.mean(),
                np.median(terms),
                f"{np.mean(terms == 0):.0%}",
            ]
        )
    print(markdown(["Model", "Signals", "Test error", "Median terms", "Empty"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", help="else only simulations run"
    )
    parser.add_argument("--models", nargs="*", default=MODELS)
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps the peers' losses"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        if given.folder:
            real(given.folder, given.models, given.keep or Path(scratch))
        else:
            simulated(given.models)
