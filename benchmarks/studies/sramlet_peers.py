"""The test deviance of `sramlet` beside R's mgcv and glmnet, which must be installed.

Run as ``python -m benchmarks.studies.sramlet_peers [--tables FOLDER]``.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

import sparsefit as sf
from benchmarks.studies.functions import scaled
from benchmarks.studies.sramlet import TEST_ROWS, respond, smooth, table
from benchmarks.tables import markdown

RUNS = 5
TABLES = {
    "gaussian": ["concrete", "ozone", "auto", "wage"],
    "quasipoisson": ["articles", "nmes", "bikes"],
    "binomial": ["saheart"],
}
HEADER = ["Family", "Default", "terms", "GCV", "terms", "mgcv", "Lasso"]


def deviance(family, y, eta):
    if family == "gaussian":
        return np.mean((y - eta) ** 2)
    if family == "binomial":
        return -2 * np.log(expit(np.where(y == 1, eta, -eta)).clip(1e-6)).mean()
    return 2 * np.mean(xlogy(y, y) - y * eta - y + np.exp(eta))


def compare(family, frames):
    """The means over tables with a column `train`, in the order of `HEADER`."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{place}.csv" for place in range(len(frames))]
        for path, frame in zip(paths, frames, strict=True):
            frame.astype({"train": int}).to_csv(path, index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, family], check=True)
        peers = [np.fromfile(f"{path}.out").reshape(2, -1) for path in paths]
    scores = []
    for frame, etas in zip(frames, peers, strict=True):
        train, test = frame[frame.train].drop(columns="train"), frame[~frame.train]
        scores.append([])
        for select in ("qut", "gcv"):
            fit = sf.sramlet("y ~ .", train, family=family, select=select)
            eta = fit.predict(test, which="linear")
            scores[-1] += [deviance(family, test.y, eta), len(fit.selected)]
        scores[-1] += [deviance(family, test.y, eta) for eta in etas]
    return [family, *(f"{score:.4g}" for score in np.mean(scores, axis=0))]


def jumps(x):
    steps = scaled("blocks", x[:, 0], 0.8) + scaled("heavisine", x[:, 1], 0.8)
    return steps + 1.5 * (x[:, 2] > 0.3) + 2 * (np.abs(x[:, 3] - 0.6) < 0.05)


def lines(x):
    return x[:, :4] @ [3, -3, 2, -2]


def simulated(n=1000, p=10):
    rows = []
    for family in ("gaussian", "poisson", "binomial"):
        for shape in (smooth, jumps, lines):
            frames, floors = [], []
            for run in range(RUNS):
                rng = np.random.default_rng(run)
                x = rng.random((n + TEST_ROWS, p))
                eta = shape(x) - shape(x).mean()
                eta = eta / 2 + 0.5 if family == "poisson" else eta
                y = respond(family, eta, rng)
                frames.append(table(x).assign(y=y, train=np.arange(len(y)) < n))
                floors.append(deviance(family, y[n:], eta[n:]))
            truth = f"{np.mean(floors):.4g}"
            rows.append([shape.__name__, *compare(family, frames), truth])
    print(markdown(["Curves", *HEADER, "Truth"], rows))


def real(folder):
    rows = []
    for family, names in TABLES.items():
        for name in names:
            data = pd.read_csv(next(Path(folder).glob(f"{name}.csv*")))
            count = len(data)
            orders = [
                np.random.default_rng(run).permutation(count) for run in range(RUNS)
            ]
            frames = [data.assign(train=order >= count // 4) for order in orders]
            rows.append([name, *compare(family, frames)])
    print(markdown(["Table", *HEADER], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", help="a folder of CSV files, to use instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    real(arguments.tables) if arguments.tables else simulated()
