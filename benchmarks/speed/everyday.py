"""Tuned fits of small tables, beside cv.glmnet with its defaults.

The real tables come from a folder of ``<name>.csv.gz``, whose response is `y`.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sparsefit as sf
from benchmarks.designs import autoregressive, respond, table
from benchmarks.speed.peers import Case, glmnet, installed
from benchmarks.speed.timing import Row, in_turn, seconds

SBITE = {"Default `sbite`": sf.sbite}
LASSO = {"The lasso by cross-validation": partial(sf.subbotin_glm, nu=1, select="cv")}
POWERS = {"`subbotin_glm` by cross-validation": partial(sf.subbotin_glm, select="cv")}
NETS = {"Default `elastic_net`": sf.elastic_net}
TABLES = [
    ("saheart", "binomial", SBITE | LASSO),
    ("articles", "poisson", SBITE | LASSO),
    ("colon", "binomial", SBITE | LASSO),
    ("cookie", "gaussian", NETS),
    ("wheat", "gaussian", NETS),
    ("ames", "gaussian", NETS),
]


def counts() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    X = autoregressive(rng, 200, 5, 0.5)
    return table(X, respond(rng, 1 + X @ [0.5, 0, -0.3, 0, 0], "poisson"))


def compare(name: str, data: pd.DataFrame, family: str, models: dict) -> Iterator[Row]:
    X = pd.get_dummies(data.drop(columns="y"), drop_first=True).to_numpy(float)
    case = Case(X, data["y"].to_numpy(float), np.ones(1), family)
    for label, model in models.items():
        timed = partial(seconds, partial(model, "y ~ .", data, family=family))
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = in_turn(timed, lambda: glmnet(case, "tune")[0])
        work = f"{label}, {name}, {family}, {len(X):,} x {X.shape[1]:,}"
        yield Row(work, ours, "cv.glmnet", theirs)


def rows(folder: Path | None) -> Iterator[Row]:
    if not installed(glmnet):
        return
    for name, family, models in TABLES if folder else []:
        yield from compare(name, pd.read_csv(folder / f"{name}.csv.gz"), family, models)
    yield from compare("simulated", counts(), "poisson", SBITE | LASSO | POWERS)
