"""Slow, obvious versions of what the package computes, and data to try them on."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs import autoregressive, respond, table


def simulate(n, p, seed=0, family="gaussian", rho=0.5, size=1.0, signals=3):
    """A table whose first few columns matter."""
    rng = np.random.default_rng(seed)
    X = autoregressive(rng, n, p, rho)
    eta = 0.5 + size * X[:, :signals] @ np.resize([1, 0.8, -0.9], min(signals, p))
    return table(X, respond(rng, eta, family))


def split(data):
    return data.drop(columns="y").to_numpy(), data["y"].to_numpy()


def orthonormal_blocks(X, sizes):
    """Each block's centred orthonormal basis, and the matrix that leads back to X."""
    parts = np.split(X - X.mean(axis=0), np.cumsum(sizes)[:-1], axis=1)
    return [np.linalg.qr(part) for part in parts]


def mean_of(eta, family):
    return {"gaussian": lambda e: e, "binomial": expit}.get(family, np.exp)(eta)


def loss(y, eta, family, weights=1.0):
    """Minus the log-likelihood, along the last axis."""
    if family == "gaussian":
        return np.sum(weights * (y - eta) ** 2, axis=-1) / 2
    partition = np.logaddexp(0, eta) if family == "binomial" else np.exp(eta)
    return np.sum(weights * (partition - y * eta), axis=-1)


def lasso_violation(
    X, y, params, lam, sizes, family="gaussian", weights=None, offset=0
):
    """The largest error in the group lasso's optimality conditions, relative to lam."""
    weights = np.ones(len(y)) if weights is None else weights
    params = np.asarray(params)
    residual = y - mean_of(params[0] + X @ params[1:] + offset, family)
    roots = np.sqrt(weights)
    centred = (X - np.average(X, axis=0, weights=weights)) * roots[:, None]
    errors = [abs(weights @ residual) / np.linalg.norm(roots)]
    for columns in np.split(np.arange(X.shape[1]), np.cumsum(sizes)[:-1]):
        basis, singular, _ = np.linalg.svd(centred[:, columns], full_matrices=False)
        basis = basis[:, singular > 1e-9 * max(singular[0], 1)]
        gradient, bound = basis.T @ (roots * residual), lam * np.sqrt(basis.shape[1])
        theta = basis.T @ centred[:, columns] @ params[1:][columns]
        if theta.any():
            errors.append(
                np.linalg.norm(gradient - bound * theta / np.linalg.norm(theta))
            )
        else:
            errors.append(np.linalg.norm(gradient) - bound)
    return max(errors) / lam


def sbite_fixed_point(X, y, sizes, pilot_matrix, lam, nu, s, sigma, rescale):
    """The paper's iteration, for a linear pilot given as a function of Z."""
    blocks = orthonormal_blocks(X, sizes)
    Z, y = np.hstack([q for q, _ in blocks]), y - y.mean()
    A, theta = pilot_matrix(Z), np.zeros(X.shape[1])
    spans = np.split(np.arange(X.shape[1]), np.cumsum(sizes)[:-1])
    for _ in range(5000):
        before = theta.copy()
        for span in spans:
            k = np.linalg.norm(A[span]) / np.sqrt(len(span)) if rescale else 1
            z = np.linalg.norm(A[span] @ y) / (k * sigma)
            t = sigma * (lam * np.sqrt(len(span))) ** nu / (k * z ** (nu - 1))
            r = Z[:, span].T @ (y - Z @ theta) + theta[span]
            theta[span] = max(1 - t / np.linalg.norm(r), 0) ** s * r
        if np.abs(theta - before).max() < 1e-13:
            break
    pieces = zip(blocks, spans, strict=True)
    return np.concatenate([np.linalg.solve(r, theta[span]) for (_, r), span in pieces])


def divergence(fitted, data, step=1e-5):
    """The sum of each fitted value's derivative with respect to its own response."""
    total = 0.0
    for row in range(len(data)):
        bump = pd.Series(np.arange(len(data)) == row, data.index) * step
        up, down = (fitted(data.assign(y=data.y + sign * bump)) for sign in (1, -1))
        total += (up.iloc[row] - down.iloc[row]) / (2 * step)
    return total
