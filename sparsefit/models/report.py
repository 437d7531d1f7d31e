"""From a selection to the record of a result, with its notes and warnings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsefit._record import Record
from sparsefit.criteria.information import most_df
from sparsefit.criteria.noise import Noise, has_spare_rows
from sparsefit.engine.least_squares import LeastSquares
from sparsefit.engine.likelihood import Likelihood
from sparsefit.engine.problem import Points
from sparsefit.formula.coefficients import Coefficients
from sparsefit.models.selection import Selection
from sparsefit.models.setting import Setting

# Counts are called overdispersed past this ratio, and this many standard errors.
OVERDISPERSED, SIGNIFICANT = 1.5, 4.0


def report(
    setting: Setting,
    noise: Noise,
    selection: Selection,
    *,
    model: str,
    options: dict[str, Any],
    title: str,
    s: float | None = None,
    columns: dict[str, Any] | None = None,
    notes: tuple[str, ...] = (),
) -> tuple[Record, Coefficients]:
    """The record of a linear model's fit, and the coefficients of its candidates."""
    found, row, problem = selection.found, selection.row, setting.problem
    fits = setting.coefficients(found.points)
    path = {"lam": found.lam}
    if len(np.unique(found.nu)) > 1:
        path["nu"] = found.nu
    path |= {
        "n_selected": fits.terms(setting.sample)[1].sum(axis=1),
        "df": found.df,
        "deviance": found.points.deviance,
        **(columns or {}),
        "criterion": selection.values,
        "chosen": np.arange(len(found)) == row,
    }
    warnings = [*unconverged(found.points), *misfits(setting, selection.fit.points)]
    if not selection.folds_converged:
        warnings.append("Some fits inside the cross-validation did not converge.")
    warnings += overdispersion(setting, selection.fit.points)
    rule = f"{selection.rule}, over {len(found):,} candidates"
    if len(found) == 1:
        given = options["lam"] is not None
        rule = (
            f"none: lam was given, and {selection.rule} is shown"
            if given
            else selection.rule
        )
    if np.isfinite(selection.values[row]):
        rule += f" (criterion {selection.values[row]:.6g})"
    record = Record(
        model=model,
        options=options,
        title=title,
        rule=rule,
        path=path,
        df=float(found.df[row]),
        lam=float(found.lam[row]),
        sigma=noise.sigma if problem.null_deviance or noise.known else 0.0,
        sigma_source=noise.source,
        deviance=float(found.points.deviance[row]),
        null_deviance=problem.null_deviance,
        converged=bool(found.points.converged.all()) and selection.folds_converged,
        family=setting.family,
        nu=float(found.nu[row]) if "nu" in options else None,
        s=s,
        notes=(*notes, *_remarks(setting, selection), *setting.design.notes),
        warnings=tuple(warnings),
    )
    return record, fits


def unconverged(points: Points) -> Iterator[str]:
    if failed := np.count_nonzero(~points.converged):
        yield (
            f"{failed:,} of {len(points):,} fits did not converge. Try larger values "
            "of lam, or remove nearly collinear columns."
        )


def misfits(setting: Setting, fit: Points) -> Iterator[str]:
    """Warn if the likelihood of the fit's columns has no finite maximum."""
    problem, name = setting.problem, setting.sample.spec.response
    if not isinstance(problem, Likelihood):
        return
    binary = setting.family == "binomial"
    if not problem.y.any() or (binary and problem.y.min() == 1):
        yield (
            f"{name} is {problem.y[0]:g} in every row, so there is nothing to explain. "
            "The estimates are finite only because the fit was stopped."
        )
        return
    if not binary and problem.y.all():
        return
    fit = problem.trim(fit)
    if len(fit.support) >= problem.nobs or problem.diverges(fit):
        what = "classes" if binary else "zero counts from the others"
        yield (
            f"The selected terms separate the {what} of {name}, wholly or in part. The "
            "estimates are finite, but their size comes from the penalty or from "
            "stopping the fit, and not from the data."
        )


def overdispersion(setting: Setting, fit: Points) -> list[str]:
    """Judge by the chosen fit, then by larger ones, lest bias pass for dispersion."""
    problem = setting.problem
    # Single trials cannot show a dispersion, and proportions can.
    proportions = setting.family == "binomial" and (setting.sample.y % 1).any()
    if not (proportions or setting.family == "poisson"):
        return []
    assert isinstance(problem, Likelihood)
    fit = problem.trim(fit)
    if len(fit.support) >= problem.nobs:  # no residuals are left to judge by
        return []
    theta, ratio = fit.dense(0, problem.width), 1.0
    widest = np.arange(problem.width) if has_spare_rows(problem) else fit.support
    for columns in (None, widest):
        if columns is not None:
            theta = problem.maximise(columns, theta).theta
        dof = max(problem.nobs - np.count_nonzero(theta), 1)
        ratio = problem.pearson(theta) / dof
        if ratio < max(OVERDISPERSED, 1 + SIGNIFICANT * np.sqrt(2 / dof)):
            return []
    what, remedy = "counts", "Use family='quasipoisson'."
    if proportions:
        what, remedy = "proportions", "Divide the weights by that ratio."
    return [
        f"The {what} look overdispersed: Pearson's chi-square is {ratio:.3g} times its "
        f"degrees of freedom, which lets false terms in. {remedy}"
    ]


def _remarks(setting: Setting, selection: Selection) -> Iterator[str]:
    problem, fit = setting.problem, selection.fit
    if isinstance(problem, LeastSquares):
        if not problem.null_deviance:
            yield "The response is constant, or is fitted exactly without selection."
        elif fit.points.deviance[0] < 1e-13 * problem.null_deviance:
            yield "The response is fitted exactly, so sigma is only rounding error."
    if len(selection.found) > 1 and 0.9 < fit.df[0] / most_df(problem) <= 1:
        yield (
            "The choice is near the cap of half the rows on the degrees of freedom. "
            "The truth may not be sparse enough for so few rows."
        )
