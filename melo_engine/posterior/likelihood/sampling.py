"""MELO and its standard error from a regression's posterior, by whichever sampler suits it.

For classical errors α is the coefficients. For robust ones it is each row's log likelihood, the
derivative with respect to its weight; under the expansion that follows from the draws' features.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from melo_engine.common.options import Options
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.posterior.convergence import disagreement
from melo_engine.posterior.families.single_index import SingleIndex
from melo_engine.posterior.likelihood.approximation import Approximation, approximate
from melo_engine.posterior.likelihood.chains import CHAINS
from melo_engine.posterior.likelihood.fit import LikelihoodFit
from melo_engine.posterior.likelihood.gibbs import GibbsChains
from melo_engine.posterior.likelihood.hamiltonian import HamiltonianChains
from melo_engine.posterior.likelihood.importance import (
    SCRAMBLES,
    USABLE_EFFICIENCY,
    Proposal,
    Scrambles,
    default_draws,
    first_proposal,
    fitted_proposal,
)
from melo_engine.posterior.likelihood.information import Information
from melo_engine.posterior.likelihood.tilts import tilted_peaks
from melo_engine.posterior.monte_carlo import (
    Averages,
    Batch,
    Run,
    Terms,
    average,
    delta_method,
    kish_size,
)

MOST_DIAGNOSED = 64

TermsOf = Callable[[Floats], Terms]
"""From draws of the coefficients, in the fit's own coordinates, to the loss's terms."""


def sample_posterior(
    fit: LikelihoodFit,
    terms: TermsOf,
    width: int,
    options: Options,
    integrands: SingleIndex | None = None,
) -> tuple[Averages, Floats, Run]:
    """The averages, a root of the estimates' covariance, and how the draws were made.

    `width` is the number of ratios; `integrands` lets the draws follow them into the tail.
    """
    rng = np.random.default_rng(options.seed)
    cells_per_draw = fit.n_rows + 4 * width
    if options.algorithm == "gibbs":
        return _by_chains(GibbsChains, fit, terms, cells_per_draw, rng, options)
    tilts = tilted_peaks(fit.density, fit.mode, integrands) if integrands else []
    if approximation := approximate(fit, tilts, options):
        return _by_approximation(fit, terms, width, approximation, options)
    first = first_proposal(fit.mode, fit.support)
    proposal, efficiency = fitted_proposal(fit.density.log_posterior, first, rng)
    proposal = replace(proposal, components=proposal.components + [tilt.peak for tilt in tilts])
    is_chosen = options.algorithm == "importance"
    if is_chosen or efficiency >= USABLE_EFFICIENCY:
        draws = options.draws or default_draws(proposal, efficiency)
        n_groups = min(SCRAMBLES, draws)
        scrambles = Scrambles(proposal.dimension, math.ceil(draws / n_groups), n_groups, rng)
        found = _by_importance(fit, terms, cells_per_draw, proposal, draws, scrambles, options)
        # A pilot can miss the rare draw that takes most of the weight.
        if is_chosen or not found[2].is_degenerate:
            return found
    return _by_chains(HamiltonianChains, fit, terms, cells_per_draw, rng, options)


def _by_approximation(
    fit: LikelihoodFit, terms: TermsOf, width: int, approximation: Approximation, options: Options
) -> tuple[Averages, Floats, Run]:
    averages, root, run = _by_importance(
        fit,
        terms,
        approximation.n_statistics + 4 * width,
        approximation.proposal,
        approximation.draws,
        approximation.scrambles,
        options,
        approximation,
    )
    allowance = approximation.allowance(terms(approximation.checks[0].draws), averages.estimate)
    return replace(averages, mc_root=np.column_stack([averages.mc_root, allowance])), root, run


class _Scorer:
    """Turns draws into batches, and their averages into standard errors."""

    def __init__(
        self,
        fit: LikelihoodFit,
        terms: TermsOf,
        n_groups: int,
        approximation: Approximation | None = None,
    ) -> None:
        self.fit, self.terms, self.approximation = fit, terms, approximation
        score = (
            approximation.score
            if approximation
            else lambda draws: fit.likelihood.derivatives(draws).score
        )
        self.information = Information(fit, n_groups, score)

    def batch(self, groups: Integers, draws: Floats, log_proposal: Floats | None = None) -> Batch:
        density, approximation = self.fit.density, self.approximation
        by_row = cache(lambda: density.likelihood.by_observation(draws))
        log_weights = None
        if log_proposal is not None:
            logs = approximation.log_likelihood(draws) if approximation else by_row().sum(axis=1)
            log_weights = logs + density.log_prior(draws) - log_proposal
        score = self.fit.covariance.select(
            lambda: self.information.add(groups, draws, log_weights),
            lambda _: approximation.statistics(draws) if approximation else by_row(),
        )
        return Batch(groups, self.terms(draws), score, log_weights)

    def finish(self, averages: Averages, run: Run) -> tuple[Averages, Floats, Run]:
        def influence() -> Floats:
            jacobians = np.vstack([*averages.half_jacobians])
            return (
                self.approximation.by_observation(jacobians) if self.approximation else jacobians
            ).T

        run = replace(run, likelihood="expansion" if self.approximation else "exact")
        roots = self.fit.covariance.select(
            lambda: list(self.information.roots(averages.half_jacobians)),
            lambda sandwich: np.split(sandwich.root_of(influence()), 2),
        )
        return delta_method(averages, run, roots)


def _by_importance(
    fit: LikelihoodFit,
    terms: TermsOf,
    width: int,
    proposal: Proposal,
    draws: int,
    scrambles: Scrambles,
    options: Options,
    approximation: Approximation | None = None,
) -> tuple[Averages, Floats, Run]:
    n_groups = len(scrambles.shifts)
    scorer = _Scorer(fit, terms, n_groups, approximation)
    batches = (scorer.batch(*batch) for batch in proposal.draws(scrambles, draws, width))
    averages = average(batches, draws, n_groups, options)
    assert averages.log_importance is not None
    efficiency = kish_size(averages.log_importance) / len(averages.log_importance)
    is_degenerate = efficiency < USABLE_EFFICIENCY
    flaws = ["the importance weights are very uneven"] if is_degenerate else []
    run = Run("importance", draws, efficiency * draws, flaws=flaws, is_degenerate=is_degenerate)
    return scorer.finish(averages, run)


def _by_chains(
    kind: type[GibbsChains | HamiltonianChains],
    fit: LikelihoodFit,
    terms: TermsOf,
    width: int,
    rng: np.random.Generator,
    options: Options,
) -> tuple[Averages, Floats, Run]:
    draws = options.draws or kind.default_draws
    burn_in = kind.default_burn_in if options.burn_in is None else options.burn_in
    n_chains = min(CHAINS, draws)
    scorer = _Scorer(fit, terms, n_chains)
    chains = kind(fit.density, fit.mode, rng, n_chains)
    burning = burn_in / (burn_in + draws / n_chains)
    batches = chains.draws(draws, burn_in, width, lambda done: options.report(burning * done))

    def report_sampling(done: float) -> None:
        options.report(burning + (1 - burning) * done)

    averages = average(
        (scorer.batch(*batch) for batch in batches),
        draws,
        n_chains,
        replace(options, progress=report_sampling),
    )

    def figures(states: Floats) -> Floats:
        if kind is GibbsChains:
            return np.asarray(states @ fit.to_raw.T)
        # A separated level's coefficient mixes slowly, which harms no estimate that ignores it.
        values = terms(states.reshape(-1, states.shape[2])).values
        return values[:, :: math.ceil(values.shape[1] / MOST_DIAGNOSED)].reshape(
            *states.shape[:2], -1
        )

    r_hat, effective, efficiency = chains.diagnostics(figures)
    run = Run(kind.algorithm, draws, min(effective, draws), burn_in, r_hat, disagreement(r_hat))
    averages, root, run = scorer.finish(averages, run)
    noise = run.jacobian_noise
    if kind is HamiltonianChains and needs_rows(options):
        # Each row's α is noisy in every direction, and only that along J changes a standard error.
        noise *= min(1, math.sqrt(8 / min(fit.size, root.shape[1])))
    return (
        averages,
        root,
        replace(run, jacobian_noise=noise, is_degenerate=efficiency < USABLE_EFFICIENCY),
    )
