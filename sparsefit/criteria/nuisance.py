"""A family's own parameters, which like sigma are estimated once for a whole path."""

from typing import Any

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.criteria.tuned_lasso import lasso_by_leave_one_out
from sparsefit.engine.candidates import PenaltyPath
from sparsefit.families.regression import Regression

ROWS_PER_COLUMN = 20  # from which the full fit's residuals are nearly the true ones


def with_nuisance(regression: Regression, lams: Floats | None = None) -> Regression:
    """The regression under the likeliest parameters, if its family has any.

    They are those of maximum likelihood if the columns are few or no lam is positive.
    Otherwise they come from a tuned lasso's predictions of left-out rows.
    """
    if not regression.family.state:
        return regression
    problem: Any = regression.problem
    unpenalised = lams is not None and not lams.any()
    full = unpenalised or ROWS_PER_COLUMN * problem.width <= problem.nobs
    for _ in range(50 if full else 2):
        problem, before = regression.problem, regression.family.state
        if full:
            fit = problem.store.combine(problem.full_fit.theta[0])
        else:
            lasso = lasso_by_leave_one_out(problem)
            fit = (
                PenaltyPath.lasso(problem)
                .influence(lasso.lam[0], lasso.points)
                .left_out()
            )
        family = regression.family.tuned(
            regression.sample, problem.offset + problem.scale * fit
        )
        regression = regression.under(family)
        if np.allclose([*before.values()], [*family.state.values()], 1e-8, 0):
            break
    return regression
