"""MELO from posterior draws, for every model.

    ω* = E[Q]⁻¹ E[Q·g]          J = ∂ω*/∂t = E[Q]⁻¹ E[(Q·g − Q·ω*) α′]

where α is the derivative of the log likelihood with respect to the statistic t
(Ramírez-Hassan and Correa-Giraldo, Proposition 2.1 and Lemma 2.4). Only sums are held.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, Integers, row_norms
from melo_engine.numerics.work import CELL, MULTIPLICATION, SPECIAL_FUNCTION

DIRECT_DRAWS = 20_000
DIRECT_GROUPS = 200
BATCH_CELLS = 2**16
KEPT_CELLS = 10_000_000
"""The most values kept for quantiles; later draws still count toward everything else."""
ROUNDING = 1e-12
THIN_TAIL = 0.4
"""A tail weight below this is reported. In simulations, intervals begin to miss about here."""


@dataclass(frozen=True)
class Terms:
    """A batch of n draws of independent blocks, each with p × r unknowns."""

    weight: Floats
    """Q, shape (n, blocks, p, p)."""
    weighted: Floats
    """Q·g, shape (n, blocks, p, r)."""
    values: Floats
    """What to keep for quantiles, shape (n, any)."""
    log_scale: Floats | None = None
    """The log of a factor of both Q and Q·g that could underflow, shape (n, blocks)."""

    @classmethod
    def of_ratios(cls, numerator: Floats, denominator: Floats, values: Floats) -> "Terms":
        """Separate ratios l/m, each of shape (n, ratios): Q = m² and Q·g = m·l."""
        weight, weighted = denominator * denominator, denominator * numerator
        return cls(weight[..., None, None], weighted[..., None, None], values)


@dataclass(frozen=True)
class Batch:
    groups: Integers
    """Each draw's group, ascending. Groups are independent replicates of the sampler."""
    terms: Terms
    score: Floats | None = None
    """α, shape (n, statistics), where there is no exact J."""
    log_importance: Floats | None = None


@dataclass(frozen=True)
class Run:
    """How the draws were made."""

    algorithm: Literal["direct", "importance", "gibbs", "hamiltonian", "supplied"]
    draws: int
    effective_draws: float
    burn_in: int | None = None
    r_hat: float | None = None
    flaws: list[str] = field(default_factory=list)
    """Reasons to distrust the Monte Carlo error, as clauses."""
    jacobian_noise: float = 0.0
    """How far the two halves' J differ, as a share of J. The standard errors are about as noisy."""
    likelihood: Literal["exact", "expansion"] | None = None
    is_degenerate: bool = False
    """Whether so small a share of the draws counts that the algorithm is at fault."""
    has_closed_form: bool = True
    """Whether the estimates can be had without draws. Not if their errors needed `delta_method`."""
    finite_variance: bool = True


@dataclass(frozen=True)
class Averages:
    estimate: Floats
    mc_root: Floats
    """A root of the Monte Carlo covariance, shape (estimates, any)."""
    half_jacobians: Floats
    """J from each half of the groups, shape (2, estimates, statistics)."""
    values: Floats
    """The kept values, shape (any, kept draws)."""
    log_importance: Floats | None


def delta_method(
    averages: Averages, run: Run, half_roots: Iterable[Floats]
) -> tuple[Averages, Floats, Run]:
    """Adds a root of J Σ_t J′, given each half's J times a root of Σ_t.

    Squaring one noisy J inflates the variance, so each variance is the product of the two
    halves. The correlations are the pooled J's, which keeps the matrix positive.
    """
    first, second = half_roots
    pooled = (first + second) / 2
    product, size = np.einsum("ij,ij->i", first, second), row_norms(pooled)
    ratio = np.divide(product, size**2, out=np.ones_like(size), where=product > 0)
    varies = size > ROUNDING * np.abs(averages.estimate)
    noise = np.max(row_norms(first - pooled)[varies] / size[varies], initial=0)
    run = replace(run, jacobian_noise=float(noise), has_closed_form=False)
    return averages, pooled * np.sqrt(ratio)[:, None], run


def average(batches: Iterable[Batch], draws: int, n_groups: int, options: Options) -> Averages:
    sums = None
    done = 0
    for batch in batches:
        sums = sums or _Sums(batch, draws, n_groups)
        sums.add(batch)
        done += len(batch.groups)
        options.report(min(done / draws, 1.0))
    assert sums is not None
    return sums.averages()


