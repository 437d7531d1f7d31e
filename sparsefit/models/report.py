"""From a selection to the record of a result, with its notes and warnings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsefit._record import Record
from sparsefit.criteria.base import Selection
from sparsefit.criteria.noise import Noise
from sparsefit.families.regression import Regression
from sparsefit.formula.coefficients import Coefficients
from sparsefit.models.diagnostics import misfits, overdispersion, unconverged


def report(
    regression: Regression,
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
    found, row, problem = selection.found, selection.row, regression.problem
    fits = regression.coefficients(found.points)
    table = {"lam": found.lam}
    if (found.shape != found.shape[0]).any():
        table["nu" if "nu" in options else "l1_ratio"] = found.shape
    table |= {
        "n_selected": fits.terms(regression.sample)[1].sum(axis=1),
        "df": found.df,
        "deviance": found.points.deviance,
        **(columns or {}),
        "criterion": selection.values,
        **({} if selection.errors is None else {"se": selection.errors}),
        "chosen": np.arange(len(found)) == row,
    }
    warnings = [*unconverged(found.points), *misfits(regression, selection.fit.points)]
    if not selection.folds_converged:
        warnings.append("Some fits inside the cross-validation did not converge.")
    warnings += overdispersion(regression, selection.fit.points)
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
    shape = float(found.shape[row])
    record = Record(
        model=model,
        options=options,
        title=title,
        rule=rule,
        path=table,
        df=float(found.df[row]),
        lam=float(found.lam[row]),
        sigma=noise.sigma if problem.null_deviance or noise.known else 0.0,
        sigma_source=noise.source,
        deviance=float(found.points.deviance[row]),
        null_deviance=problem.null_deviance,
        converged=bool(found.points.converged.all()) and selection.folds_converged,
        family=regression.family.name,
        family_state=regression.family.state,
        nu=shape if "nu" in options else None,
        s=s,
        l1_ratio=shape if "l1_ratio" in options else None,
        notes=(
            *notes,
            *_remarks(regression, selection, options),
            *regression.design.notes,
        ),
        warnings=tuple(warnings),
    )
    return record, fits


def _remarks(
    regression: Regression, selection: Selection, options: dict[str, Any]
) -> Iterator[str]:
    problem, fit = regression.problem, selection.fit
    if problem.quadratic:
        if not problem.null_deviance:
            yield "The response is constant, or is fitted exactly without selection."
        elif fit.points.deviance[0] < 1e-13 * problem.null_deviance:
            yield "The response is fitted exactly, so sigma is only rounding error."
    if (
        len(selection.found) > 1
        and "l1_ratio" not in options
        and 0.9 < fit.df[0] / problem.most_df() <= 1
    ):
        yield (
            "The choice is near the cap of half the rows on the degrees of freedom. "
            "The truth may not be sparse enough for so few rows."
        )
