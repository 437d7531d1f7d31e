"""Lasso paths for classes and survival times, beside glmnet's."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sparsefit as sf
from benchmarks.designs import any_response, autoregressive
from benchmarks.speed import peers
from benchmarks.speed.timing import Row, seconds
from sparsefit.families import FAMILIES
from sparsefit.formula import build_sample

N, P = 500, 10_000


def glmnet(family, files):
    with tempfile.TemporaryDirectory() as folder:
        for name, values in files.items():
            np.ascontiguousarray(values, float).tofile(Path(folder, name))
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, family]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
        peers.VERSIONS["glmnet"] = done.stdout.split()[-1]
        out = np.fromfile(Path(folder, "out"))
    return out[0], out[1:]


def objectives(family, sample, X, lams, params):
    """For each lam, from its coefficients by class, with any intercept first."""
    first, classes = int(sample.spec.intercept), len(sample.spec.classes or [0])
    params = np.reshape(params, (-1, classes, first + P))
    eta = (
        params[..., first:] @ X.T + params[..., :first].sum(2, keepdims=True)
    ).swapaxes(1, 2)
    sizes = np.linalg.norm(params[..., first:], axis=1) @ (X.std(axis=0) * N**0.5)
    deviances = FAMILIES[family].deviances(sample, eta if classes > 1 else eta[..., 0])
    return deviances / 2 + lams[: len(params)] * max(classes - 1, 1) ** 0.5 * sizes


def rows() -> Iterator[Row]:
    if not peers.installed(peers.glmnet):
        return
    for family in "multinomial", "cox":
        rng = np.random.default_rng(0)
        X = autoregressive(rng, N, P, 0.5)
        formula, data = any_response(rng, X, family, 0.4, range(0, 2000, 100))
        call = partial(sf.lasso_path, formula, data, family=family)
        path, sample = (
            call(),
            build_sample(formula, data, kinds=[FAMILIES[family].kind]),
        )
        lams, outputs = path.index.to_numpy(), 2 if family == "multinomial" else 1
        files = {"X": X.T, "y": sample.y, "lambda": lams * (outputs / N) ** 0.5}
        theirs, params = glmnet(family, files | {"time": data.get("time", 0)})
        own, other = (
            objectives(family, sample, X, lams, p) for p in (path.to_numpy(), params)
        )
        gaps = other / own[: len(other)] - 1
        remark = f"{gaps.min():.0e} to {gaps.max():.0e}"
        if len(other) < len(own):
            remark += f"; it stopped after {len(other)} points"
        ours = seconds(call, repeats=2)
        yield Row(
            f"{family.capitalize()} lasso, wide",
            ours,
            "glmnet",
            theirs,
            remark=remark,
        )
