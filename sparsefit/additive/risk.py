"""GCV and SURE for an additive model: search a few paths and average their best fits.

The lasso's one penalty suits either rough curves or many collinear lines, so the paths
differ in what a wavelet costs beside a line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsefit._arrays import Floats, Mask
from sparsefit._runtime import Workers
from sparsefit.additive.backfit import Target
from sparsefit.additive.dictionary import LINEAR, Dictionary
from sparsefit.additive.relaxation import (
    Fit,
    Objective,
    Relaxation,
    emptying_lam,
    null_residual,
)

WAVELET_COSTS = {"equal costs": 1.0, "dear wavelets": 4.0, "lines only": np.inf}
STEP = 0.8
LEAST_THRESHOLD = 1e-6  # relative to the response's norm
PATH_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """What is kept of each fit: `norms` are those of its terms' parts."""

    stage: str
    lam: float
    df: float
    rss: float
    freedom: float
    norms: dict[int, float]
    converged: bool

    @classmethod
    def of(cls, fit: Fit, stage: str, lam: float) -> "Candidate":
        norms = {term: float(np.linalg.norm(fit.part(term))) for term in fit.dfs}
        return cls(stage, lam, fit.df, fit.rss, fit.freedom, norms, fit.converged)

    def error(self, rows: int, sigma: float | None) -> float:
        """The squared error on a new response: by GCV, or given sigma by SURE."""
        if sigma is None:
            return rows * self.rss / self.freedom**2 if self.freedom > 0 else np.inf
        return (self.rss + 2 * sigma**2 * self.df) / rows


@dataclass(frozen=True, eq=False)
class Choice:
    """A fit, as the average of the `candidates` with these `weights`."""

    fit: Fit
    sigma: float
    candidates: list[Candidate]
    criteria: Floats
    weights: Floats
    qut_source: str = ""


def minimise_risk(
    target: Target,
    used: Mask,
    loss: Objective,
    grid: Floats | None,
    sure: bool,
    sigma: float | None,
    rival: tuple[Fit, Candidate] | None,
    workers: Workers,
) -> Choice:
    """Average each path's best fit, and a `rival`, with weights a power of the error.

    `loss` gives the kind of loss only. SURE without `sigma` takes that of GCV's choice.
    """
    rows = target.y.size
    solvers, paths = [], []
    for stage, weights in _weightings(target.dictionary, used):
        solver, penalty = target.solver(), replace(loss, weights=weights)
        if path := _search(solver, penalty, stage, grid, sigma, workers):
            paths.append(path)
            solvers.append(solver)
    if not (paths or rival):
        raise ValueError(
            "Every lam gives more degrees of freedom than half the rows, where GCV and "
            "SURE are unreliable. Raise lam, or leave it out."
        )
    candidates = [each for path in paths for each, _ in path]
    candidates += [rival[1]] if rival else []
    firsts = np.cumsum([0, *map(len, paths)]).tolist()

    def finalists(sigma: float | None) -> dict[int, Fit]:
        # The df of a fit at PATH_TOLERANCE turns on rounding, so each is measured anew.
        fits = {}
        for solver, path, first in zip(solvers, paths, firsts, strict=False):
            place = int(np.argmin([each.error(rows, sigma) for each, _ in path]))
            rough, penalty = path[place]
            fits[first + place] = fit = solver.solve(penalty)
            candidates[first + place] = Candidate.of(fit, rough.stage, rough.lam)
        return fits | ({firsts[-1]: rival[0]} if rival else {})

    if sure and sigma is None:
        leaders = [candidates[place] for place in finalists(None)]
        best = min(leaders, key=lambda each: each.error(rows, None))
        sigma = float(np.sqrt(best.rss / max(best.freedom, 1)))
    chosen = finalists(sigma)
    places, fits = list(chosen), list(chosen.values())
    errors = np.array([each.error(rows, sigma) for each in candidates])
    bounded = np.clip(errors[places], 1e-100, 1e100)
    # The errors' relative noise falls like 1/sqrt(n), so their differences count more.
    shares = (bounded.min() / bounded) ** (np.sqrt(rows) / 3)
    # A fit far behind the best would add its terms, and nothing to the prediction.
    shares[shares < 0.05] = 0
    shares /= shares.sum()
    weights = np.zeros(len(candidates))
    weights[places] = shares
    fit = _average(fits, shares)
    converged = fit.converged and all(each.converged for each in candidates)
    criteria = errors if sigma is None else errors - sigma**2
    if sigma is None:
        sigma = float(np.sqrt(shares @ [each.sigma**2 for each in fits]))
    return Choice(
        replace(fit, converged=converged), sigma, candidates, criteria, weights
    )


