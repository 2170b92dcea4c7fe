"""Standard errors by numerical differentiation, as a check on the engine's algebra."""

import numpy as np


def jacobian(function, point, step=1e-5):
    point = np.asarray(point, dtype=float)
    steps = np.diag(np.broadcast_to(step, point.shape))
    changes = [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps]
    return np.atleast_2d(np.array(changes).T)


def jackknife_errors(of_weights, n_rows, clusters=None, n_coefficients=1):
    """The infinitesimal jackknife of a function of the rows' weights, with Stata's factor."""
    influence = jacobian(of_weights, np.ones(n_rows), 1e-4)
    labels = np.arange(n_rows) if clusters is None else np.asarray(clusters)
    sums = influence @ (labels[:, None] == np.unique(labels))
    factor = (n_rows - 1) / (n_rows - n_coefficients)
    return np.sqrt(sums.var(axis=1, ddof=1) * sums.shape[1] * factor)


def wishart_covariance(sigma, degrees):
    """Of all the entries of S, flattened."""
    pairs = np.einsum("ik,jl->ijkl", sigma, sigma) + np.einsum("il,jk->ijkl", sigma, sigma)
    return degrees * pairs.reshape(sigma.size, sigma.size)
