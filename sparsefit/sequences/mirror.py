"""Tuning hard thresholding of a sequence by Mallows' Cp, with its mirror correction.

Equations are those of Marquis and Jansen, "Information criteria bias correction for
group selection".
"""

from sparsefit._arrays import Floats
from sparsefit.sequences.blocks import Comparison, NullLaw, SortedBlocks, table


def by_cp(sample: SortedBlocks, lams: Floats | None, corrected: bool) -> Comparison:
    """Minimise equation 13, or equation 3 without the correction."""
    lams = sample.knots() if lams is None else lams
    df = sample.sum_above(sample.widths, lams)
    if corrected:
        df += correction(sample.noise, lams)
    rss = sample.sum_below(sample.energy, lams)
    path = table(
        lam=lams,
        n_selected=sample.sum_above(sample.counts, lams),
        df=df,
        deviance=rss,
        criterion=(rss + 2 * df) / sample.widths.sum() - 1,
    )
    return Comparison.best(
        path, "mirror-corrected Cp" if corrected else "uncorrected Cp"
    )


def correction(noise: NullLaw, lams: Floats) -> Floats:
    """The degrees of freedom that selection adds: n times equation 17."""
    from scipy.special import chdtrc

    widths = noise.widths
    squares = lams[:, None] ** 2 * widths / noise.width
    gaps = chdtrc(widths + 2, squares) - chdtrc(widths, squares)
    return gaps @ (noise.counts * widths)
