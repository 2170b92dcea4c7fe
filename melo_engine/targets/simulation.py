"""MELO of some targets from posterior draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, Mask, row_norms
from melo_engine.posterior.monte_carlo import THIN_TAIL, Terms, quantile_interval, tail_weight
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.reporting import Sampled, Values
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.estimand import Averaged, Estimand, Sides
from melo_engine.targets.signs import SignProbabilities, sampled_signs
from melo_engine.targets.warnings import tail_warnings, undefined_warnings

LARGEST_SIDE = 1e150
"""A larger numerator or denominator would overflow when it is squared."""
LARGEST_RATIO = 1e300


@dataclass(frozen=True)
class Simulation:
    melo: Values
    sampled: Sampled | None
    is_thin: Mask
    """The estimates that rest on a thin tail of the posterior."""
    has_pole: Mask
    integrals: list[Averaged] = field(default_factory=list)
    warnings: list[ResultWarning] = field(default_factory=list)
    signs: Callable[[int], SignProbabilities] | None = None
    """Of the target at a position."""

    @classmethod
    def needless(cls, melo: Values, sampled: Sampled | None) -> "Simulation":
        """For estimates that have a closed form."""
        none = np.zeros(len(melo.estimate), dtype=bool)
        return cls(melo, sampled, none, none)


class _Integrand:
    """Evaluates the targets on draws, and counts what goes wrong on the way."""

    def __init__(self, estimands: Sequence[Estimand]) -> None:
        self._estimands, self.width = estimands, len(estimands)
        self.used = sorted({position for each in estimands for position in each.used})
        self.starts = np.cumsum([0, *(each.n_integrands for each in estimands)])
        self.n_draws, self.n_undefined = 0, np.zeros(self.width)
        self.has_pole = np.zeros(self.width, dtype=bool)

    def values(self, draws: Floats) -> Floats:
        """l/m, then m."""
        return _ratios(_stacked([each.sides(draws) for each in self._estimands], len(draws)))

    def terms(self, draws: Floats) -> Terms:
        """A draw at which a target is undefined gets no weight in it. Keeps `values`, then m."""
        found = [each.sides(draws) for each in self._estimands]
        pairs = zip(self._estimands, found, strict=True)
        sides = _stacked(
            [s for each, own in pairs for s in each.integrands(draws, own)], len(draws)
        )
        firsts = self.starts[:-1]
        undefined = ~(np.abs(sides[..., firsts]) < LARGEST_SIDE).all(axis=0)
        self.n_draws += len(draws)
        self.n_undefined += undefined.sum(axis=0)
        self.has_pole |= [each.has_pole for each in found]
        ratios = _ratios(_stacked(found, len(draws)))
        if undefined.any():
            sides[:, np.repeat(undefined, np.diff(self.starts), axis=1)] = 0
            ratios[:, : self.width][undefined] = np.nan
        return Terms.of_ratios(sides[0], sides[1], np.hstack([ratios, sides[1][:, firsts]]))


def simulate(parameters: Parameters, estimands: Sequence[Estimand], options: Options) -> Simulation:
    integrand, names = _Integrand(estimands), [each.name for each in estimands]
    averages, root, run = parameters.average(integrand, options)
    warnings = undefined_warnings(names, integrand.n_undefined / max(integrand.n_draws, 1))
    integrals = [
        Averaged(averages.estimate[span], root[span], averages.mc_root[span])
        for span in map(slice, integrand.starts, integrand.starts[1:])
    ]
    for each, own in zip(estimands, integrals, strict=True):
        each.finish(own)
    firsts = integrand.starts[:-1]
    melo = Values(averages.estimate[firsts], root[firsts])
    ratios, signed, denominators = np.split(averages.values, 3)
    credible = _credible(ratios, averages.log_importance, options.confidence_level)
    sampled = Sampled(row_norms(averages.mc_root[firsts]), credible, run)
    is_thin = tail_weight(np.log(np.abs(denominators)), averages.log_importance) < THIN_TAIL
    warnings += tail_warnings(names, is_thin, melo, sampled)

    def signs(position: int) -> SignProbabilities:
        parts = ratios[position], signed[position], averages.log_importance
        return sampled_signs(names[position], *parts)

    return Simulation(melo, sampled, is_thin, integrand.has_pole, integrals, warnings, signs)


def _stacked(sides: Sequence[Sides], n_draws: int) -> Floats:
    """Shape (2, draws, ratios)."""
    stacked = np.empty((2, n_draws, len(sides)))
    for position, each in enumerate(sides):
        stacked[0, :, position], stacked[1, :, position] = each.numerator, each.denominator
    return stacked


def _ratios(stacked: Floats) -> Floats:
    return np.hstack([np.clip(stacked[0] / stacked[1], -LARGEST_RATIO, LARGEST_RATIO), stacked[1]])


def _credible(ratios: Floats, log_importance: Floats | None, level: float) -> Floats:
    """Quantiles of each ratio, over the draws at which it is defined."""
    ends = np.full((2, len(ratios)), np.nan)
    for position, ratio in enumerate(ratios):
        if (defined := np.isfinite(ratio)).any():
            weights = None if log_importance is None else log_importance[defined]
            ends[:, position] = quantile_interval(ratio[None, defined], level, weights)[:, 0]
    return ends
