"""MELO's closed form for ratios of linear functions, over a normal or Student's posterior."""

import math

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.posterior.monte_carlo import Terms, quantile_interval
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Sampled, Values
from melo_engine.posterior.rescaling import rescaled_values
from melo_engine.posterior.student import StudentPosterior


def linear_melo(
    ratios: Ratios, posterior: StudentPosterior, options: Options
) -> tuple[Values, Sampled | None]:
    """MELO where l and m are linear. The standard error is exact by either method."""
    exact = closed_form(ratios, posterior)
    if options.method != "sampler":
        return exact, None

    def terms(draws: Floats) -> Terms:
        steps = draws - posterior.estimate
        numerator = ratios.numerator + steps @ ratios.numerator_gradient.T
        denominator = ratios.denominator + steps @ ratios.denominator_gradient.T
        return Terms.of_ratios(numerator, denominator, numerator / denominator)

    averages, run = posterior.sample(terms, len(exact.estimate), options, scored=False)
    used = np.flatnonzero(
        np.vstack([ratios.numerator_gradient, ratios.denominator_gradient]).any(0)
    )
    rescaled = rescaled_values(posterior, lambda draws: terms(draws).values, used.tolist(), options)
    values = averages.values if rescaled is None else rescaled
    credible = quantile_interval(values, options.confidence_level)
    return Values(averages.estimate, exact.root), Sampled(
        row_norms(averages.mc_root), credible, run
    )


def closed_form(ratios: Ratios, posterior: StudentPosterior) -> Values:
    """ω* = (l̂m̂ + Cov(l, m)) / (m̂² + Var(m)), and its derivative."""
    nu = posterior.degrees_of_freedom
    inflation = nu / (nu - 2) if math.isfinite(nu) else 1.0
    numerator, denominator = ratios.numerator, ratios.denominator
    slope = ratios.denominator_gradient.dot(posterior.root)
    weight = denominator**2 + inflation * np.vecdot(slope, slope)
    covariance = inflation * np.vecdot(ratios.numerator_gradient.dot(posterior.root), slope)
    omega = (numerator * denominator + covariance) / weight

    gap = (numerator - omega * denominator)[:, None]
    gap_slope = ratios.gap_gradient(omega).dot(posterior.root)
    by_estimate = (denominator[:, None] * gap_slope + gap * slope) / weight[:, None]
    by_log_rss = inflation * np.vecdot(gap_slope, slope) / weight

    def influence() -> Floats:
        basis, residuals = posterior.rows.basis, posterior.rows.residuals[:, None]
        return np.asarray(
            basis @ by_estimate.T * posterior.score_residuals[:, None]
            + by_log_rss * (residuals**2 / nu - posterior.rows.copies / (nu - 2))
            - inflation * (basis @ gap_slope.T) * (basis @ slope.T) / weight
        )

    jacobian = np.concatenate([by_estimate, by_log_rss[:, None]], axis=1)
    return Values(
        omega, posterior.covariance_root(lambda: posterior.model_root(jacobian), influence)
    )
