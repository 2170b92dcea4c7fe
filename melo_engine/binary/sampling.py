"""MELO and its standard error from a binary regression's posterior, by either sampler.

The statistic is the outcome vector: α is each row's log odds and Σ_t = diag(p̄(1 − p̄)). For
robust errors α is each row's log likelihood instead, the derivative with respect to its weight.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from melo_engine.arrays import Floats, Integers
from melo_engine.binary.fit import BinaryFit
from melo_engine.binary.gibbs import BURN_IN, CHAINS, GIBBS_DRAWS, Chains
from melo_engine.binary.importance import (
    IMPORTANCE_DRAWS,
    NEARLY_NORMAL,
    SCRAMBLES,
    USABLE_EFFICIENCY,
    Proposal,
    Scrambles,
    choose_proposal,
)
from melo_engine.binary.links import PROBIT
from melo_engine.convergence import chain_diagnostics, disagreement
from melo_engine.errors import InputError
from melo_engine.monte_carlo import Averages, Batch, Run, Terms, average, delta_method, kish_size
from melo_engine.options import Options

QUICK_WIDTH = 2000
ACCEPTABLE_NOISE = 0.08
SECOND_TRY = 8
"""Near separation, standard errors need this many times the draws. Small data gets them unasked."""

TermsOf = Callable[[Floats], Terms]
"""From draws of the coefficients, in the fit's own coordinates, to the loss's terms."""


def sample_binary(
    fit: BinaryFit, terms: TermsOf, width: int, options: Options, focus: Floats | None = None
) -> tuple[Averages, Floats, Run]:
    """The averages, a root of the estimates' covariance, and how the draws were made.

    `width` is the number of ratios; `focus` holds the integrands' extra rows, where known.
    """
    options.require_sampler("A probit or logit posterior")
    has_gibbs = fit.density.link is PROBIT
    if options.algorithm == "gibbs" and not has_gibbs:
        raise InputError("invalid_request", "The Gibbs sampler is for the probit family only.")
    options.report(0.0)
    rng = np.random.default_rng(options.seed)
    cells_per_draw = fit.n_rows + 4 * width
    new_scorer = partial(_Scorer, fit, terms, cells_per_draw)
    if options.algorithm == "gibbs":
        return _by_gibbs(new_scorer(), rng, options)
    if focus is None:
        focus = np.zeros((0, 2, len(fit.names)))
    proposal, efficiency = choose_proposal(fit.density, fit.mode, fit.n_rarer, focus, rng)
    if efficiency < USABLE_EFFICIENCY and has_gibbs and options.algorithm is None:
        return _by_gibbs(new_scorer(), rng, options)
    is_easy = efficiency > NEARLY_NORMAL and len(proposal.components) == 1
    draws = options.draws or IMPORTANCE_DRAWS // (2 if is_easy else 1)
    if options.draws is None and cells_per_draw <= QUICK_WIDTH:
        first = _by_importance(new_scorer(), proposal, draws, rng, replace(options, progress=None))
        if first[2].jacobian_noise <= ACCEPTABLE_NOISE:
            options.report(1.0)
            return first
        draws *= SECOND_TRY
    return _by_importance(new_scorer(), proposal, draws, rng, options)


class _Scorer:
    """Turns draws into batches, and averages each row's probability on the way."""

    def __init__(self, fit: BinaryFit, terms: TermsOf, width: int) -> None:
        self.fit, self.terms, self.width = fit, terms, width
        self.probability, self.log_total = np.zeros(fit.n_rows), -math.inf

    def batch(self, groups: Integers, draws: Floats, log_proposal: Floats | None = None) -> Batch:
        density = self.fit.density
        log_likelihood, log_odds = density.link.evaluate(draws @ density.rows.T)
        log_weights = None
        if log_proposal is not None:
            log_weights = log_likelihood.sum(axis=1) + density.log_prior(draws) - log_proposal
        if self.fit.sandwich is not None:
            return Batch(groups, self.terms(draws), log_likelihood, log_weights)
        self._add(np.zeros(len(draws)) if log_weights is None else log_weights, log_likelihood)
        return Batch(groups, self.terms(draws), log_odds, log_weights)

    def _add(self, log_weights: Floats, log_likelihood: Floats) -> None:
        log_total = float(np.logaddexp.reduce(log_weights, initial=self.log_total))
        self.probability *= math.exp(self.log_total - log_total)
        self.probability += np.exp(log_weights - log_total) @ np.exp(
            log_likelihood, out=log_likelihood
        )
        self.log_total = log_total

    def statistic_root(self, jacobian: Floats) -> Floats:
        if self.fit.sandwich is not None:
            return self.fit.sandwich.root(jacobian.T)
        return jacobian * np.sqrt(np.maximum(self.probability * (1 - self.probability), 0))


def _by_importance(
    scorer: _Scorer, proposal: Proposal, draws: int, rng: np.random.Generator, options: Options
) -> tuple[Averages, Floats, Run]:
    n_groups = min(SCRAMBLES, draws)
    scrambles = Scrambles(proposal.dimension, math.ceil(draws / n_groups), n_groups, rng)
    batches = (scorer.batch(*batch) for batch in proposal.draws(scrambles, draws, scorer.width))
    averages = average(batches, draws, n_groups, options)
    assert averages.log_importance is not None
    efficiency = kish_size(averages.log_importance) / len(averages.log_importance)
    doubts = ["the importance weights are very uneven"] if efficiency < USABLE_EFFICIENCY else []
    run = Run("importance", draws, efficiency * draws, doubts=doubts)
    return delta_method(averages, run, scorer.statistic_root)


def _by_gibbs(
    scorer: _Scorer, rng: np.random.Generator, options: Options
) -> tuple[Averages, Floats, Run]:
    draws = options.draws or GIBBS_DRAWS
    burn_in = BURN_IN if options.burn_in is None else options.burn_in
    n_chains = min(CHAINS, draws)
    chains = Chains(scorer.fit.density, scorer.fit.mode, rng, n_chains)
    burning = burn_in / (burn_in + draws / n_chains)
    batches = chains.draws(
        draws, burn_in, scorer.width, lambda done: options.report(burning * done)
    )

    def report_sampling(done: float) -> None:
        options.report(done and burning + (1 - burning) * done)

    averages = average(
        (scorer.batch(*batch) for batch in batches),
        draws,
        n_chains,
        replace(options, progress=report_sampling),
    )
    r_hat, effective = chain_diagnostics(np.concatenate(chains.trace) @ scorer.fit.to_raw.T)
    run = Run("gibbs", draws, min(effective, draws), burn_in, r_hat, disagreement(r_hat))
    return delta_method(averages, run, scorer.statistic_root)
