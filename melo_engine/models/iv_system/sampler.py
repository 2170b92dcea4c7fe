"""Independent draws from each equation's reduced form, Σ ~ IW(ν, S) and B | Σ normal.

Σ is that of the equation's own endogenous variables, so no other equation bears on its posterior.
"""

import numpy as np
from scipy.linalg import block_diag

from melo_engine.common.options import Options
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.numerics.arrays import Floats, Integers, row_norms
from melo_engine.numerics.factor import triangulate
from melo_engine.posterior.monte_carlo import Batch, Terms, quantile_interval, sample_directly
from melo_engine.posterior.reporting import Sampled


def sample_system(forms: list[EquationForm], options: Options) -> tuple[Floats, Sampled]:
    """MELO with Q = Γ′Γ and Q·g = Γ′π; the equations are the diagonal blocks of one Q."""
    nu = forms[0].nu
    n_exogenous, sizes = len(forms[0].rotation), [len(form.positions) for form in forms]
    scatter_roots = [triangulate(form.errors) for form in forms]
    edges = np.cumsum([0, *(len(form.endogenous) for form in forms)])
    spans = list(map(slice, edges, edges[1:]))

    def draw(generator: np.random.Generator, groups: Integers) -> Batch:
        count = len(groups)
        weight = np.zeros((count, 1, edges[-1], edges[-1]))
        weighted = np.empty((count, 1, edges[-1], 1))
        values = []
        for form, span, scatter_root in zip(forms, spans, scatter_roots, strict=True):
            noise = generator.standard_normal((count, n_exogenous, len(scatter_root)))
            draws = noise @ _covariance_roots(generator, scatter_root, nu, count)
            draws += np.concatenate([form.included, form.excluded])
            included, excluded = np.split(draws.mT, [len(form.exogenous)], axis=2)
            moments = np.einsum("nil,njl->nij", excluded[:, 1:], excluded)
            weight[:, 0, span, span], weighted[:, 0, span] = moments[..., 1:], moments[..., :1]
            slopes = _solve(moments[..., 1:], moments[..., :1])
            rest = included[:, 0] - (included[:, 1:] * slopes).sum(axis=1)
            size = len(form.endogenous)
            values += [slopes[..., 0], rest @ form.to_coefficients[size:, size:].T]
        return Batch(groups, Terms(weight, weighted, np.hstack(values)))

    cells = (n_exogenous + max(sizes)) * sum(sizes) + int(edges[-1]) ** 2
    averages, run = sample_directly(draw, cells, options, finite_variance=nu > max(sizes) + 3)
    estimate = [
        form.coefficients(averages.estimate[span]) for form, span in zip(forms, spans, strict=True)
    ]
    carry = block_diag(*(f.to_coefficients[:, : len(f.endogenous)] for f in forms))
    credible = quantile_interval(averages.values, options.confidence_level)
    return np.concatenate(estimate), Sampled(row_norms(carry @ averages.mc_root), credible, run)


def _covariance_roots(
    generator: np.random.Generator, errors: Floats, nu: int, count: int
) -> Floats:
    """Matrices M with M′M ~ IW(ν, T′T), by Bartlett's decomposition and forward substitution."""
    size = len(errors)
    roots = np.empty((count, size, size))
    for row in range(size):
        earlier = np.einsum("nj,njk->nk", generator.standard_normal((count, row)), roots[:, :row])
        roots[:, row] = (errors[row] - earlier) / np.sqrt(generator.chisquare(nu - row, (count, 1)))
    return roots


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    if matrices.shape[-1] == 1:
        return vectors / matrices
    return np.linalg.solve(matrices, vectors)
