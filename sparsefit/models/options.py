"""The options that the formula functions share, and the steps that obey them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sparsefit._arrays import Floats
from sparsefit._options import check_grid, check_seed, check_sigma, refuse_unused
from sparsefit._runtime import Workers, warn
from sparsefit._threads import crew
from sparsefit.criteria.base import Criterion
from sparsefit.criteria.cv import (
    CrossValidation,
    Paths,
    Split,
    divide,
    plain_folds,
)
from sparsefit.criteria.information import CRITERIA
from sparsefit.families import FAMILIES, Family, find_family, guess_family
from sparsefit.families.base import weights_of
from sparsefit.families.regression import Regression
from sparsefit.formula import Sample, build_sample
from sparsefit.partitions.fitting import PartitionedFit
from sparsefit.tables.table import is_dask

# The arguments that say which rows and terms there are.
READING = "formula", "data", "groups", "keep", "weights", "offset", "missing"
BY_FOLDS = "cv", "cv1se"


def read(
    arguments: dict[str, Any], guess: bool = False
) -> tuple[Sample, dict[str, Any]]:
    """The sample that a formula function's arguments describe, and the others.

    With `guess`, the family may be "auto".
    """
    options = dict(arguments)
    given = options.get("family", "gaussian")
    family = None if guess and given == "auto" else find_family(given)
    reading = {name: options.pop(name) for name in READING if name in options}
    kinds = (
        {each.kind for each in FAMILIES.values()} if family is None else {family.kind}
    )
    sample = build_sample(**reading, kinds=kinds)
    family = family or guess_family(sample)
    if "family" in options:
        options["family"] = family.name
    return _remarked(sample, family, sample), options


def _remarked(sample: Sample, family: Family, examples: Sample) -> Sample:
    """Point out weights, or `examples` of a response, that seem out of place."""
    if (
        family.known_dispersion
        and (total := weights_of(sample).sum()) < sample.nobs / 2
    ):
        warn(
            f"With family={family.name!r} the weights count trials, and these add up "
            f"to only {total:.3g} for {sample.nobs:,} rows, so little will be "
            "selected. If they are relative weights, divide them by their mean."
        )
    if family.least_squares and guess_family(examples).takes_levels:
        note = (
            f"{sample.spec.response} is 0 or 1 in every row, and was fitted by least "
            "squares. For probabilities, use family='binomial'."
        )
        sample = replace(sample, notes=(*sample.notes, note))
    return sample


def run(
    core: Callable[..., Any],
    arguments: dict[str, Any],
    guess: bool = False,
    in_passes: bool = True,
) -> Any:
    """Call a model's registered core with a formula function's arguments.

    Unless it can work `in_passes`, a Dask DataFrame is refused.
    """
    if is_dask(arguments["data"]) and in_passes:
        return _run_in_passes(core, arguments)._announce()
    arguments = dict(arguments)
    workers = Workers(arguments.pop("n_jobs"), arguments.pop("progress"))
    with crew(workers.threads):
        sample, options = read(arguments, guess)
        return core(sample, workers=workers, **options)._announce()


def read_in_passes(
    arguments: dict[str, Any],
) -> tuple[PartitionedFit, Sample, dict[str, Any]]:
    """What `read` is for a Dask DataFrame, with the fit that makes its passes."""
    options = dict(arguments)
    family = find_family(options["family"])
    options["family"] = family.name
    workers = Workers(options.pop("n_jobs", None), options.pop("progress", None))
    reading = {name: options.pop(name) for name in READING if name in options}
    fit = PartitionedFit(family, workers, options.get("cv"), **reading)
    return fit, _remarked(fit.sample, family, fit.examples), options


def _run_in_passes(core: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    passes, sample, options = read_in_passes(arguments)
    # The core stays in this thread, where its questions are gathered.
    workers = Workers(1, arguments["progress"])
    fit = passes.inquiry.replay(lambda: core(sample, workers=workers, **options))
    record, (notes, warnings) = fit._record, passes.remarks()
    record = replace(
        record,
        notes=record.notes + notes,
        warnings=record.warnings + warnings,
        converged=record.converged and not warnings,
    )
    outline = passes.outline(sample, fit._fit, record)
    return type(fit)(outline, record, **fit._pack())


@dataclass(frozen=True)
class Tuning:
    """The checked options that all the linear models have."""

    family: str
    select: str
    lam: Floats | None
    sigma: float | None
    cv: int | list[Split] | None
    random_state: int

    @classmethod
    def checked(
        cls,
        sample: Sample,
        family: str,
        select: str,
        lam: Any,
        sigma: Any,
        cv: Any,
        random_state: Any,
    ) -> "Tuning":
        if find_family(family).known_dispersion:
            refuse_unused(f"with family={family!r}, whose dispersion is 1", sigma=sigma)
        if select not in BY_FOLDS:
            refuse_unused("unless select='cv' or 'cv1se'", cv=cv)
        return cls(
            family,
            select,
            check_grid("lam", lam, 0),
            check_sigma(sigma),
            plain_folds(cv, sample, find_family(family))
            if select in BY_FOLDS
            else None,
            check_seed(random_state),
        )

    def criterion(
        self, regression: Regression, sigma: float, paths_of: Paths, workers: Workers
    ) -> Criterion:
        """The criterion that `select` names. `paths_of` gives a fold's paths."""
        if self.cv is None:
            return CRITERIA[self.select](regression.problem, sigma)
        folds = divide(self.cv, regression, self.random_state)
        return CrossValidation(
            regression, sigma, folds, paths_of, workers, self.select == "cv1se"
        )
