"""`sramlet` beside a sort of its columns, which no such method can avoid."""

from functools import partial

import numpy as np

import sparsefit as sf
from benchmarks.speed.timing import Row, peak_megabytes, race
from benchmarks.studies.sramlet import PAPER, draw, rough


def rows():
    data = draw(rough, 2048, 4096, run=0)
    # A column to a row: along the other axis, NumPy takes twice as long.
    columns = np.ascontiguousarray(data.drop(columns="y").T)
    sort = partial(np.argsort, columns)
    for name, options in [("the paper's", PAPER), ("default", {})]:
        work = f"`sramlet`, {name}, 2,048 x 4,096"
        fit = partial(sf.sramlet, "y ~ .", data, **options)
        yield race(work, fit, "numpy.argsort", sort)
        yield Row(work, peak_megabytes(fit), "the data", columns.nbytes / 1e6, "MB")
    rounded = partial(sf.sramlet, "y ~ .", draw(rough, 2048, 4096, 0, decimals=3))
    work = "`sramlet`, default, every column tied"
    yield race(work, rounded, "numpy.argsort", sort)
