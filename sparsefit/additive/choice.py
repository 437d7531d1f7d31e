"""Which fit `sramlet` returns: the penalty by its rule, and then the second stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import Workers
from sparsefit.additive.backfit import second_stage
from sparsefit.additive.dictionary import Dictionary
from sparsefit.additive.qut import Null, solve_amlet, universal_penalty
from sparsefit.additive.relaxation import Fit, Objective, Relaxation, emptying_lam
from sparsefit.additive.risk import Candidate, Choice, minimise_risk
from sparsefit.additive.tails import Evidence, Law

PENALISED, SECOND_STAGE = "penalised", "second stage"
HEAVY_TAILS = ", raised for heavy tails"


@dataclass(frozen=True)
class Options:
    """The arguments of `sramlet` that decide its fit."""

    select: str
    lam: Floats | None
    alpha: float
    qut: str
    basis: tuple[str, ...]
    refit: bool
    loss: str
    sigma: float | None
    random_state: int

    def lam_unit(self, scale: float) -> float:
        """What lam is multiplied by when the response is multiplied by `scale`."""
        return scale if self.loss == "squared" else 1.0

    def for_scaled(self, scale: float) -> "Options":
        """The same options for the response divided by `scale`."""
        lam = None if self.lam is None else self.lam / self.lam_unit(scale)
        return replace(self, lam=lam, sigma=self.sigma and self.sigma / scale)


def choose(
    dictionary: Dictionary,
    y: Floats,
    options: Options,
    rows: Callable[[], Indices],
    workers: Workers,
) -> Choice:
    """Fit a response whose norm is about 1. `rows` is as in `Null`."""
    used = dictionary.blocks_in_use("linear" in options.basis)
    root, robust = options.loss != "squared", options.loss == "huber"

    def universal(root: bool) -> tuple[Objective, str]:
        null = Null(root, robust, options.random_state, rows, workers)
        simulate = options.qut == "mc" and options.lam is None
        return universal_penalty(dictionary, used, options.alpha, null, simulate)

    if options.select == "qut":
        return _threshold(dictionary, y, options, universal)
    rival = None
    if options.refit:
        rival = _rival(dictionary, y, universal(True)[0], options)
    loss = Objective(1, np.empty(0), root, robust)
    sure = options.select == "sure"
    return minimise_risk(
        dictionary, y, used, loss, options.lam, sure, options.sigma, rival, workers
    )


def _threshold(
    dictionary: Dictionary,
    y: Floats,
    options: Options,
    universal: Callable[[bool], tuple[Objective, str]],
) -> Choice:
    """The fit at QUT, or at a given lam with QUT's weights."""
    penalty, source = universal(options.loss != "squared")
    solver, sigma = Relaxation(dictionary, y), options.sigma
    if options.lam is None and not penalty.root and sigma is None:
        fit, lam, sigma = solve_amlet(solver, penalty)
    else:
        lam = penalty.lam * (sigma or 1) if options.lam is None else options.lam[0]
        fit = solver.solve(replace(penalty, lam=lam))
    if options.lam is None and fit.dfs and not penalty.robust:
        noise = dictionary.project_out(y)
        if Law(noise).heavy:
            test = penalty if penalty.root else universal(True)[0]
            evidence = Evidence(dictionary, noise, test, True)
            if not (any(map(evidence.supports, fit.dfs)) or any(evidence.openings())):
                lam = emptying_lam(dictionary, noise, penalty)
                fit = solver.solve(replace(penalty, lam=lam))
                source += HEAVY_TAILS
    candidates = [Candidate.of(fit, PENALISED, lam)]
    if options.refit:
        test = replace(penalty, lam=lam)
        if not penalty.root:  # a threshold that did not follow sigma would add nothing
            known = options.lam is not None
            test = test.as_root(fit.residual) if known else universal(True)[0]
        fit, sigma = second_stage(dictionary, y, fit, test), options.sigma
        candidates.append(Candidate.of(fit, SECOND_STAGE, lam))
    errors = np.array([each.error(y.size, None) for each in candidates])
    weights = np.eye(len(candidates))[-1]
    return Choice(fit, sigma or fit.sigma, candidates, errors, weights, source)


def _rival(
    dictionary: Dictionary, y: Floats, penalty: Objective, options: Options
) -> tuple[Fit, Candidate] | None:
    """The default fit, which wins where few terms matter.

    Given a grid, it moves up to the next lam in it, and does not compete if none is.
    """
    solver = Relaxation(dictionary, y)
    fit = solver.solve(penalty)
    squared = options.loss == "squared"
    lam = penalty.threshold(fit.residual) if squared else penalty.lam
    if options.lam is not None:
        above = options.lam[options.lam > lam * (1 - 1e-6)]
        if not above.size:
            return None
        lam = above.min()
        penalty = replace(penalty, lam=lam, root=not squared)
        fit = solver.solve(penalty)
    fit = second_stage(dictionary, y, fit, penalty.as_root(fit.residual))
    return fit, Candidate.of(fit, SECOND_STAGE, lam)