def batch_groups(draws: int, n_groups: int, cells_per_draw: int) -> Iterator[Integers]:
    """The group of each draw, in batches whose arrays stay small."""
    step = max(BATCH_CELLS // cells_per_draw, min(256, 32 * BATCH_CELLS // cells_per_draw), 1)
    for start in range(0, draws, step):
        yield np.arange(start, min(start + step, draws)) * n_groups // draws


def sample_directly(
    draw: Callable[[np.random.Generator, Integers], Batch],
    cells_per_draw: int,
    options: Options,
    finite_variance: bool = True,
) -> tuple[Averages, Run]:
    """Average independent draws from a posterior that needs no chain."""
    draws = options.draws or DIRECT_DRAWS
    n_groups = min(DIRECT_GROUPS, draws)
    generator = np.random.default_rng(options.seed)
    batches = (draw(generator, groups) for groups in batch_groups(draws, n_groups, cells_per_draw))
    run = Run("direct", draws, draws, finite_variance=finite_variance)
    return average(batches, draws, n_groups, options), run


def direct_work(options: Options, normals: int, cells: int = 0, products: int = 0) -> float:
    """Seconds for independent draws, each of so many normals, other cells and multiplications."""
    if options.method != "sampler":
        return 0.0
    each = (normals + 4) * SPECIAL_FUNCTION + cells * CELL + products * MULTIPLICATION
    return (options.draws or DIRECT_DRAWS) * each


def quantile_interval(values: Floats, level: float, log_weights: Floats | None = None) -> Floats:
    """The central interval of each row, shape (2, rows). Unweighted rows are reordered."""
    tails = np.array([1 - level, 1 + level]) / 2
    if log_weights is not None:
        weights = np.exp(log_weights - log_weights.max())
        return np.asarray(np.quantile(values, tails, 1, weights=weights, method="inverted_cdf"))
    ranks = np.rint(tails * (values.shape[1] - 1)).astype(int)
    values.partition(ranks, axis=1)
    return np.asarray(values[:, ranks].T)


def tail_weight(log_denominator: Floats, log_importance: Floats | None) -> Floats:
    """E[m²]²/E[m⁴] for each row of log |m|: the share of the posterior that MELO rests on."""
    log_weights = np.zeros(log_denominator.shape[1]) if log_importance is None else log_importance

    def log_total(logs: Floats) -> Floats:
        top = logs.max(axis=-1, keepdims=True)
        return np.asarray(top[..., 0] + np.log(np.exp(logs - top).sum(axis=-1)))

    second, fourth = (log_total(log_weights + power * log_denominator) for power in (2, 4))
    return np.asarray(np.minimum(np.exp(2 * second - fourth - log_total(log_weights)), 1))


def kish_size(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


class _Sums:
    """Running sums of [Q, Q·g] by group, and of [Q, Q·g]·α by half."""

    def __init__(self, first: Batch, draws: int, n_groups: int) -> None:
        _, blocks, self.size, columns = first.terms.weighted.shape
        shape = (blocks, self.size, self.size + columns)
        self.by_group = np.zeros((n_groups, *shape))
        self.by_score = np.zeros((2, *shape, 0 if first.score is None else first.score.shape[1]))
        self.log_unit = np.full(blocks, -np.finfo(float).max)
        n_values = first.terms.values.shape[1]
        self.values = np.empty((n_values, min(draws, KEPT_CELLS // n_values)))
        self.log_importance: list[Floats] = []
        self.n_kept = 0

    def add(self, batch: Batch) -> None:
        moments = np.concatenate([batch.terms.weight, batch.terms.weighted], axis=-1)
        log_scale = batch.terms.log_scale
        if batch.log_importance is not None:
            log_scale = batch.log_importance[:, None] + (0 if log_scale is None else log_scale)
        if log_scale is not None:
            moments *= self._rescaled(log_scale)[:, :, None, None]
        starts = np.flatnonzero(np.diff(batch.groups, prepend=-1))
        self.by_group[batch.groups[starts]] += np.add.reduceat(moments, starts)
        if batch.score is not None:
            middle = np.searchsorted(batch.groups, len(self.by_group) // 2)
            for total, half in zip(self.by_score, (np.s_[:middle], np.s_[middle:]), strict=True):
                if moments[half].size:
                    total += np.tensordot(moments[half], batch.score[half], axes=(0, 0))
        kept = batch.terms.values[: self.values.shape[1] - self.n_kept]
        self.values[:, self.n_kept : self.n_kept + len(kept)] = kept.T
        self.n_kept += len(kept)
        if batch.log_importance is not None and len(kept):
            self.log_importance.append(batch.log_importance[: len(kept)])

    def _rescaled(self, log_scale: Floats) -> Floats:
        """The factors in units of the largest so far, to which the sums are converted too."""
        log_unit = np.maximum(self.log_unit, log_scale.max(axis=0))
        if (log_unit > self.log_unit).any():
            shrink = np.exp(self.log_unit - log_unit)
            self.by_group *= shrink[:, None, None]
            self.by_score *= shrink[:, None, None, None]
            self.log_unit = log_unit
        return np.asarray(np.exp(log_scale - log_unit))

    def averages(self) -> Averages:
        n_groups, size = len(self.by_group), self.size

        def solved(groups: Floats, parts: Floats) -> tuple[Floats, Floats]:
            """ω* from these groups, and E[Q]⁻¹(Q·g − Q·ω*) for each of `parts`."""
            total = groups.sum(axis=0)
            weight = total[..., :size]
            inverse = 1 / weight if size == 1 else np.linalg.inv(weight)
            estimate = inverse @ total[..., size:]
            residual = parts[..., size:] - np.einsum("sbpq,bqr->sbpr", parts[..., :size], estimate)
            effect = np.einsum("bpq,sbqr->bprs", inverse, residual)
            return estimate.ravel(), effect.reshape(estimate.size, len(parts))

        estimate, deviations = solved(self.by_group, self.by_group)
        halves = zip(np.split(self.by_group, [n_groups // 2]), self.by_score, strict=True)
        return Averages(
            estimate,
            deviations * np.sqrt(n_groups / (n_groups - 1)),
            np.array([solved(groups, np.moveaxis(scored, -1, 0))[1] for groups, scored in halves]),
            self.values[:, : self.n_kept],
            np.concatenate(self.log_importance) if self.log_importance else None,
        )
