"""The ways in which weights from sound input may still mislead."""

from collections.abc import Mapping

import numpy as np

from melo_engine.common.errors import quote_all
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.models.portfolio.constraints.feasible_set import TOLERANCE
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.target.constrained import ConstrainedMelo
from melo_engine.models.portfolio.target.constrained_draws import can_draw_covariance
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.results.warning_codes import ResultWarning, Severity

MOST_ASSETS_PER_PERIOD = 0.25
"""The true spread is about 1/√(1 − L/T) times the standard error: 15% more at this ratio."""
PERCENTAGES = (100.0, 999.0)
"""Long-only is 100%. Callers write 999 and more for no limit."""


def leverage_warnings(max_gross_leverage: float | None) -> list[ResultWarning]:
    """A limit that looks like a percentage."""
    if max_gross_leverage is None or not PERCENTAGES[0] <= max_gross_leverage < PERCENTAGES[1]:
        return []
    text = (
        f"max_gross_leverage looks like a percentage: {max_gross_leverage:g} lets the positions "
        f"sum to {max_gross_leverage:g} times the portfolio's value. For {max_gross_leverage:g}%, "
        f"write {max_gross_leverage / 100:g}. Long-only is 1, and 130/30 is 1.6."
    )
    return [ResultWarning("implausible_input", text, "critical")]


def short_position_warnings(
    weights: Mapping[str, float], constraints: Constraints
) -> list[ResultWarning]:
    """Floors for some assets are easily taken to mean that the others stay at zero or above."""
    floors = constraints.bounds.lower if constraints.bounds else None
    if not isinstance(floors, Mapping) or constraints.max_gross_leverage is not None:
        return []
    named = set(map(str, floors))
    short = {a: weight for a, weight in weights.items() if weight < -TOLERANCE and a not in named}
    if not short or named <= constraints.excluded_assets:
        return []
    text = (
        f"The weights are short in {quote_all(short)}, by {-sum(short.values()):.1%} in all, since "
        "an asset that bounds.lower doesn't name has no floor. For a long-only portfolio, give "
        "every asset a floor or set max_gross_leverage to 1. If short positions are meant, give "
        "those assets a negative floor."
    )
    return [ResultWarning("implausible_input", text, "caution")]


def premium_warnings(
    solution: UnconstrainedMelo | ConstrainedMelo, has_plug_in: bool, level: float
) -> list[ResultWarning]:
    warnings = _negative_premium(solution, has_plug_in)
    negative = solution.probability_negative
    if min(negative, 1 - negative) > (1 - level) / 2:
        subject = "The minimum-variance portfolio's premium"
        advice = (
            " Their confidence intervals may well miss the true tangency weights; go by "
            "robust_confidence_set where there is one."
        )
        severity: Severity = "caution"
        if isinstance(solution, ConstrainedMelo):
            subject, advice = "The premium of the safest mix of the best portfolio's assets", ""
            severity = "info"
        text = (
            f"{subject} cannot be told from zero (it is negative with probability {negative:.2f}), "
            "so the data hardly determine the tangency portfolio. The weights allow for that by "
            f"leaning {1 - solution.tangency_share:.0%} toward minimum variance.{advice}"
        )
        warnings.append(ResultWarning("weak_denominator", text, severity))
    return warnings


def _negative_premium(
    solution: UnconstrainedMelo | ConstrainedMelo, has_plug_in: bool
) -> list[ResultWarning]:
    mean = solution.posterior.mean
    if not has_plug_in:
        cause = (
            "no portfolio within the limits earns more than the risk-free rate, or the ratio keeps "
            "rising with leverage. These weights have the least variance within the limits"
            if isinstance(solution, ConstrainedMelo)
            else "the minimum-variance portfolio, given here, earns just the risk-free rate"
        )
        text = f"No portfolio has the highest Sharpe ratio, so the plug-in is null: {cause}."
    elif solution.tangency_sum < 0 and len(mean) > 1:
        text = (
            "The minimum-variance portfolio earns less than the risk-free rate. The tangency "
            "formula then gives the portfolio with the lowest Sharpe ratio, and without limits no "
            "fully invested portfolio attains the highest. These weights lean toward the lowest. "
            "Set bounds, under which they never do."
        )
        return [ResultWarning("negative_premium", text, "critical")]
    elif (all_lose := max(mean.tolist()) < 0) or mean.dot(solution.weights) < 0:
        subject = "Every asset" if all_lose else "This portfolio"
        text = f"{subject} earns less than the risk-free rate on average."
    else:
        return []
    return [ResultWarning("negative_premium", text, "caution")]


def interval_warnings(
    solution: UnconstrainedMelo | ConstrainedMelo, sampled: bool
) -> list[ResultWarning]:
    posterior = solution.posterior
    n_assets, n_periods = len(posterior.mean), posterior.sample.n_periods
    n_fitted, causes = n_assets, []
    if isinstance(solution, ConstrainedMelo):
        n_fitted = int(np.count_nonzero(solution.optimum.active_set.free))
    if posterior.intensity is None and n_fitted > MOST_ASSETS_PER_PERIOD * posterior.nu + 1:
        which = "" if n_fitted == n_assets else " that are not at a bound"
        causes.append(
            f"{n_periods} periods are few for {n_fitted} assets{which}. The weights then fit noise "
            "in the covariance, and vary more than their standard errors and confidence intervals "
            "say. Set shrinkage 'ledoit_wolf', or send a longer history."
        )
    if sampled and isinstance(solution, ConstrainedMelo) and not can_draw_covariance(posterior):
        causes.append(
            f"The data and the prior are worth fewer periods than the {n_assets} assets, so the "
            "credible intervals take the covariance as known, and are too short."
        )
    return [ResultWarning("unreliable_interval", " ".join(causes))] if causes else []


def cluster_warnings(assets: list[str], covariance: Covariance) -> list[ResultWarning]:
    """Every period bears on every weight, so clusters count by their size.

    Weighing periods by their returns would flag any history with a crash in it, where the
    intervals cover as well as elsewhere.
    """
    return covariance.warnings(assets, lambda: np.ones((covariance.n_rows, len(assets))), "caution")
