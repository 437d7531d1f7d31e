"""The limits in docs/formulas.md, in a process that may map only 3 GB more."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import resource
import numpy as np, pandas as pd, pytest, sparsefit as sf

with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + (3 << 30)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
rng = np.random.default_rng(0)

def table(rows, columns):
    X = rng.random((columns, rows)).T
    frame = pd.DataFrame(X, copy=False).add_prefix("x")
    return frame.rename(columns={"x0": "y"}).assign(y=X[:, 0] + 30 * X[:, 1])

wide, tall = table(30, 100_001), table(10_000_000, 3)
levels = tall[:1_000_000].assign(a=lambda d: d.index % 4000, b=lambda d: d.index % 3001)
for formula, data, limit in [
    ("y ~ .^2", wide, "1,000,000"),
    ("y ~ . * .", wide, "1,000,000"),
    ("y ~ .^100000", wide, "1,000,000"),
    ("y ~ .^3", wide.iloc[:, :1001], "1,000,000"),
    ("y ~ " + "*".join(wide.columns[1:41]), wide.iloc[:, :41], "1,000,000"),
    ("y ~ .^2", table(100_000, 250), "2,000,000,000 cells"),
    ("y ~ bs(x1, df=1000)", tall, "2,000,000,000 cells"),
    ("y ~ C(a, Helmert)", levels, "2,000,000,000 cells"),
    ("y ~ C(a):C(b)", levels[:10_000], "50,000"),
    ("y ~ C(x1)", levels[:100_000], "50,000"),
    ("y ~ C(x1, Sum)", levels[:10_000], "5,000"),
]:
    with pytest.raises(ValueError, match="the limit is " + limit):
        sf.sbite(formula, data)
assert sf.sbite("y ~ x1 + C(a)", levels, nu=1, lam=3).selected[0] == "x1"
for dense in sf.group_lasso_cp, sf.sramlet:
    with pytest.raises(ValueError, match="the limit is 5,000 in " + dense.__name__):
        dense("y ~ C(x1)", levels[:6000])
for data in (wide, tall):
    assert sf.subbotin_glm("y ~ .", data).selected[0] == "x1"
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="maps terabytes")
def test_large_tables_fit_and_larger_designs_are_refused():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
