"""What `sramlet` records of a fit: its path, and the words of its summary."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._record import Record
from sparsefit._wording import listed
from sparsefit.additive.choice import HEAVY_TAILS, SECOND_STAGE, Options
from sparsefit.additive.dictionary import Dictionary
from sparsefit.additive.relaxation import Fit
from sparsefit.additive.risk import Choice
from sparsefit.formula import Sample

TITLES = {
    "sqrt": "Sparse additive model (SRAMlet)",
    "squared": "Sparse additive model (AMlet)",
    "huber": "Robust sparse additive model (SRAMlet)",
}


def describe(
    sample: Sample,
    dictionary: Dictionary,
    options: Options,
    choice: Choice,
    scale: float,
    y: Floats,
    residual: Floats,
) -> Record:
    """`choice` is for `y` over `scale`, and `residual` is in the units of `y`."""
    candidates, best = choice.candidates, int(np.argmax(choice.weights))
    with np.errstate(over="ignore"):
        square = np.float64(scale) ** 2
        null = dictionary.project_out(y - y[0] * sample.spec.intercept)
        deviances = np.square([residual, null]).sum(axis=1)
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
        rule=_name_rule(options, choice),
        path=path,
        df=float(choice.fit.df),
        lam=float(path["lam"][best]),
        sigma=options.sigma or scale * choice.sigma,
        sigma_source=_name_sigma(options),
        deviance=float(deviances[0]),
        null_deviance=float(deviances[1]),
        converged=choice.fit.converged,
        notes=tuple(_notes(sample, dictionary, options, choice)),
        warnings=tuple(_warnings(options, choice)),
    )


def _name_rule(options: Options, choice: Choice) -> str:
    if options.select != "qut":
        count = np.count_nonzero(choice.weights)
        averaged = f", averaging the best {count} fits" if count > 1 else ""
        return options.select.upper() + averaged
    rule = f"QUT at alpha = {options.alpha:g} ({choice.qut_source})"
    if options.lam is not None:
        rule = "lam as given"
    return f"{rule}, then the second stage" if options.refit else rule


def _name_sigma(options: Options) -> str:
    if options.sigma is not None:
        return "as given"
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
        yield "QUT aims at selection. To aim at prediction, use select='gcv'."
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
    if choice.qut_source.endswith(HEAVY_TAILS):
        yield (
            "The response has heavy tails, and no term does more than follow a few "
            "extreme rows. Compare loss='huber'."
        )
    if options.select == "qut" and (spikes := _spikes(choice.fit)):
        names = listed([sample.spec.terms[term] for term in spikes])
        advice = "" if options.loss == "huber" else " Compare loss='huber'."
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
