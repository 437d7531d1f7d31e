"""Coverage and width of 90% prediction intervals on real tables.

The folder is that of `prediction`. Each table is split until enough rows are tested.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sparsefit as sf
from benchmarks.tables import markdown

LEVEL = 0.9


def run(model, data, rows):
    """The share of test rows covered, and the median width over the response's sd."""
    n, found = len(data), []
    for seed in range(min(math.ceil(rows / (n // 4)), 20 if n < 150 else 10)):
        test = np.random.default_rng(seed).permutation(n)[: n // 4]
        fit, new = model("y ~ .", data.drop(test)), data.loc[test]
        bounds = fit.predict(new, interval="prediction", level=LEVEL, unseen="average")
        found.append(bounds.assign(y=new.y))
    y, lower, upper = pd.concat(found)[["y", "lower", "upper"]].to_numpy().T
    covered = np.mean((lower <= y) & (y <= upper))
    return len(y), f"{covered:.1%}", float(np.median(upper - lower) / data.y.std())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=["sbite", "autofit"])
    parser.add_argument("--rows", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    index, lines = pd.read_csv(options.folder / "index.csv"), []
    for name in index.name[index.family == "gaussian"]:
        data = pd.read_csv(options.folder / f"{name}.csv.gz")
        runs = [run(getattr(sf, each), data, options.rows) for each in options.models]
        lines.append([name, runs[0][0], *(cell for each in runs for cell in each[1:])])
    header = [cell for each in options.models for cell in (f"`{each}` covers", "Width")]
    print(markdown(["Table", "Rows tested", *header], lines))


if __name__ == "__main__":
    main()
