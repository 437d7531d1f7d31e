import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit.engine._traces import Traces


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(1, 4), max_size=6), st.booleans(), st.booleans())
def test_traces_are_those_of_dense_solves(sizes, concave, shared):
    rng = np.random.default_rng(sum(sizes))
    place, k = np.repeat(np.arange(len(sizes)), sizes), sum(sizes)
    roots = rng.normal(size=(1 if shared else 3, k, k + 2))
    hessians, active = roots @ roots.mT, (rng.random((3, len(sizes))) < 0.7)[:, place]
    direction, pulls = rng.normal(size=(2, 3, k))
    across, rows = rng.random((3, len(sizes)))[:, place], rng.normal(size=(k, k))
    along = direction * (-9 if concave else 1)  # so that H + D may be indefinite
    traces = Traces(hessians, place, across, along, direction)
    plain, adapted = traces.find(active), traces.find(active, pulls, rows)
    for fit, used in enumerate(active):
        bends = np.outer(along[fit], direction[fit]) * (place[:, None] == place)
        part, H = np.ix_(used, used), hessians[0 if shared else fit]
        inverse = np.linalg.inv((H + bends + np.diag(across[fit]))[part])
        response = (pulls[fit, :, None] * rows)[part]
        assert plain[fit] == pytest.approx(np.trace(inverse @ H[part]))
        assert adapted[fit] == pytest.approx(np.trace(inverse @ (H[part] + response)))
