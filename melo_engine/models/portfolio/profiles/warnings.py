"""The ways in which a profile may not be what it was asked to be."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from melo_engine.common.errors import quote, quote_all
from melo_engine.models.portfolio.profiles.allocation import Allocation
from melo_engine.models.portfolio.profiles.requested import SUM_TOLERANCE
from melo_engine.models.portfolio.profiles.result import ProfileResult
from melo_engine.models.portfolio.risk.cross_validation import BLOCKS, CrossValidated
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.numerics.arrays import chosen
from melo_engine.results.warning_codes import ResultWarning

ROUNDING = 1e-7
CLEARLY_OVER, STANDARD_ERRORS = 1.25, 2
"""A cross-validated volatility is too high if it passes its target by both margins."""
SUSPECT_MULTIPLE = 3
"""Of the most volatile asset's volatility."""


def volatility_warnings(
    fit: TargetFit, target: float, reached: float, tested: CrossValidated | None
) -> list[ResultWarning]:
    warnings = _unit_warnings(fit, target)
    if reached < target * (1 - ROUNDING):
        text = (
            f"No efficient portfolio within the limits has the target volatility of {target:.2%}. "
            f"These are the weights of the most volatile one, at {reached:.2%}. Lower the target "
            "or the cash, or relax the limits."
        )
        warnings.append(ResultWarning("volatility_below_target", text))
    if tested is None and fit.specification.n_obs is None:
        text = (
            f"The weights could not be estimated without each of {BLOCKS} blocks of periods, so "
            "their volatility is not cross-validated, and may well be above its target. Send a "
            "longer history, or set `shrinkage`."
        )
        warnings.append(ResultWarning("volatility_not_validated", text))
    elif tested and tested.volatility > max(
        CLEARLY_OVER * target, target + STANDARD_ERRORS * tested.std_error
    ):
        text = (
            f"On periods that were left out of the estimate the volatility is "
            f"{tested.volatility:.2%}, against a target of {target:.2%}: the weights fit noise in "
            "the history. Expect the higher figure. A longer history, tighter `bounds` or "
            "`shrinkage` narrows the gap."
        )
        warnings.append(ResultWarning("volatility_above_target", text))
    return warnings


def _unit_warnings(fit: TargetFit, target: float) -> list[ResultWarning]:
    periods_per_year = fit.specification.periods_per_year
    highest = float(fit.posterior.sample.volatility.max()) * math.sqrt(periods_per_year or 1)
    if target <= SUSPECT_MULTIPLE * highest:
        return []
    remedy = "" if periods_per_year else " An annual target needs `periods_per_year`."
    text = (
        f"`target_volatility` is {target:g}, but the most volatile asset has {highest:.3g} "
        f"{'a year' if periods_per_year else 'a period'}. Write 0.1 for 10%.{remedy}"
    )
    return [ResultWarning("implausible_input", text, "critical" if target >= 1 else "caution")]


def model_limit_warnings(fit: TargetFit, allocation: Allocation) -> list[ResultWarning]:
    """Accounts keep the limits, so they cannot reach a model that breaks them."""
    limits, weights = fit.feasible_set, fit.universe.padded(allocation.invested)
    if limits is None or allocation.cash_weight == 1:
        return []
    is_outside = np.maximum(limits.lower - weights, weights - limits.upper) > SUM_TOLERANCE
    broken = [f"the bounds of {quote_all(chosen(fit.universe.assets, is_outside))}"]
    broken *= bool(is_outside.any())
    broken += ["`groups`"] * bool((limits.floors - limits.rows @ weights > SUM_TOLERANCE).any())
    broken += ["`max_gross_leverage`"] * bool(
        np.abs(weights).sum() > limits.leverage + SUM_TOLERANCE
    )
    if not broken:
        return []
    text = (
        f"`target_weights`, as shares of what is invested, break {' and '.join(broken)}. Accounts "
        "come as near to them as the limits allow. To follow them exactly, give the profile "
        "limits of its own."
    )
    return [ResultWarning("limit_conflict", text)]


def repeated_warnings(
    profiles: Mapping[str, ProfileResult], known: Sequence[ResultWarning]
) -> list[ResultWarning]:
    """For the result's own list, which is all that many callers read: one for each kind."""
    by_kind = defaultdict[tuple[str, str], dict[str, ResultWarning]](dict)
    for name, profile in profiles.items():
        for warning in profile.warnings:
            if warning.severity != "info" and warning not in known:
                by_kind[warning.code, warning.severity].setdefault(name, warning)
    found = []
    for by_name in by_kind.values():
        (name, first), *others = by_name.items()
        text = f"In the profile {quote(name)}: {first.message}"
        if others:
            text += f" See also the warnings of {quote_all(dict(others))}."
        found.append(ResultWarning(first.code, text, first.severity))
    return found
