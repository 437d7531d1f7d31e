"""Pickle a result of each kind into tests/stored/, with the answers that it gives now.

The file is named for the format and for pandas' major version, and is never replaced:
tests/test_storage.py holds every later release to it.
"""

import pickle
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

import sparsefit as sf
from sparsefit._storage import FORMAT

STORED = Path(__file__).parents[1] / "tests" / "stored"
ROWS = 48
# The state of each transform is part of the format, formulaic's keys included.
TERMS = "bs(u, 4) + ns(v, 2) + poly(w, 2) + cr(t, df=3) + scale(z) + I(z^2 - z.mean())"


def columns() -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    table = {name: rng.normal(size=ROWS) for name in "xuvwtz"}
    table["g"] = rng.permutation(list("abc") * (ROWS // 3))
    mean = 2 * table["x"] + 3 * (table["g"] == "b") + 6 * (table["u"] > 0)
    return table | {
        "y": rng.normal(mean, 0.5),
        "count": rng.poisson(np.exp(1 + table["x"] / 2)),
        "weight": rng.uniform(1, 2, ROWS),
    }


def models(table: pd.DataFrame) -> dict[str, Any]:
    dated = table.set_axis(pd.date_range("2020", periods=ROWS, tz="Europe/Paris"))
    named = table.set_axis([f"row {i}" for i in range(ROWS)])
    thin = table.assign(u=pd.arrays.SparseArray(table["u"].clip(0), fill_value=0))
    grid = {"lam": [3, 1, 0.1]}
    outside = dated["x"].to_numpy()  # noqa: F841 (a formula reads it)
    return {
        "sbite": sf.sbite(f"y ~ x * g + {TERMS}", dated, lam=[0.1, 0.01], nu=[1, 2]),
        "sbite by cv": sf.sbite("y ~ x + g + u", table, select="cv", cv=2, **grid),
        "own vector": sf.sbite("y ~ outside + g", dated, nu=1, **grid),
        "subbotin_glm": sf.subbotin_glm(
            "count ~ x + C(g, Sum) + offset(np.log(weight))",
            named,
            family="poisson",
            keep="C(g, Sum)",
            nu=0.5,
        ),
        "group_lasso_cp": sf.group_lasso_cp(
            "y ~ x + g + u + v",
            table.astype({"g": "category"}).set_index(["t", "count"]),
            groups={"both": ["u", "v"]},
            weights="weight",
            **grid,
        ),
        "sramlet": sf.sramlet("y ~ x + g + u + v", table, keep="x"),
        "elastic_net": sf.elastic_net(
            "y ~ x + g + u",
            table,
            bounds={"u": (0, 1)},
            penalty_factor={"g": 2},
            **grid,
        ),
        "sparse": sf.sbite("y ~ x + u + g", thin, nu=1, **grid),
        "autofit": sf.autofit("y ~ x + g + u + v", table),
        "multinomial": sf.elastic_net(
            "g ~ y + x + u", table, family="multinomial", **grid
        ),
        "cox": sf.sbite(
            "Surv(weight, count > 1) ~ x + u + strata(g)", table, family="cox", lam=0.1
        ),
        "negative binomial": sf.subbotin_glm(
            "count ~ x + u", table, family="negativebinomial"
        ),
    }


def estimates(table: pd.DataFrame) -> dict[str, Any]:
    months = pd.period_range("2020", periods=ROWS, freq="M")
    signals = table[["y", "u"]].assign(y=np.sort(table["y"])).set_axis(months)
    return {
        "threshold": sf.threshold(table["y"], select="sure", lam=[1, 2], sigma=1),
        "denoise": sf.denoise(signals),
        "denoise uneven": sf.denoise(table["y"].to_numpy(), x=table["u"].to_numpy()),
    }


def describe(result: Any, table: pd.DataFrame) -> dict[str, Any]:
    """The pickle of a result, and its answers in plain form."""
    entry = {"pickle": pickle.dumps(result, 5), "class": type(result).__name__}
    entry |= {"df": result.df, "sigma": result.sigma, "selected": result.selected}
    if hasattr(result, "predict"):
        values = result.fittedvalues
        entry["predictions"] = result.predict(table).to_numpy()
        entry["coef_path"] = result.coef_path.to_numpy()
    else:
        values = result.estimate
    labels = list(map(str, getattr(values, "index", [])))
    return entry | {"values": np.asarray(values), "labels": labels}


def in_passes(table: pd.DataFrame, new: pd.DataFrame) -> dict[str, Any]:
    """A fit to a Dask DataFrame, which has no rows to give its other answers from."""
    data = dd.from_pandas(table, 3)
    fit = sf.sbite("y ~ scale(x) + g + u", data, keep="u", lam=[3, 1, 0.1])
    return {
        "pickle": pickle.dumps(fit, 5),
        "predictions": fit.predict(new).to_numpy(),
        "measures": [fit.nobs, fit.llf, fit.rsquared],
    }


if __name__ == "__main__":
    table = pd.DataFrame(columns())
    # Predicting other rows than those of the fit needs what the transforms learnt.
    new = {name: np.roll(each, 1)[:9] for name, each in columns().items()}
    new |= {name: new[name] / 2 for name in "xuvwtz"} | {"outside": new["x"]}
    results = models(table) | estimates(table)
    entries = {key: describe(each, pd.DataFrame(new)) for key, each in results.items()}
    content = {"rows": columns(), "new rows": new, "results": entries}
    content["dask"] = in_passes(table, pd.DataFrame(new))
    major = pd.__version__.partition(".")[0]
    with (STORED / f"format{FORMAT}-pandas{major}.pickle").open("xb") as file:
        pickle.dump(content, file, 5)
    print(f"Wrote {file.name}")
