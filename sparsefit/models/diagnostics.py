"""Signs that a fit should not be taken at face value, as sentences for warnings."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sparsefit.criteria.noise import has_spare_rows
from sparsefit.engine.problem import Points
from sparsefit.families import Family
from sparsefit.families.regression import Regression
from sparsefit.formula import Sample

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
    problem = regression.problem

    def diverges() -> bool:
        used = problem.trim(fit)
        return len(
            used.support
        ) >= problem.capacity * regression.outputs or problem.diverges(used)

    return separation(regression.sample, regression.family, diverges)


def separation(
    sample: Sample, family: Family, diverges: Callable[[], bool]
) -> Iterator[str]:
    y, name = sample.y, sample.spec.response
    extreme = family.on_boundary(y)
    if extreme.all() and not np.ptp(y) and sample.times is None:
        yield (
            f"{name} is {y[0]:g} in every row, so there is nothing to explain. The "
            "estimates are finite only because the fit was stopped."
        )
    elif extreme.any() and diverges():
        yield (
            f"The selected terms separate the {family.separated} of {name}, wholly "
            "or in part. The estimates are finite, but their size comes from the "
            "penalty or from stopping the fit, and not from the data."
        )


def overdispersion(regression: Regression, fit: Points) -> Iterator[str]:
    """Judge by the chosen fit, then by larger ones, lest bias pass for dispersion."""
    problem = regression.problem

    def judge(point: Points) -> tuple[float, float]:
        return problem.pearson(point), problem.nobs - int(np.count_nonzero(point.theta))

    def statistics() -> Iterator[tuple[float, float]]:
        used = problem.trim(fit)
        if len(used.support) >= problem.nobs:  # no residuals are left to judge by
            yield 0, 0
        yield judge(used)
        spare = has_spare_rows(problem)
        yield judge(problem.full_fit if spare else problem.unpenalised(used.support))

    return excess_dispersion(regression.sample, regression.family, statistics())


def excess_dispersion(
    sample: Sample, family: Family, statistics: Iterable[tuple[float, float]]
) -> Iterator[str]:
    """Warn if every one of some Pearson chi-squares is too large for its df."""
    if (advice := family.overdispersion(sample.y)) is None:
        return
    for pearson, freedom in statistics:
        dof = max(freedom, 1)
        ratio = pearson / dof
        if ratio < max(OVERDISPERSED, 1 + SIGNIFICANT * np.sqrt(2 / dof)):
            return
    yield (
        f"The {advice[0]} look overdispersed: Pearson's chi-square is {ratio:.3g} "
        f"times its degrees of freedom, which lets false terms in. {advice[1]}"
    )
