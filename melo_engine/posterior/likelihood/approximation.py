"""A log likelihood that is cheap at each draw, and has been checked against the exact one.

It is an expansion about the mode, and one about each peak that an integrand has in the tail. A
draw takes that of the nearest peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.posterior.likelihood.density import Density, Ellipsoid
from melo_engine.posterior.likelihood.expansion import Expansion, is_worth_expanding
from melo_engine.posterior.likelihood.fit import LikelihoodFit
from melo_engine.posterior.likelihood.importance import (
    GOOD_EFFICIENCY,
    SCRAMBLES,
    USABLE_EFFICIENCY,
    Proposal,
    Scrambles,
    default_draws,
    first_proposal,
    fitted_proposal,
    sequence_for,
)
from melo_engine.posterior.likelihood.pilot_check import PILOT_GROUPS, PilotCheck
from melo_engine.posterior.likelihood.remainder import approximants
from melo_engine.posterior.likelihood.tilts import Tilt
from melo_engine.posterior.monte_carlo import Terms


@dataclass(frozen=True)
class Approximation:
    checks: list[PilotCheck]
    """The mode's, then each tilt's."""
    proposal: Proposal
    draws: int
    scrambles: Scrambles

    def log_likelihood(self, draws: Floats) -> Floats:
        if len(self.checks) == 1:
            return self.checks[0].log_likelihood(draws)
        logs, nearest = np.empty(len(draws)), self._nearest(draws)
        for place in np.unique(nearest).tolist():
            logs[nearest == place] = self.checks[place].log_likelihood(draws[nearest == place])
        return logs

    def score(self, draws: Floats) -> Floats:
        """Good wherever the posterior has its mass."""
        return self.checks[0].approximant.score(draws)

    @property
    def n_statistics(self) -> int:
        return len(self.checks) * (self.checks[0].expansion.n_features + 1)

    def statistics(self, draws: Floats) -> Floats:
        """α, in which each observation's log likelihood is nearly linear."""
        if len(self.checks) == 1:
            return self.checks[0].expansion.features(draws).T
        found = np.zeros((len(draws), len(self.checks), self.n_statistics // len(self.checks)))
        nearest = self._nearest(draws)
        for place in np.unique(nearest).tolist():
            own = nearest == place
            found[own, place, 0] = 1
            found[own, place, 1:] = self.checks[place].expansion.features(draws[own]).T
        return found.reshape(len(draws), -1)

    def by_observation(self, jacobians: Floats) -> Floats:
        """From J with `statistics` as α, to J with each observation's log likelihood."""
        if len(self.checks) == 1:
            return self.checks[0].expansion.by_observation(jacobians)
        found: Floats = np.zeros(1)
        for check, part in zip(self.checks, np.hsplit(jacobians, len(self.checks)), strict=True):
            expansion = check.expansion
            heights = expansion.likelihood.by_observation(expansion.mode.centre[None])
            found = found + part[:, :1] * heights + expansion.by_observation(part[:, 1:])
        return found

    def allowance(self, terms: Terms, estimate: Floats) -> Floats:
        """For its error in each ratio, from the terms at the first check's draws."""
        allowance = self.checks[0].allowance(terms, estimate)
        if len(self.checks) == 1:
            return allowance
        # Those draws miss the tilts. There each side of a ratio is positive, so errs as a weight.
        errors = np.array([check.error for check in self.checks])
        worst = errors.max()
        return np.asarray(np.fmin(allowance * worst / errors[0], 2 * worst * np.abs(estimate)))

    def _nearest(self, draws: Floats) -> Integers:
        distances = [check.expansion.squared_distances(draws) for check in self.checks]
        return np.asarray(np.argmin(distances, axis=0))


def approximate(
    fit: LikelihoodFit, tilts: Sequence[Tilt], options: Options
) -> Approximation | None:
    """None if it would save nothing, or is poor."""
    if not is_worth_expanding(fit.n_rows, fit.size):
        return None
    rng, proposal = np.random.default_rng(options.seed), first_proposal(fit.mode, fit.support)
    pilot = sequence_for(proposal.dimension, options.draws).shifted(PILOT_GROUPS, rng)
    checks = []
    for density, peak in [(fit.density, fit.mode), *tilts]:
        check = _checked(density, peak, replace(proposal, components=[peak]), pilot, rng, options)
        if check is None:
            return None
        checks.append(check)
    proposal = replace(proposal, components=[check.proposal.components[0] for check in checks])
    draws = options.draws or default_draws(proposal, checks[0].efficiency)
    return Approximation(checks, proposal, draws, pilot.shifted(min(SCRAMBLES, draws), rng))


def _checked(
    density: Density,
    peak: Ellipsoid,
    proposal: Proposal,
    pilot: Scrambles,
    rng: np.random.Generator,
    options: Options,
) -> PilotCheck | None:
    """The cheapest approximation about this peak that passes, with a proposal that suits it."""
    expansion, is_fitted = Expansion(density.likelihood, peak), False
    for approximant in approximants(expansion, rng):
        check = PilotCheck.of(approximant, density, proposal, pilot)
        if check.passes(options) and check.efficiency <= GOOD_EFFICIENCY and not is_fitted:
            proposal, is_fitted = fitted_proposal(check.log_posterior, proposal, rng)[0], True
            check = PilotCheck.of(approximant, density, proposal, pilot)
        if check.passes(options):
            return check if check.efficiency > 3 * USABLE_EFFICIENCY else None
    return None
