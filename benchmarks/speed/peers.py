"""The peers, behind one interface: a `Case` in, seconds and coefficients out.

All are given columns that are already centred, scaled and orthonormal within groups,
so they are spared work that sparsefit does, and their problem is exactly ours.

The task is "path", "cv" on that path's grid, or "tune": cv.glmnet with its defaults.
glmnet and adelie run in other processes. They read X (by columns), y and lam from a
folder as raw doubles, and write the seconds and then a row of coefficients per lam. A
sparse X is not centred, and comes with the rows and the ends of its columns.
"""

import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.sparse import issparse

from benchmarks.speed.timing import seconds
from sparsefit._arrays import Floats

HERE = Path(__file__).parent
ADELIE = Path(os.environ.get("ADELIE_PYTHON", ".venv-adelie/bin/python"))
VERSIONS: dict[str, str] = {}


@dataclass(frozen=True)
class Case:
    """A problem on columns of variance 1, in groups of `size`, with our `lam`."""

    X: Floats
    y: Floats
    lam: Floats
    family: str = "gaussian"
    size: int = 1

    @property
    def alphas(self) -> Floats:
        return self.lam / np.sqrt(len(self.y))


Timed = tuple[float, Floats | None]


def _outside(name: str, command: list[object], case: Case, task: str) -> Timed:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        X, files = case.X, {"X": case.X.T, "y": case.y, "lam": case.lam}
        if issparse(X):
            files |= {"X": X.data, "rows": X.indices, "ends": X.indptr}
        for file, values in files.items():
            np.ascontiguousarray(values, float).tofile(folder / file)
        arguments = map(str, [*command, folder, task, case.family, case.size])
        done = subprocess.run(
            list(arguments), check=True, capture_output=True, text=True
        )
        VERSIONS[name] = done.stdout.split()[-1]
        out = np.fromfile(folder / "out")
    return out[0], out[1:].reshape(-1, case.X.shape[1] + 1) if task == "path" else None


def glmnet(case: Case, task: str = "path") -> Timed:
    return _outside("glmnet", ["Rscript", HERE / "glmnet.R"], case, task)


def adelie(case: Case, task: str = "path") -> Timed:
    return _outside("adelie", [ADELIE, HERE / "adelie_peer.py"], case, task)


def _inside(name: str, case: Case, fit: Callable[[], Floats], centred: bool) -> Timed:
    """Time a function that returns a row of coefficients per lam."""
    VERSIONS[name], results = version(name), []
    with warnings.catch_warnings(action="ignore"):
        elapsed = seconds(lambda: results.append(fit()), repeats=3, budget=3)
    mean = np.full((len(case.lam), int(centred)), case.y.mean())
    return elapsed, np.hstack([mean, results[-1]])


def sklearn(case: Case, task: str = "path") -> Timed:
    from sklearn.linear_model import LassoCV, lasso_path

    X, y = case.X, case.y - case.y.mean()
    if task == "cv":
        VERSIONS["scikit-learn"] = version("scikit-learn")
        return seconds(lambda: LassoCV(alphas=case.alphas).fit(X, y)), None
    options, means = {"alphas": case.alphas}, np.ravel(X.mean(axis=0))
    if issparse(X):
        options |= {"X_offset": means, "X_scale": np.ones_like(means)}
    elapsed, path = _inside(
        "scikit-learn", case, lambda: lasso_path(X, y, **options)[1].T, True
    )
    path[:, 0] -= path[:, 1:] @ means
    return elapsed, path


def celer(case: Case) -> Timed:
    from celer import celer_path

    y, grouped = case.y - case.y.mean(), case.size > 1
    options = {"pb": "grouplasso", "groups": case.size} if grouped else {"pb": "lasso"}
    alphas = case.alphas * np.sqrt(case.size)
    return _inside(
        "celer",
        case,
        lambda: celer_path(case.X, y, alphas=alphas, tol=1e-4, **options)[1].T,
        True,
    )


def skglm(case: Case) -> Timed:
    from skglm import Lasso

    model, y = Lasso(fit_intercept=False), case.y - case.y.mean()
    model.path(case.X[:, :20], y, case.alphas)  # so that Numba compiles
    return _inside("skglm", case, lambda: model.path(case.X, y, case.alphas)[1].T, True)


def glum(case: Case) -> Timed:
    from glum import GeneralizedLinearRegressor

    def fit() -> Floats:
        model = GeneralizedLinearRegressor(
            family=case.family, l1_ratio=1, alpha_search=True, alpha=list(case.alphas)
        ).fit(case.X, case.y)
        return np.c_[model.intercept_path_, model.coef_path_]

    return _inside("glum", case, fit, False)


def abess(case: Case) -> Timed:
    """Best subsets with the default tuning, which has no path of ours to compare."""
    from abess.linear import LinearRegression, LogisticRegression

    VERSIONS["abess"] = version("abess")
    model = LinearRegression if case.family == "gaussian" else LogisticRegression
    with warnings.catch_warnings(action="ignore"):
        return seconds(lambda: model().fit(case.X, case.y)), None


def installed(peer: Callable[..., Timed]) -> bool:
    if peer is glmnet:
        probe = ["Rscript", "-e", "library(glmnet)"]
        found = shutil.which("Rscript") and subprocess.run(probe, capture_output=True)
        return bool(found and not found.returncode)
    return ADELIE.exists() if peer is adelie else find_spec(peer.__name__) is not None
