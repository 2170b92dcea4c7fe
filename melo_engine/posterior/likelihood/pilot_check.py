"""The pilot check of the expansion against the exact likelihood, and the error it may leave."""

from dataclasses import dataclass

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.likelihood.density import Density
from melo_engine.posterior.likelihood.expansion import Expansion
from melo_engine.posterior.likelihood.importance import Proposal, Scrambles, default_draws
from melo_engine.posterior.likelihood.remainder import CorrectedExpansion
from melo_engine.posterior.monte_carlo import Terms, kish_size

PILOT_GROUPS, PILOT_LENGTH = 4, 256
PILOT_DRAWS = PILOT_GROUPS * PILOT_LENGTH
FARTHEST = 6
"""Draws checked by each measure of remoteness. They hold most of the error."""
OTHERS = 8
MARGIN = 1.25
"""The check vouches for draws this many times as remote as its farthest."""
LARGEST_ERROR = 0.003
"""Of the weights. An estimate can move by as large a share of its posterior spread."""
CORRECTED_LENIENCE = 3
"""A posterior that needs the correction is skewed, so its draws are that much noisier anyway."""


def tolerance(draws: int) -> float:
    """More draws ask for more precision, so the expansion's error must shrink with theirs."""
    return min(LARGEST_ERROR, 0.25 * draws**-0.5)


@dataclass(frozen=True)
class PilotCheck:
    approximant: Expansion | CorrectedExpansion
    density: Density
    proposal: Proposal
    error: float
    """The weights' relative error, as a root mean square over the posterior."""
    efficiency: float
    checked_range: Floats
    """The greatest remoteness that is vouched for, by each measure."""
    draws: Floats
    log_weights: Floats

    @classmethod
    def of(
        cls,
        approximant: Expansion | CorrectedExpansion,
        density: Density,
        proposal: Proposal,
        scrambles: Scrambles,
    ) -> "PilotCheck":
        batches = proposal.draws(scrambles, PILOT_DRAWS, 1)
        _, draws, log_proposal = map(np.concatenate, zip(*batches, strict=True))
        logs, remoteness = approximant.evaluate(draws)
        log_weights = logs + density.log_prior(draws) - log_proposal
        weights = np.exp(log_weights - log_weights.max())
        # The farthest draws stand for themselves, and a few of the others for all the rest.
        far = np.unique(np.argpartition(remoteness, -FARTHEST)[:, -FARTHEST:])
        rest = np.delete(np.arange(PILOT_DRAWS), far)
        checked = np.append(far, rest[:OTHERS])
        stands_for = np.append(np.ones(len(far)), np.full(OTHERS, len(rest) / OTHERS))
        gaps = np.expm1(density.likelihood.total(draws[checked]) - logs[checked])
        error = float(np.sqrt(stands_for * weights[checked] @ gaps**2 / weights.sum()))
        efficiency, kept = kish_size(log_weights) / PILOT_DRAWS, np.s_[:PILOT_LENGTH]
        checked_range = MARGIN * remoteness.max(axis=1)
        return cls(
            approximant,
            density,
            proposal,
            error,
            efficiency,
            checked_range,
            draws[kept],
            log_weights[kept],
        )

    @property
    def expansion(self) -> Expansion:
        found = self.approximant
        return found if isinstance(found, Expansion) else found.expansion

    def passes(self, options: Options) -> bool:
        lenience = 1 if self.approximant is self.expansion else CORRECTED_LENIENCE
        draws = options.draws or default_draws(self.proposal, self.efficiency)
        return self.error <= lenience * tolerance(draws)

    def log_posterior(self, draws: Floats) -> Floats:
        return self.log_likelihood(draws) + self.density.log_prior(draws)

    def log_likelihood(self, draws: Floats) -> Floats:
        """By the expansion, but exact at any draw beyond the checked range."""
        logs, remoteness = self.approximant.evaluate(draws)
        beyond = (remoteness > self.checked_range[:, None]).any(axis=0)
        if beyond.any():
            logs[beyond] = self.expansion.likelihood.total(draws[beyond])
        return logs

    def allowance(self, terms: Terms, estimate: Floats) -> Floats:
        """A bound on each ratio's error, from the terms at the check's draws.

        Weights off by a share e move it by E[e·(Q·g − Q·ω*)]/E[Q], which by Cauchy and Schwarz
        is at most the product of the two factors' root mean squares.
        """
        weights = np.exp(self.log_weights - self.log_weights.max())
        weights /= weights.sum()
        weight = terms.weight[..., 0, 0]
        residual = terms.weighted[..., 0, 0] - weight * estimate
        if terms.log_scale is not None:
            scale = np.exp(terms.log_scale - terms.log_scale.max(axis=0))
            weight, residual = weight * scale, residual * scale
        return np.asarray(self.error * np.sqrt(weights @ (residual / (weights @ weight)) ** 2))