def _weightings(dictionary: Dictionary, used: Mask) -> Iterator[tuple[str, Floats]]:
    """A line costs 1, and a group the root of its rank."""
    mixed = used[:, 1:].any() and (used[:, LINEAR] & dictionary.curved).any()
    for stage, cost in WAVELET_COSTS.items():
        weights = np.full(used.shape, cost)
        weights[:, LINEAR] = np.sqrt(dictionary.sizes[:, LINEAR])
        yield stage, np.where(used, weights, np.inf)
        if not mixed:
            return


def _search(
    solver: Relaxation,
    loss: Objective,
    stage: str,
    grid: Floats | None,
    sigma: float | None,
    workers: Workers,
) -> list[tuple[Candidate, Objective]]:
    """The fits on a path while df is at most n/2, and the error has not turned up."""
    rows = solver.dictionary.rows
    ladder = _descend(solver, loss)
    penalties = ladder if grid is None else _follow(solver, loss, ladder, grid)
    path: list[tuple[Candidate, Objective]] = []
    least, least_df = np.inf, 0.0
    for penalty in workers.track(penalties, stage):
        fit = solver.solve(penalty, PATH_TOLERANCE)
        if _saturated(fit):
            break
        path.append((Candidate.of(fit, stage, _lam(penalty, fit, loss)), penalty))
        error = path[-1][0].error(rows, sigma)
        least, least_df = min((least, least_df), (error, fit.df))
        past = error > least * (1 + 50 / rows) or fit.df > 2 * least_df + 200
        if grid is None and past:
            break
    return path


def _saturated(fit: Fit) -> bool:
    return bool(fit.dfs) and fit.df > fit.residual.size / 2


def _lam(penalty: Objective, fit: Fit, loss: Objective) -> float:
    """The lam at which `loss` gives the fit that `penalty` gave."""
    return penalty.as_root(fit.residual).lam if loss.root else penalty.lam


def _follow(
    solver: Relaxation, loss: Objective, ladder: list[Objective], grid: Floats
) -> Iterator[Objective]:
    """The caller's lams, each reached by the ladder, lest one fit y exactly."""
    steps, reached = iter(ladder), np.inf
    for lam in np.unique(grid)[::-1]:
        while reached > lam and (step := next(steps, None)):
            fit = solver.solve(step, PATH_TOLERANCE)
            reached = _lam(step, fit, loss)
            if reached > lam and _saturated(fit):
                return
        yield replace(loss, lam=lam)


def _descend(solver: Relaxation, loss: Objective) -> list[Objective]:
    """Thresholds from the empty fit down.

    The squared loss has the square-root loss's path, and spaces it more evenly.
    """
    dictionary, loss = solver.dictionary, replace(loss, root=False)
    start = null_residual(dictionary, solver.residual, loss.robust)
    top = max(emptying_lam(dictionary, start, loss), LEAST_THRESHOLD)
    count = 1 + int(np.log(LEAST_THRESHOLD / top) / np.log(STEP))
    return [replace(loss, lam=top * STEP**k) for k in range(count)]


def _average(fits: Sequence[Fit], shares: Floats) -> Fit:
    def mean(name: str) -> Any:
        return sum(share * getattr(fit, name) for share, fit in members)

    def mean_by_term(name: str) -> Any:
        total: dict[int, Any] = {}
        for share, fit in members:
            for term, value in getattr(fit, name).items():
                total[term] = total.get(term, 0) + share * value
        return total

    members = [pair for pair in zip(shares, fits, strict=True) if pair[0]]
    return Fit(
        **{name: mean(name) for name in ("fixed", "outliers", "residual", "df")},
        **{name: mean_by_term(name) for name in ("lines", "curves", "dfs")},
        converged=all(fit.converged for fit in fits),
    )
