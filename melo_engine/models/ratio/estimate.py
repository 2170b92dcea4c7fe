"""The ratio model's result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.models.ratio.cost_effectiveness import named_for_cost_effectiveness, sign_warnings
from melo_engine.posterior.families import Family
from melo_engine.posterior.reporting import Values
from melo_engine.results.added import ADDED
from melo_engine.results.display import ShownTable
from melo_engine.results.effects import AveragedEffect, effect_tables
from melo_engine.results.types import Coefficient, Result
from melo_engine.targets.binding import Target
from melo_engine.targets.signs import SignProbabilities, sign_tables
from melo_engine.targets.target_set import TargetSet
from melo_engine.targets.turning_points import extrapolation_warnings

Source = Literal[Family, "means", "summary", "draws"]


@dataclass
class RatioDiagnostics:
    """The parameters, and the strength of each denominator."""

    source: Source
    """Where the parameters came from."""
    parameters: list[Coefficient]
    """Least squares, maximum likelihood (under separation the posterior mode), the means, the
    summary, or the draws' means and standard deviations."""
    denominators: list[Coefficient]
    """Each target's denominator at those parameters, where it is defined there."""
    r_squared: float | None
    """Of a linear regression."""
    log_likelihood: float | None
    """Of a regression that is not linear, at its maximum."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    r_hat: float | None
    """The largest split R-hat of Markov chains or supplied draws."""
    numerators: list[Coefficient] = field(default_factory=list, metadata=ADDED)
    """Each target's numerator, like `denominators`. Given for means, a summary and draws, and for
    a regression if a target's name has `icer`, `cost_effectiveness` or `cost_per` in it."""
    signs: list[SignProbabilities] = field(default_factory=list, metadata=ADDED)
    """For those of their targets whose denominator is uncertain."""
    average_effects: list[AveragedEffect] = field(default_factory=list, metadata=ADDED)
    """What each of the last estimates compares."""


@dataclass(kw_only=True)
class RatioResult(Result):
    """An estimate for each target, then each average effect. The plug-in is the delta method."""

    model: Literal["ratio"] = "ratio"
    """The model."""
    diagnostics: RatioDiagnostics
    """The parameters and denominators."""

    def _tables(self) -> list[ShownTable]:
        fit = self.diagnostics
        return super()._tables() + effect_tables(fit.average_effects) + sign_tables(fit.signs)


def estimate_targets(
    targets: TargetSet, asked: Sequence[Target], source: Source, sample: Sample, options: Options
) -> RatioResult:
    parameters, found = targets.parameters, targets.estimate(options)
    sample = parameters.rows or sample
    numerators, signs = None, list[SignProbabilities]()
    is_regression = source not in ("means", "summary", "draws")
    if not is_regression or named_for_cost_effectiveness(asked):
        numerators, signs = targets.parts(found)
        found.warnings.extend(sign_warnings(asked, signs))
    if is_regression:
        found.warnings.extend(extrapolation_warnings(targets, found.melo.estimate, sample))
    run = found.sampled.run if found.sampled else None
    diagnostics = RatioDiagnostics(
        source=source,
        parameters=parameters.coefficients(),
        denominators=_defined(targets.denominator, found.names),
        r_squared=parameters.r_squared,
        log_likelihood=parameters.log_likelihood,
        effective_draws=run.effective_draws if run else None,
        r_hat=run.r_hat if run else None,
        numerators=_defined(numerators, found.names) if numerators else [],
        signs=signs,
        average_effects=[each.effect for each in sample.comparisons],
    )
    fields = found.fields(options, parameters.n_obs, parameters.prior)
    return RatioResult(**fields, sample=sample.used, diagnostics=diagnostics)


def _defined(values: Values, names: list[str]) -> list[Coefficient]:
    entries = values.coefficients(names)
    return [each for each in entries if math.isfinite(each.estimate + each.std_error)]
