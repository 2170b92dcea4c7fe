"""The signs of a ratio's two parts, which the ratio alone hides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.distributions import t_cdf
from melo_engine.results.display import ShownColumn, ShownTable

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
CERTAIN = 1e-12


@dataclass(slots=True)
class SignProbabilities:
    """The posterior probability of each pair of signs of a target's numerator and denominator. For
    a cost over an effect, these are the quadrants of the cost-effectiveness plane."""

    name: str
    """The target."""
    both_positive: float
    """Dearer and more effective."""
    both_negative: float
    """Cheaper and less effective."""
    only_numerator_positive: float
    """Dearer and less effective."""
    only_denominator_positive: float
    """Cheaper and more effective."""

    @property
    def has_negative_denominator(self) -> bool:
        return self.both_negative + self.only_numerator_positive > 0.5

    @classmethod
    def of(
        cls, name: str, numerator: float, denominator: float, both: float
    ) -> "SignProbabilities":
        """From the probabilities that each part is positive, and that both are."""
        both = min(max(both, numerator + denominator - 1, 0.0), numerator, denominator)
        neither = max(1 - numerator - denominator + both, 0.0)
        return cls(name, both, neither, numerator - both, denominator - both)


def sign_tables(signs: Sequence[SignProbabilities]) -> list[ShownTable]:
    """Of the ratios whose denominator is probably negative, whatever they are called."""
    shown = [each for each in signs if each.has_negative_denominator]
    if not shown:
        return []
    columns = [ShownColumn("name", [each.name for each in shown], is_numeric=False)]
    columns += [
        ShownColumn(pair.name.replace("_", " "), [f"{getattr(e, pair.name):.3f}" for e in shown])
        for pair in fields(SignProbabilities)[1:]
    ]
    return [ShownTable("The probabilities of the parts' signs", columns)]


def sampled_signs(
    name: str, ratios: Floats, denominators: Floats, log_weights: Floats | None
) -> SignProbabilities:
    """Over the draws at which the ratio is defined."""
    weights = 1.0 * ~np.isnan(ratios)
    if log_weights is not None:
        weights *= np.exp(log_weights - log_weights.max())
    above, below = np.sign(ratios) * np.sign(denominators) > 0, denominators > 0
    shares = np.array([above, below, above & below]) @ weights / weights.sum()
    return SignProbabilities.of(name, *np.minimum(shares, 1).tolist())


def student_signs(
    name: str, top: float, bottom: float, correlation: float, degrees: float
) -> SignProbabilities:
    """`top` and `bottom` are the parts' t statistics."""
    # A numerator that is always zero has no t statistic.
    numerator, denominator = 0.0 if math.isnan(top) else t_cdf(top, degrees), t_cdf(bottom, degrees)
    if min(numerator, denominator, 1 - numerator, 1 - denominator) < CERTAIN:
        both = numerator * denominator
    elif correlation >= 0:
        both = min(numerator, denominator) - _shortfall(top, bottom, correlation, degrees)
    else:
        other = min(1 - numerator, denominator) - _shortfall(-top, bottom, -correlation, degrees)
        both = denominator - other
    return SignProbabilities.of(name, numerator, denominator, both)


def _shortfall(first: float, second: float, correlation: float, degrees: float) -> float:
    """How much less a bivariate t's distribution function is than at a correlation of one.

    Its derivative in the correlation is integrated over the angle whose cosine that is."""
    half = math.acos(min(correlation, 1.0)) / 2
    if not half:
        return 0.0
    cosines = np.cos(half * (_NODES + 1))
    squares = (first**2 + second**2 - 2 * first * second * cosines) / (1 - cosines**2 + 1e-300)
    logs = squares if math.isinf(degrees) else degrees * np.log1p(np.abs(squares) / degrees)
    return float(np.exp(np.abs(logs) / -2) @ _WEIGHTS) * half / (2 * math.pi)
