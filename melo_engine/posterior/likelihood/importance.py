"""Importance sampling from a mixture of heavy-tailed proposals, on scrambled Sobol points."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.posterior.likelihood.density import Ellipsoid
from melo_engine.posterior.monte_carlo import batch_groups, kish_size

IMPORTANCE_DRAWS = 8192
SCRAMBLES = 16
"""More would give a steadier Monte Carlo error, and a larger one."""
SOBOL_BITS = 30
PILOT_ROUNDS = 6
GOOD_EFFICIENCY = 0.7
NEARLY_NORMAL = 0.9
"""Above this efficiency, half the default draws are more precise than all are elsewhere."""
USABLE_EFFICIENCY = 0.03
MANY_COEFFICIENTS = 50


class Scrambles:
    """One scrambled Sobol sequence under an independent random digital shift for each group."""

    def __init__(self, dimension: int, length: int, groups: int, rng: np.random.Generator) -> None:
        # scipy.stats takes longer to import than all the rest of the engine.
        from scipy.stats import qmc

        sobol = qmc.Sobol(dimension, bits=SOBOL_BITS, rng=rng)
        points = sobol.random_base2((length - 1).bit_length())[:length]
        self.digits = (points * 2**SOBOL_BITS).astype(np.uint32)
        self.shifts = self._shifts(groups, rng)

    def shifted(self, groups: int, rng: np.random.Generator) -> "Scrambles":
        """Other groups on the same sequence, which is slow to make."""
        other = copy.copy(self)
        other.shifts = self._shifts(groups, rng)
        return other

    def _shifts(self, groups: int, rng: np.random.Generator) -> NDArray[np.uint32]:
        return rng.integers(2**SOBOL_BITS, size=(groups, self.digits.shape[1]), dtype=np.uint32)

    def uniforms(self, groups: Integers, positions: Integers) -> Floats:
        return np.asarray(((self.digits[positions] ^ self.shifts[groups]) + 0.5) / 2**SOBOL_BITS)


def sequence_for(dimension: int, draws: int | None) -> Scrambles:
    """A sequence that is the same for every seed, for groups to be `shifted` from."""
    if draws is None or draws <= IMPORTANCE_DRAWS:
        return _default_sequence(dimension)
    return Scrambles(dimension, math.ceil(draws / SCRAMBLES), 0, np.random.default_rng(0))


@cache
def _default_sequence(dimension: int) -> Scrambles:
    return Scrambles(dimension, IMPORTANCE_DRAWS // SCRAMBLES, 0, np.random.default_rng(0))


@dataclass(frozen=True)
class Proposal:
    """The first component has half the mass; any others share the rest.

    Each is a normal z, stretched along its radius to ‖x‖² = ν·(exp(‖z‖²/ν) − 1). That is Student's
    t in two dimensions and has its tails in all, but needs no χ² quantile, which is slow.
    """

    components: list[Ellipsoid]
    degrees: float

    @property
    def dimension(self) -> int:
        """Uniforms for a draw: the component, then the normals."""
        return len(self.components[0].centre) + 1

    def draws(
        self, scrambles: Scrambles, count: int, width: int
    ) -> Iterator[tuple[Integers, Floats, Floats]]:
        """Batches of groups, draws and their log proposal density, up to a constant."""
        n_groups, n_others = len(scrambles.shifts), len(self.components) - 1
        shares = np.array([0.5, *[0.5 / n_others] * n_others] if n_others else [1.0])
        centres = np.array([component.centre for component in self.components])
        size, done = centres.shape[1], 0
        roots = np.array([component.root for component in self.components])
        # The stretch leaves a typical radius as it is.
        roots /= math.sqrt(special.exprel(size / self.degrees))
        inverses = np.linalg.inv(roots)
        log_heights = np.log(shares) - np.linalg.slogdet(roots)[1]
        for groups in batch_groups(count, n_groups, width + len(centres) * size):
            first_of_group = -(-groups * count // n_groups)
            positions = done + np.arange(len(groups)) - first_of_group
            done += len(groups)
            uniforms = scrambles.uniforms(groups, positions)
            steps = special.ndtri(uniforms[:, 1:])
            steps *= np.sqrt(special.exprel(np.vecdot(steps, steps) / self.degrees))[:, None]
            chosen = np.searchsorted(np.cumsum(shares)[:-1], uniforms[:, 0])
            draws = centres[chosen] + (steps @ roots.mT)[chosen, np.arange(len(groups))]
            whitened = (draws - centres[:, None]) @ inverses.mT
            stretched = np.einsum("cni,cni->cn", whitened, whitened) / self.degrees + 1e-300
            radius = np.log1p(stretched)
            logs = (size / 2 - 1) * np.log(radius / stretched) - (self.degrees / 2 + 1) * radius
            logs += log_heights[:, None]
            top = logs.max(axis=0)
            yield groups, draws, top + np.log(np.exp(logs - top).sum(axis=0))


def first_proposal(mode: Ellipsoid, support: float) -> Proposal:
    """The more data for each coefficient, the nearer the posterior is to normal."""
    size = len(mode.centre)
    return Proposal([mode], min(4 + size + support / size, 200 + size))


def default_draws(proposal: Proposal, efficiency: float) -> int:
    is_easy = efficiency > NEARLY_NORMAL and len(proposal.components) == 1
    return IMPORTANCE_DRAWS // (2 if is_easy else 1)


def fitted_proposal(
    log_density: Callable[[Floats], Floats], proposal: Proposal, rng: np.random.Generator
) -> tuple[Proposal, float]:
    """One component refitted to the density, and the share of its draws that count."""
    size = proposal.dimension - 1
    pilot = 2 ** math.ceil(math.log2(max(256, 32 * size)))
    best, best_efficiency = proposal, 0.0
    for attempt in range(PILOT_ROUNDS):
        draws, log_weights = _pilot(log_density, proposal, pilot, rng)
        efficiency = kish_size(log_weights) / pilot
        if efficiency < 1.1 * best_efficiency and best_efficiency > 0.3:
            break
        if efficiency > best_efficiency:
            best, best_efficiency = proposal, efficiency
        # Refitting moves and stretches the proposal, and in so many dimensions that is not enough.
        is_hopeless = attempt and size > MANY_COEFFICIENTS and best_efficiency < USABLE_EFFICIENCY
        if efficiency > GOOD_EFFICIENCY or is_hopeless:
            break
        proposal = replace(
            proposal, components=[_matched(proposal.components[0], draws, log_weights)]
        )
        pilot = max(pilot, 1024)
    return best, best_efficiency


def _pilot(
    log_density: Callable[[Floats], Floats],
    proposal: Proposal,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    batches = proposal.draws(Scrambles(proposal.dimension, count, 1, rng), count, 1)
    parts = [(draws, log_density(draws) - log_proposal) for _, draws, log_proposal in batches]
    draws, log_weights = map(np.concatenate, zip(*parts, strict=True))
    return draws, log_weights


def _matched(previous: Ellipsoid, draws: Floats, log_weights: Floats) -> Ellipsoid:
    """The weighted draws' mean and covariance, kept near the last where they are few."""
    size = draws.shape[1]
    while kish_size(log_weights) < 4 * size:
        log_weights = log_weights * 0.7
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    centre = weights @ draws
    covariance = ((draws - centre).T * weights) @ (draws - centre)
    trust = 1 / (1 + size**2 / 4 * (weights @ weights))
    blended = trust * covariance + (1 - trust) * previous.root @ previous.root.T
    return Ellipsoid(centre, np.linalg.cholesky(blended))
