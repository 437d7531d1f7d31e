"""Backfitting by Hastie and Tibshirani's local scoring, and a likelihood's tests."""

import math
from dataclasses import replace

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._linalg import solve_semidefinite
from sparsefit.additive._blocks import FLOOR
from sparsefit.additive.backfit import (
    RESOLUTION,
    SETTLED,
    SWEEPS,
    Lines,
    Target,
    least_residual,
)
from sparsefit.additive.dictionary import Dictionary
from sparsefit.additive.likelihood import LikelihoodRelaxation, Local
from sparsefit.additive.relaxation import Fit, Objective
from sparsefit.additive.tails import Law, TermTests
from sparsefit.engine._loss import Loss

# A curve may keep changing its kind, so after `SWEEPS` these take ever shorter steps.
DAMPED_SWEEPS = 5
# A wavelet's cell holds this much information, as two expected counts do, so that its
# mean is near enough Gaussian.
CELL_INFORMATION = 2.0
# A normal prior's spread for a line of variance 1. It steadies the sweeps, and is then
# lifted unless the data are so weak that it costs more than this much deviance.
PRIOR, NEGLIGIBLE = 2.5, 0.1
ROUNDING = 1e-10  # residuals this small on the scale of the linear predictor are none


class LikelihoodTarget(Target):
    """A response under a likelihood, whose dispersion may be `known` to be 1.

    `y` has the Pearson residuals of the fixed part's fit, `null`, whose curvature
    gives the weights.
    """

    norm = 1.0

    def __init__(
        self,
        dictionary: Dictionary,
        loss: Loss,
        guess: Floats,
        offset: Floats,
        known: bool,
    ) -> None:
        """Overwrites `dictionary`, which has no weights. `guess` is a finite eta."""
        start = guess - dictionary.project_out(guess - offset)
        null, self.unbounded = Local.at(loss, start).maximise(dictionary.fixed)
        self.null, self.known = null, known
        least = math.sqrt(offset.size - len(dictionary.fixed)) * known
        scale = max(_norm(null.pearson), least, ROUNDING * _norm(null.roots))
        dictionary = dictionary.weighted(null.roots**2, overwrite=True)
        y = null.pearson / scale
        super().__init__(dictionary, y, scale, null.roots, null.eta - offset)

    def solver(self) -> LikelihoodRelaxation:
        return LikelihoodRelaxation(self.dictionary, self.null, self.scale, self.y)

    def local(self, fit: Fit) -> Local:
        return self.null.moved(self.effect(fit.total()))

    def sigma(self, fit: Fit) -> float:
        """The root of a fit's dispersion, over the scale."""
        dispersion = self._dispersion(self.local(fit), max(fit.freedom, 1))
        return math.sqrt(dispersion) / self.scale

    def diverges(self, fit: Fit) -> bool:
        """Whether the fit's lines and curves, scaled freely, have no best fit."""
        span = Lines(self.dictionary, list(fit.dfs)).span
        columns = self.effect(np.vstack([span, *fit.curves.values()]))
        return self.unbounded or self.local(fit).maximise(columns)[1]

    def backfit(self, terms: list[int], robust: bool) -> Fit:
        lines, local, rows = Lines(self.dictionary, terms), self.null, self.y.size
        columns = lines.span / local.roots
        curves = {
            j: np.zeros(rows) for j in terms if self.dictionary.sizes[j, 1:].any()
        }
        bends, coef = dict.fromkeys(curves, 0.0), np.zeros(lines.rank)
        for sweep in range(SWEEPS + DAMPED_SWEEPS):
            freedom = max(rows - lines.rank - sum(bends.values()), rows / 10)
            size = math.hypot(*(_norm(self.roots * each) for each in curves.values()))
            sigma = math.sqrt(self._dispersion(local, freedom, RESOLUTION * size))
            before, length = local, 1 / max(sweep + 2 - SWEEPS, 1)
            local = self._sweep(local, sigma, length, columns, coef, curves, bends)
            if _norm((local.eta - before.eta) * before.roots) < SETTLED * sigma:
                break
        for term in [term for term, df in bends.items() if not df]:
            local = local.moved(-curves.pop(term))
        exact, diverges = local.maximise(columns)
        for _ in range(SWEEPS):
            if not diverges and local.deviance - exact.deviance < NEGLIGIBLE * sigma**2:
                local = exact
                break
            local = self._sweep(local, sigma, 1, columns, coef, {}, {})
        units = self.roots / self.scale
        linear = (local.eta - self.null.eta - sum(curves.values())) * units
        curves = {term: curve * units for term, curve in curves.items()}
        residual = local.pearson / self.scale
        fit = lines.fit(linear, curves, bends, np.zeros(rows), residual)
        return replace(fit, deviance=local.deviance / self.scale**2)

    def tests(self, test: Objective, fit: Fit | None = None) -> TermTests:
        local = self.null if fit is None else self.local(fit)
        return self._weigh(self.dictionary, local, test, fit)

    def survivors(self, test: Objective, fit: Fit, terms: list[int]) -> list[int]:
        # Score tests, as the fit's own curvature vanishes where it is most certain.
        # Terms that are alike would all fail, so each failure leaves before the next.
        total, constant, kept = fit.total(), self.effect(self.dictionary.fixed), []
        for term in reversed(terms):
            rest = total - fit.part(term)
            local, _ = self.null.moved(self.effect(rest)).maximise(constant)
            own = replace(test, weights=test.weights[term : term + 1])
            if self._weigh(self.dictionary.only(term), local, own, fit).supports(0):
                kept.append(term)
            else:
                total = rest
        return kept[::-1]

    def _weigh(
        self, dictionary: Dictionary, local: Local, test: Objective, fit: Fit | None
    ) -> TermTests:
        if local is not self.null:
            dictionary = dictionary.weighted(local.roots**2)
        freedom = self.y.size - len(dictionary.fixed)
        least = least_residual(fit) * self.scale if fit else 0
        dispersion = self._dispersion(local, freedom, least)
        # The solver of proposals wants a response whose norm is about 1.
        norm = math.sqrt(dispersion * freedom)
        residual = dictionary.project_out(local.pearson) / norm
        law = Law(residual)
        if self.known:
            law = FamilyLaw(residual, local, norm, dispersion)
        return TermTests(dictionary, law, replace(test, root=False), winsorise=False)

    def _dispersion(self, local: Local, freedom: float, least: float = 0) -> float:
        """Even a known dispersion may exceed 1 here, as missed terms add to it.

        Weighting Pearson's residuals by the curvature gives a score's variance, which
        one unlikely row does not upset. Their norm counts as at least `least`.
        """
        weighted = local.score @ local.score / np.mean(local.roots**2) / freedom
        other = 1.0 if self.known else local.pearson @ local.pearson / freedom
        least = max(least, FLOOR * self.scale)
        return float(max(weighted, other, least**2 / freedom))

    def _sweep(
        self,
        local: Local,
        sigma: float,
        length: float,
        columns: Floats,
        coef: Floats,
        curves: dict[int, Floats],
        bends: dict[int, float],
    ) -> Local:
        """Go at most `length` of one pass's way. Updates the last three arguments."""
        roots, residual = local.roots, local.pearson
        atoms = columns * roots
        ridge = (sigma / (PRIOR * _norm(self.roots))) ** 2
        hessian = atoms @ atoms.T + ridge * np.eye(len(atoms))
        step = solve_semidefinite(hessian, atoms @ residual - ridge * coef)
        rest, moves = residual - step @ atoms, {}
        cells = min(roots.size, math.ceil(roots @ roots / sigma**2 / CELL_INFORMATION))
        for term, old in curves.items():
            smoother = self.smoother(term)
            smoother.weigh(roots, cells)
            new, bends[term] = smoother(rest + roots * old, sigma)
            moves[term] = new / roots - old
            rest -= roots * moves[term]
        step += solve_semidefinite(hessian, atoms @ rest - ridge * (coef + step))
        length, local = _advance(local, sum(moves.values(), step @ columns), length)
        coef += length * step
        for term, move in moves.items():
            curves[term] += length * move
        return local


