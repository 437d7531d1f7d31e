"""A line for each term of a model, for a summary whose table is too long."""

import numpy as np
import pandas as pd

from sparsefit.formula import Sample
from sparsefit.results.predictor import Predictor


def digest(model: Predictor, sample: Sample) -> pd.DataFrame:
    """The terms by their share of the fit's variance, with any single coefficient."""
    spec, sizes = model.spec, model.spreads(sample)
    shares = (sizes / (sizes.max(initial=0) or 1)) ** 2
    widths, rows = np.diff(spec.starts)[model.terms], []
    for term, width, last in zip(model.terms, widths, widths.cumsum() - 1, strict=True):
        shape, slope = "linear", model.slopes[last]
        if term in model.curves:
            shape, slope = "curve", slope * np.nan
        elif width > 1:
            coding, slope = spec.coding(term), slope * np.nan
            shape = f"{len(coding[0]):,} levels" if coding else f"{width:,} columns"
        elif spec.categorical[term]:
            shape = spec.columns[spec.starts[term]].removeprefix(spec.terms[term])
        rows.append((shape, slope))
    slopes = np.reshape([slope for _, slope in rows], (-1, *model.slopes.shape[1:]))
    table = model.family.tabulate(model.labelled(slopes, pd.Index(model.selected)))
    table.insert(0, "Share", (shares / (shares.sum() or 1)).round(4), True)
    table.insert(0, "Shape", [shape for shape, _ in rows], True)
    return table.iloc[np.argsort(-sizes, kind="stable")]
