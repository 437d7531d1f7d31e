"""Signs that a fit should not be taken at face value, as sentences for warnings."""

from collections.abc import Iterator

import numpy as np

from sparsefit.criteria.noise import has_spare_rows
from sparsefit.engine.problem import Points
from sparsefit.families.regression import Regression

# Counts are called overdispersed past this ratio, and this many standard errors.
OVERDISPERSED, SIGNIFICANT = 1.5, 4.0


def unconverged(points: Points) -> Iterator[str]:
    if failed := np.count_nonzero(~points.converged):
        yield (
            f"{failed:,} of {len(points):,} fits did not converge. Try larger values "
            "of lam, or remove nearly collinear columns."
        )


def misfits(regression: Regression, fit: Points) -> Iterator[str]:
    """Warn if the likelihood of the fit's columns has no finite maximum."""
    problem, family, y = regression.problem, regression.family, regression.sample.y
    name, extreme = regression.sample.spec.response, family.on_boundary(y)
    if extreme.all() and not np.ptp(y):
        yield (
            f"{name} is {y[0]:g} in every row, so there is nothing to explain. The "
            "estimates are finite only because the fit was stopped."
        )
    elif extreme.any():
        fit = problem.trim(fit)
        if len(fit.support) >= problem.nobs or problem.diverges(fit):
            yield (
                f"The selected terms separate the {family.separated} of {name}, wholly "
                "or in part. The estimates are finite, but their size comes from the "
                "penalty or from stopping the fit, and not from the data."
            )


def overdispersion(regression: Regression, fit: Points) -> Iterator[str]:
    """Judge by the chosen fit, then by larger ones, lest bias pass for dispersion."""
    problem = regression.problem
    if (advice := regression.family.overdispersion(regression.sample.y)) is None:
        return
    fit = problem.trim(fit)
    if len(fit.support) >= problem.nobs:  # no residuals are left to judge by
        return
    widest = np.arange(problem.width) if has_spare_rows(problem) else fit.support
    for columns in (None, widest):
        fit = fit if columns is None else problem.unpenalised(columns)
        dof = max(problem.nobs - int(np.count_nonzero(fit.theta)), 1)
        ratio = problem.pearson(fit) / dof
        if ratio < max(OVERDISPERSED, 1 + SIGNIFICANT * np.sqrt(2 / dof)):
            return
    yield (
        f"The {advice[0]} look overdispersed: Pearson's chi-square is {ratio:.3g} "
        f"times its degrees of freedom, which lets false terms in. {advice[1]}"
    )