class FamilyLaw(Law):
    """Pearson's residuals over `norm`, which the family itself says are rare or not."""

    heavy = True

    def __init__(
        self, values: Floats, local: Local, norm: float, dispersion: float
    ) -> None:
        super().__init__(values)
        self.local, self.norm, self.dispersion = local, norm, dispersion

    def is_rare(self, atom: Floats, bound: float) -> bool:
        """The saddlepoint's deviate is the root of the deviance that the atom saves."""
        local, needed = self.local, (bound * self.norm) ** 2 / self.dispersion
        newton = self.norm * (atom @ self.values) * atom / local.roots
        # Newton's step overshoots where a row is unlikely. The saving is concave.
        for lengths in 0.8 ** np.arange(20), 1.25 ** np.arange(6):
            best = -np.inf
            for length in lengths:
                eta = local.eta + length * newton
                saving = local.deviance - local.loss.deviances(eta[None])[0]
                if saving > needed:
                    return True
                if saving < best:
                    break
                best = saving
        return False


def _norm(values: Floats) -> float:
    return float(np.linalg.norm(values))


def _advance(local: Local, change: Floats, length: float) -> tuple[float, Local]:
    """Halve a step until the deviance bends at most twice as much as its expansion."""
    slope, bend = 2 * local.score @ change, np.sum((local.roots * change) ** 2)
    while True:
        trial = local.moved(length * change)
        bound = local.deviance - length * slope + 2 * length**2 * bend
        if trial.deviance <= bound or not length * np.abs(change).max() > 0.1:
            return length, trial
        length /= 2
