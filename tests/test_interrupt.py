"""Ctrl-C ends a long fit, and leaves the package fit for the next."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sparsefit

# The timer counts processor time, so it fires inside the fit on a busy machine too.
SCRIPT = """
import signal
import numpy as np, pandas as pd, sparsefit as sf

rng = np.random.default_rng(0)
X = rng.normal(size=(3000, 1)) + 0.05 * rng.normal(size=(3000, 3000))
data = pd.DataFrame(X).add_prefix("x").assign(y=X[:, 0] + rng.normal(size=3000))
before = sf.{model}("y ~ x0 + x1", data).fittedvalues

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGPROF, lambda *_: signal.raise_signal(signal.SIGINT))
signal.setitimer(signal.ITIMER_PROF, 2)
try:
    sf.{model}("y ~ .", data, {options})
except KeyboardInterrupt:
    print("interrupted")
assert sf.{model}("y ~ x0 + x1", data).fittedvalues.equals(before)
"""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("subbotin_glm", "nu=1, lam=np.geomspace(1, 1e-4), select='cv', cv=500"),
        ("sramlet", "lam=1e-4, loss='squared', refit=False"),
    ],
    ids=["linear", "additive"],
)
def test_ctrl_c_stops_a_long_fit(model, options):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(model=model, options=options)],
        cwd=Path(sparsefit.__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout) == (0, "interrupted\n"), done.stderr
