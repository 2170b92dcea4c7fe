"""What the probit model returns."""

from dataclasses import dataclass, field
from typing import Literal

from melo_engine.results.added import ADDED
from melo_engine.results.display import ShownTable
from melo_engine.results.effects import AveragedEffect, effect_tables
from melo_engine.results.types import Coefficient, Result


@dataclass
class RegressorSummary:
    """Where a regressor lies in the data."""

    name: str
    """The regressor."""
    mean: float
    """Its weighted mean, used for what a point leaves out."""
    minimum: float
    """Its smallest value."""
    maximum: float
    """Its largest value."""


@dataclass
class ProbitDiagnostics:
    """The probit's fit, and how far each point's odds can be trusted."""

    coefficients: list[Coefficient] | None
    """Maximum likelihood. Null under separation."""
    posterior_mode: dict[str, float]
    """The coefficients at the posterior's peak, which always exists."""
    log_likelihood: float | None
    """At its maximum. Null under separation."""
    separation: bool
    """Whether the regressors predict the outcome perfectly, in all rows or some."""
    regressors: list[RegressorSummary]
    """The range of the data."""
    tail_weight: list[float]
    """E[m²]²/E[m⁴] at each point: about the share of the posterior that the odds rest on."""
    effective_draws: float
    """The sampler's effective sample size."""
    r_hat: float | None
    """The largest split R-hat of the Markov chains, if any."""
    average_effects: list[AveragedEffect] = field(default_factory=list, metadata=ADDED)
    """What each of the last estimates compares."""


@dataclass(kw_only=True)
class ProbitResult(Result):
    """The odds, then the probability, at each point, and then any average effects. The plug-in is
    maximum likelihood."""

    model: Literal["probit"] = "probit"
    """The model."""
    diagnostics: ProbitDiagnostics
    """The fit and the sampler's health."""

    def _tables(self) -> list[ShownTable]:
        return super()._tables() + effect_tables(self.diagnostics.average_effects)
