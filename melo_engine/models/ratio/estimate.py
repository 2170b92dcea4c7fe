"""The ratio model's result."""

import math
from dataclasses import dataclass
from typing import Literal

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.models.ratio.turning_points import extrapolation_warnings
from melo_engine.posterior.families import Family
from melo_engine.results.types import Coefficient, Result
from melo_engine.targets.target_set import TargetSet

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
    """Of a probit or logit, at its maximum."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    r_hat: float | None
    """The largest split R-hat of Markov chains or supplied draws."""


@dataclass(kw_only=True)
class RatioResult(Result):
    """One estimate for each target. The plug-in is the delta method."""

    model: Literal["ratio"] = "ratio"
    """The model."""
    diagnostics: RatioDiagnostics
    """The parameters and denominators."""


def estimate_targets(
    targets: TargetSet, source: Source, sample: Sample, options: Options
) -> RatioResult:
    parameters, found = targets.parameters, targets.estimate(options)
    if source not in ("means", "summary", "draws"):
        found.warnings.extend(
            extrapolation_warnings(
                found.names, targets.ratios, found.melo.estimate, parameters.names, sample
            )
        )
    run = found.sampled.run if found.sampled else None
    diagnostics = RatioDiagnostics(
        source=source,
        parameters=parameters.coefficients(),
        denominators=[
            entry
            for entry in targets.denominator.coefficients(found.names)
            if math.isfinite(entry.estimate + entry.std_error)
        ],
        r_squared=parameters.r_squared,
        log_likelihood=parameters.log_likelihood,
        effective_draws=run.effective_draws if run else None,
        r_hat=run.r_hat if run else None,
    )
    fields = found.fields(options, parameters.n_obs, parameters.prior)
    return RatioResult(**fields, diagnostics=diagnostics)
