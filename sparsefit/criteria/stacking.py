"""The weights of an average of fits, from their predictions of left-out rows."""

import numpy as np

from sparsefit._arrays import Floats
from sparsefit.engine.problem import Problem

# The pull towards equal weights, in units of the dispersion. Exponential weights have
# their oracle inequality from this temperature: see Leung and Barron, "Information
# theory and mixing least-squares regressions".
TEMPERATURE = 4.0
LEAST_WEIGHT = 0.05


def stacking_weights(
    problem: Problem, left_out: Floats, costs: Floats, dispersion: float
) -> Floats:
    """Minimise the average's left-out deviance, its costs and its lack of entropy.

    Each row of `left_out` is a fit, and its cost is by how much that flatters it. The
    weights are whole hundredths, and none is small.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    def objective(logits: Floats) -> tuple[float, Floats]:
        logs = log_softmax(logits)
        weights, own = np.exp(logs), costs + TEMPERATURE * logs
        fit = weights @ left_out
        slopes = own - 2 * left_out @ problem.units.residual(fit) / dispersion
        value = problem.units.deviance(fit) / dispersion + weights @ own
        return value, weights * (slopes - weights @ slopes)

    # The bounds keep a weight from vanishing for good, with its gradient, on the way.
    bounds = [(-4, 4)] * len(costs)
    options = {"ftol": 1e-13, "gtol": 1e-4}
    found = minimize(objective, 0 * costs, jac=True, bounds=bounds, options=options)
    weights = np.exp(log_softmax(found.x))
    weights[weights < LEAST_WEIGHT] = 0
    cents = np.round(100 * weights / weights.sum())
    cents[weights.argmax()] += 100 - cents.sum()
    return cents / 100
