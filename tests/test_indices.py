from itertools import groupby

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit._indices import distinct, run_starts, spans, starts_of

quick = settings(derandomize=True, deadline=None)


@quick
@given(st.lists(st.integers(-3, 3)))
def test_runs_and_distinct_values(values):
    array = np.array(values, dtype=np.intp)
    lengths = [len(list(run)) for _, run in groupby(values)]
    assert run_starts(array).tolist() == starts_of(lengths)[:-1].tolist()
    assert distinct(array).tolist() == sorted(set(values))


@quick
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3))))
def test_spans_are_the_ranges_in_turn(pairs):
    starts, widths = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    expected = [j for start, width in pairs for j in range(start, start + width)]
    assert spans(starts, widths).tolist() == expected
