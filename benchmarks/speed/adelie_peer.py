"""Times adelie, in its own environment, on a folder that peers.py describes."""

import sys
from importlib.metadata import version
from pathlib import Path

import adelie
import numpy as np
from scipy.sparse import csc_matrix
from timing import seconds

folder, task, family = Path(sys.argv[1]), sys.argv[2], sys.argv[3]
y, lam = np.fromfile(folder / "y"), np.fromfile(folder / "lam")
X, size = np.fromfile(folder / "X"), int(sys.argv[4])
if (folder / "rows").exists():
    pattern = (np.fromfile(folder / name).astype(np.int32) for name in ("rows", "ends"))
    X = adelie.matrix.sparse(csc_matrix((X, *pattern)))
else:
    X = X.reshape(-1, len(y)).T
options = {"groups": np.arange(0, X.shape[1], size), "progress_bar": False}
options["early_exit"] = False
fits = []


def run():
    glm = getattr(adelie.glm, family)(y)
    if task == "cv":
        adelie.cv_grpnet(X, glm, n_folds=10, min_ratio=0.01, seed=0, **options)
    else:
        fits[:] = [adelie.grpnet(X, glm, lmda_path=lam / np.sqrt(len(y)), **options)]


elapsed = seconds(run)
params = [np.c_[fit.intercepts, fit.betas.toarray()].ravel() for fit in fits]
np.concatenate([[elapsed], *params]).tofile(folder / "out")
print(version("adelie"), end="")
