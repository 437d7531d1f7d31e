"""Which fit `sramlet` returns: the penalty by its rule, and then the second stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sparsefit._arrays import Floats, Indices
from sparsefit._runtime import Workers
from sparsefit.additive.backfit import Target
from sparsefit.additive.qut import Null, solve_amlet, universal_penalty
from sparsefit.additive.relaxation import Fit, Objective, emptying_lam
from sparsefit.additive.risk import Candidate, Choice, minimise_risk
from sparsefit.additive.scoring import LikelihoodTarget

PENALISED, SECOND_STAGE = "penalised", "second stage"
HEAVY_TAILS = ", raised for heavy tails"
MOST_ROUNDS = 6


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
    family: str = "gaussian"

    def lam_unit(self, scale: float) -> float:
        """What lam is multiplied by when the response is multiplied by `scale`."""
        return scale if self.loss == "squared" else 1.0

    def for_scaled(self, scale: float) -> "Options":
        """The same options for the response divided by `scale`."""
        lam = None if self.lam is None else self.lam / self.lam_unit(scale)
        return replace(self, lam=lam, sigma=self.sigma and self.sigma / scale)


def choose(
    target: Target, options: Options, rows: Callable[[], Indices], workers: Workers
) -> Choice:
    """`options` are for the target's scale, and `rows` is as in `Null`."""
    dictionary = target.dictionary
    used = dictionary.blocks_in_use("linear" in options.basis)
    root, robust = options.loss != "squared", options.loss == "huber"

    @cache
    def universal(root: bool) -> tuple[Objective, str]:
        null = Null(root, robust, options.random_state, rows, workers)
        simulate = options.qut == "mc" and options.lam is None
        penalty, how = universal_penalty(
            dictionary, used, options.alpha, null, simulate
        )
        return replace(penalty, norm=target.norm), how

    if options.select == "qut":
        return _threshold(target, options, universal)
    rival = _rival(target, universal(True)[0], options) if options.refit else None
    loss = Objective(1, np.empty(0), root, robust, target.norm)
    sure, sigma = options.select == "sure", options.sigma
    if sigma is None and isinstance(target, LikelihoodTarget):
        # GCV would take the mean deviance for the dispersion, which it understates.
        if rival and options.lam is None:
            sigma = target.sigma(rival[0])
        else:
            test = universal(True)[0]
            sigma = target.sigma(
                second_stage(target, target.solver().solve(test), test)
            )
    return minimise_risk(target, used, loss, options.lam, sure, sigma, rival, workers)


def second_stage(target: Target, first: Fit, test: Objective) -> Fit:
    """Backfit the terms of `first`, until the penalty `test` drops and adds none."""
    if not first.dfs:
        return first
    terms, tried, converged = _by_strength(first), set(), first.converged
    for _ in range(MOST_ROUNDS):
        tried.add(frozenset(terms))
        terms = terms[: target.y.size // 2]
        fit = target.backfit(terms, test.robust)
        others = test.weights.copy()
        others[terms] = np.inf
        terms = target.survivors(test, fit, terms)
        for more in target.tests(replace(test, weights=others), fit).proposals():
            converged &= more.converged
            terms += [term for term in _by_strength(more) if term not in terms]
        if frozenset(terms) in tried:
            break
    return replace(fit, converged=converged)


def _by_strength(fit: Fit) -> list[int]:
    """The terms, in an order that does not depend on the formula's."""
    return sorted(fit.dfs, key=lambda term: -np.linalg.norm(fit.part(term)))


def _threshold(
    target: Target, options: Options, universal: Callable[[bool], tuple[Objective, str]]
) -> Choice:
    """The fit at QUT, or at a given lam with QUT's weights."""
    penalty, source = universal(options.loss != "squared")
    solver, sigma = target.solver(), options.sigma
    if options.lam is None and not penalty.root and sigma is None:
        fit, lam, sigma = solve_amlet(solver, penalty)
    else:
        unit = 1 if penalty.root else sigma or 1
        lam = penalty.lam * unit if options.lam is None else options.lam[0]
        fit = solver.solve(replace(penalty, lam=lam))
    if options.lam is None and _is_spurious(target, fit, universal(True)[0]):
        noise = target.dictionary.project_out(target.y)
        lam = emptying_lam(target.dictionary, noise, penalty)
        fit, source = solver.solve(replace(penalty, lam=lam)), source + HEAVY_TAILS
    candidates = [Candidate.of(fit, PENALISED, lam)]
    if options.refit:
        test = replace(penalty, lam=lam)
        if not penalty.root:  # a threshold that did not follow sigma would add nothing
            known = options.lam is not None
            test = test.as_root(fit.residual) if known else universal(True)[0]
        fit, sigma = second_stage(target, fit, test), options.sigma
        candidates.append(Candidate.of(fit, SECOND_STAGE, lam))
    errors = np.array([each.error(target.y.size, None) for each in candidates])
    weights = np.eye(len(candidates))[-1]
    return Choice(fit, sigma or fit.sigma, candidates, errors, weights, source)


def _is_spurious(target: Target, fit: Fit, test: Objective) -> bool:
    """Whether a fit has terms only because the response has heavy tails."""
    if not (fit.dfs and (tests := target.tests(test)).heavy):
        return False
    return not (any(map(tests.supports, fit.dfs)) or any(tests.openings()))


def _rival(
    target: Target, penalty: Objective, options: Options
) -> tuple[Fit, Candidate] | None:
    """The default fit, which wins where few terms matter.

    Given a grid, it moves up to the next lam in it, and does not compete if none is.
    """
    solver = target.solver()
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
    fit = second_stage(target, fit, penalty.as_root(fit.residual))
    return fit, Candidate.of(fit, SECOND_STAGE, lam)
