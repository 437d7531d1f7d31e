"""The lasso's AIC or BIC is least just before a column enters, between grid points."""

import numpy as np

from sparsefit.criteria.information import InformationCriterion
from sparsefit.engine.candidates import Candidates, PenaltyPath, stack

ROUNDS, PARTS, MOST_INTERVALS = 4, 6, 5


def add_best_knot(
    path: PenaltyPath, found: Candidates, criterion: InformationCriterion
) -> Candidates:
    """The candidates, with the path's best point between them if it beats them all."""
    rows = np.flatnonzero(found.shape == path.shape)
    fine = found[rows]
    least = criterion(found.points.deviance, found.df).min()
    for _ in range(ROUNDS):
        # Within an interval, at best the first point's df meets the second's deviance.
        hopes = criterion(fine.points.deviance[1:], fine.df[:-1])
        hopes[fine.df[1:] <= fine.df[:-1]] = np.inf
        best = min(least, criterion(fine.points.deviance, fine.df).min())
        parts = [fine]
        for row in np.argsort(hopes)[:MOST_INTERVALS]:
            if hopes[row] < best:
                lams = np.linspace(fine.lam[row], fine.lam[row + 1], PARTS + 1)[1:-1]
                parts += path.walk(lams, fine.points.dense(row, path.problem.width))
        fine = stack(parts)
        fine = fine[np.argsort(-fine.lam)]
    values = criterion(fine.points.deviance, fine.df)
    if values.min() >= least:
        return found
    knot = fine[[int(values.argmin())]]
    place = rows[0] + np.count_nonzero(found.lam[rows] > knot.lam[0])
    return stack([found[:place], knot, found[place:]])
