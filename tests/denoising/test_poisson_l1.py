import numpy as np
import pytest
from scipy import optimize, special

from sparsefit.denoising.poisson_l1 import CountProblem
from sparsefit.wavelets.orthonormal import analyse


@pytest.mark.parametrize("mean", [0.5, 20])
def test_no_general_optimiser_does_better(mean):
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean * np.repeat([0.2, 1, 4], 3)).astype(float)
    basis, weights = (
        analyse(np.eye(9), "haar", axis=0),
        np.append(0, rng.uniform(size=8)),
    )
    problem = CountProblem(counts, basis.__matmul__, basis.T.__matmul__)
    solution = problem.solve(weights, problem.start())

    def objective(parts):
        means = np.maximum(basis.T @ (parts[:9] - parts[9:]), 1e-12)
        return special.kl_div(counts, means).sum() + np.tile(weights, 2) @ parts

    def split(coefficients):
        return np.maximum([coefficients, -coefficients], 0).ravel()

    positive = optimize.LinearConstraint(np.hstack([basis.T, -basis.T]), 0)
    start, bounds = split(basis @ (counts + 1)), optimize.Bounds(0)
    peer = optimize.minimize(
        objective,
        start,
        bounds=bounds,
        constraints=positive,
        tol=1e-10,
        options={"maxiter": 500},
    )
    assert solution.converged
    ours = basis @ np.maximum(basis.T @ solution.coefficients, 0)
    assert peer.fun - 0.05 < objective(split(ours)) < peer.fun + 1e-4
