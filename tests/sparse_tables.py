"""A small table of every kind of sparse column, and a switch between the two routes."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse

from sparsefit.tables import limits, matrix


@contextmanager
def forced(sparse):
    """Treat every table as large enough to stay sparse, or none."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "FEW_CELLS", 0 if sparse else np.inf)
        patch.setattr(matrix, "SPARSE_SHARE", 1)
        yield


def mixed_table(seed, n=400, p=30, levels=40):
    """X has an empty column, a constant one, a duplicate and one far from zero."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < 0.15)
    X[:, 5], X[:, 6], X[:, 7] = 0, 3, -2 * X[:, 4]
    X[:, 8] += 1e4
    g, x = rng.permutation(np.arange(n) % levels), rng.standard_normal(n)
    effects = rng.standard_normal(levels) * (np.arange(levels) % 4 == 1)
    eta = X[:, :3] @ [1, -1, 1] + 0.5 * x + effects[g]
    return {
        "y": eta + rng.standard_normal(n),
        "count": rng.poisson(np.exp(1 + eta / 3)),
        "spread": rng.poisson(np.exp(1 + eta / 3) * rng.gamma(3, 1 / 3, n)),
        "amount": rng.gamma(4, np.exp(eta / 3)),
        "sick": (eta / 2 + rng.logistic(size=n) > 0).astype(int),
        "kind": np.array(list("abc"))[
            (np.outer(eta, [0.5, 0, -0.5]) + rng.gumbel(size=(n, 3))).argmax(1)
        ],
        "time": rng.exponential(np.exp(-eta / 2)),
        "event": (rng.random(n) < 0.8).astype(int),
        "w": rng.uniform(0.5, 2, n),
        "x": x,
        "g": np.array([f"g{each:02}" for each in g]),
        "h": rng.choice(list("uvw"), n),
        "k": rng.integers(0, 40, n),
        "X": sparse.csr_array(X),
    }
