"""What `sramlet` records of a fit: its path, and the words of its summary."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np

from sparsefit._record import Record
from sparsefit._wording import listed
from sparsefit.additive.backfit import Target
from sparsefit.additive.choice import HEAVY_TAILS, SECOND_STAGE, Options
from sparsefit.additive.dictionary import Dictionary
from sparsefit.additive.relaxation import Fit
from sparsefit.additive.risk import Choice
from sparsefit.additive.scoring import LikelihoodTarget
from sparsefit.families import Family, find_family
from sparsefit.formula import Sample
from sparsefit.models.diagnostics import excess_dispersion, separation

MOST_BACKFITTED = 50  # columns, for a verdict on the dispersion from all of them
TITLES = {
    "sqrt": "Sparse additive model (SRAMlet)",
    "squared": "Sparse additive model (AMlet)",
    "huber": "Robust sparse additive model (SRAMlet)",
}


def describe(
    sample: Sample, target: Target, options: Options, choice: Choice
) -> Record:
    candidates, best = choice.candidates, int(np.argmax(choice.weights))
    family, scale, fit = find_family(options.family), target.scale, choice.fit
    sigma, warnings = scale * choice.sigma, list(_warnings(options, choice))
    if isinstance(target, LikelihoodTarget):
        pearson = target.local(fit).pearson
        sigma = math.sqrt(pearson @ pearson / max(fit.freedom, 1))
        warnings += separation(sample, family, partial(target.diverges, fit))
        warnings += excess_dispersion(sample, family, _chi_squares(target, fit))
    with np.errstate(over="ignore"):
        square = np.float64(scale) ** 2
        deviance, null_deviance = _deviances(sample, target, fit)
    kept = set(np.flatnonzero(sample.kept).tolist())
    path = {
        "lam": options.lam_unit(scale) * np.array([each.lam for each in candidates]),
        "n_selected": np.array([len(kept.union(each.norms)) for each in candidates]),
        "df": np.array([each.df for each in candidates], float),
        "deviance": square * np.array([each.rss for each in candidates]),
        "criterion": square * choice.criteria,
        "chosen": np.arange(len(candidates)) == best,
        "stage": [each.stage for each in candidates],
        "weight": choice.weights,
    }
    return Record(
        model="sramlet",
        options=asdict(options),
        title=f"{TITLES[options.loss]}: {', '.join(options.basis)}",
        rule=_name_rule(options, family, choice),
        path=path,
        df=float(choice.fit.df),
        lam=float(path["lam"][best]),
        sigma=1.0 if family.known_dispersion else options.sigma or sigma,
        sigma_source=_name_sigma(options, family),
        deviance=deviance,
        null_deviance=null_deviance,
        family=family.name,
        converged=choice.fit.converged,
        notes=tuple(_notes(sample, target.dictionary, options, choice)),
        warnings=tuple(warnings),
    )


def _deviances(sample: Sample, target: Target, fit: Fit) -> tuple[float, float]:
    """Those of the fit, and of the intercept and the kept terms alone."""
    if isinstance(target, LikelihoodTarget):
        return target.local(fit).deviance, target.null.deviance
    y = sample.y if sample.offset is None else sample.y - sample.offset
    y = target.roots * (y - target.start)  # A robust target's own is clipped.
    residual, null = y - target.scale * fit.total(), target.dictionary.project_out(y)
    return float(residual @ residual), float(null @ null)


def _chi_squares(target: LikelihoodTarget, fit: Fit) -> Iterator[tuple[float, float]]:
    """Pearson's, with its df. A backfit's follows, lest bias pass for dispersion."""
    pearson = target.local(fit).pearson
    yield float(pearson @ pearson), fit.freedom
    sizes = target.dictionary.sizes
    few = len(target.dictionary.lines) <= min(pearson.size / 20, MOST_BACKFITTED)
    terms = np.flatnonzero(sizes.any(axis=1)).tolist() if few else list(fit.dfs)
    fit = target.backfit(terms, robust=False)
    yield target.scale**2 * float(fit.residual @ fit.residual), fit.freedom


def _name_rule(options: Options, family: Family, choice: Choice) -> str:
    if options.select != "qut":
        count = np.count_nonzero(choice.weights)
        averaged = f", averaging the best {count} fits" if count > 1 else ""
        return (options.select.upper() if family.least_squares else "SURE") + averaged
    rule = f"QUT at alpha = {options.alpha:g} ({choice.qut_source})"
    if options.lam is not None:
        rule = "lam as given"
    return f"{rule}, then the second stage" if options.refit else rule


def _name_sigma(options: Options, family: Family) -> str:
    if options.sigma is not None:
        return "as given"
    if not family.least_squares:
        known = family.known_dispersion
        return "fixed by the family" if known else "from Pearson's residuals"
    if options.select == "sure":
        return "from the residuals of GCV's choice"
    amlet = (options.select, options.loss) == ("qut", "squared") and options.lam is None
    if amlet and not options.refit:
        return "the residuals' MAD"
    return "from the residuals" + ", outliers aside" * (options.loss == "huber")


def _notes(
    sample: Sample, dictionary: Dictionary, options: Options, choice: Choice
) -> Iterator[str]:
    if options.select == "qut":
        yield "QUT aims at selection. To predict, use autofit, or select='gcv'."
    else:
        yield (
            f"select={options.select!r} aims at prediction, and lets in terms that do "
            "not matter. To aim at selection, use QUT, the default."
        )
    if not sample.spec.intercept:
        yield (
            "Without an intercept, lines pass through zero, and the curves around them "
            "have mean zero."
        )
    if options.loss == "huber" and (outliers := np.count_nonzero(choice.fit.outliers)):
        yield f"Rows with their influence cut as outliers: {outliers:,}."
    squares = find_family(options.family).least_squares
    advice = " Compare loss='huber'." * (squares and options.loss != "huber")
    if choice.qut_source.endswith(HEAVY_TAILS):
        yield f"No term does more than follow a few extreme rows.{advice}"
    if squares and options.select == "qut" and (spikes := _spikes(choice.fit)):
        names = listed([sample.spec.terms[term] for term in spikes])
        yield f"Resting on a few rows, which may be outliers in y: {names}.{advice}"
    idle = np.flatnonzero(~dictionary.sizes.any(axis=1) & ~sample.kept)
    if idle.size:
        names = listed([sample.spec.terms[term] for term in idle])
        yield f"Left out as constant or as duplicates: {names}."
    if options.select != "qut" and options.lam is not None:
        tried = {each.lam for each in choice.candidates if each.stage != SECOND_STAGE}
        if len(tried) < np.unique(options.lam).size:
            yield "The grid was cut short where df exceeded half the rows."


def _spikes(fit: Fit) -> list[int]:
    """The terms whose curves have half of their variance in 1% of the rows.

    One wild value of y selects any covariate, by the finest wavelet around it.
    """
    few = max(fit.residual.size // 100, 2)
    if fit.residual.size < 20 * few:
        return []
    squares = {term: np.sort(fit.part(term) ** 2) for term in sorted(fit.curves)}
    return [
        term for term, each in squares.items() if 2 * each[-few:].sum() > each.sum()
    ]


def _warnings(options: Options, choice: Choice) -> Iterator[str]:
    if not choice.fit.converged:
        yield (
            "The fit did not converge. If you gave lam, it may be so small that the "
            "terms fit y exactly: raise it."
        )
    elif choice.fit.freedom < 1 and options.lam is not None:
        yield "The fit passes through every row, so sigma means nothing. Raise lam."
