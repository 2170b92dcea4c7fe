"""Signs that the numbers are not what the request says they are."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from melo_engine.common.errors import quote, quote_all
from melo_engine.data.calendar import MOST_LISTED, listed
from melo_engine.data.returns.jumps import HUGE_MOVE
from melo_engine.data.returns.late_starts import jumps_since_starts
from melo_engine.data.returns.one_ticker import ticker_columns
from melo_engine.data.returns.stale_prices import LARGEST_CASH_RETURN, cash_like, is_rounding
from melo_engine.models.portfolio.annual_units import annual_moment_warnings, rate_warnings
from melo_engine.models.portfolio.constraints.feasible_set import Bounds, Group
from melo_engine.models.portfolio.moments.black_litterman import MarketViews
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.moments.sample import SampleMoments
from melo_engine.numerics.arrays import Floats, chosen
from melo_engine.results.warning_codes import ResultWarning

HIGHEST_VOLATILITY = 0.5
HIGHEST_ANNUAL_VOLATILITY = 3.0
HIGHEST_MEAN = 0.5
HIGHEST_SHARPE = 8.0
"""Per period."""
NEAR_DUPLICATE = 1e-5
HIGHEST_ANNUAL_VIEW = 0.35
HIGHEST_VIEW_SHARPE = 2.0
"""In a year, which is taken to have 12 periods unless the request says."""
SUSPECT_VARIANCE_RATIO, WRONG_VARIANCE_RATIO = 6.0, 9.0
"""An annual variance is 12 monthly ones."""
HIGHEST_LEVERAGE = 3.0
NO_BOUND = 100.0
"""Callers write this for no limit, and as a percentage it would hardly be one."""
RISK_FREE_NAME = re.compile(r"r_?f|risk[ _-]?free.*", re.IGNORECASE)


def implausible(
    posterior: Posterior, periods_per_year: float | None, weights_matter: bool = True
) -> list[ResultWarning]:
    """The traps that have no date. `checked_returns` reports those that have."""
    sample = posterior.sample
    flags = _AssetFlags(posterior, periods_per_year, weights_matter)
    warnings = flags.warnings()
    if periods_per_year and flags.are_units_right and not flags.fields:
        warnings += annual_moment_warnings(sample, periods_per_year)
    warnings += rate_warnings(sample, periods_per_year)
    # Returns in the wrong units say nothing of the prior's.
    if posterior.nu > sample.n_periods - 1 and flags.are_units_right:
        warnings += _mean_view_warnings(posterior, periods_per_year)
        warnings += _covariance_view_warnings(posterior)
    if posterior.implied and flags.are_units_right:
        warnings += _market_view_warnings(posterior.implied.views, sample, periods_per_year)
    return warnings


class _AssetFlags:
    """The names of the assets that show each fault."""

    def __init__(
        self, posterior: Posterior, periods_per_year: float | None, weights_matter: bool
    ) -> None:
        sample, rows = posterior.sample, posterior.sample.returns
        self._assets = assets = sample.assets
        volatility, mean = sample.volatility, sample.mean + sample.risk_free
        self._too_high, self._too_wide = _too_large(assets, mean, volatility, periods_per_year)
        self._cash = chosen(assets, mean > HIGHEST_SHARPE * volatility)
        self._never_falling: list[str] = []
        jumping = []
        if rows is not None:
            history = rows if sample.history is None else sample.history
            if self._too_high or self._too_wide:
                calm = _without_jumps(history)
                jumping = chosen(assets, np.count_nonzero(np.abs(calm - history) > 0, axis=0) > 0)
                self._too_high, self._too_wide = _too_large(
                    assets, np.nanmean(calm, axis=0), np.nanstd(calm, axis=0), periods_per_year
                )
            self._add_by_extremes(history, rows)
        self.are_units_right = not (self._too_high or self._too_wide or jumping)
        self.fields = [assets[place] for place in ticker_columns(rows, assets)]
        self._rates = list(filter(RISK_FREE_NAME.fullmatch, map(str, assets)))
        own_share = posterior.upper.diagonal() ** 2 / posterior.scatter.diagonal()
        self._near_duplicates = list(set(chosen(assets, own_share < NEAR_DUPLICATE)) - set(jumping))
        if not weights_matter:
            # Cash and near twins mislead an optimiser, but not a measure of risk.
            self._cash, self._never_falling, self._near_duplicates = [], [], []

    def _add_by_extremes(self, history: Floats, rows: Floats) -> None:
        lowest = np.fmin.reduce(history)
        # A loss that is neither tiny nor impossible clears an asset.
        if all(-1 <= loss <= -LARGEST_CASH_RETURN for loss in lowest.tolist()):
            return
        self._too_wide += chosen(self._assets, lowest < -1)
        for asset in cash_like(history, lowest, np.fmax.reduce(history)).nonzero()[0].tolist():
            kind = self._cash if is_rounding(rows[:, asset]) else self._never_falling
            kind.append(self._assets[asset])

    def warnings(self) -> list[ResultWarning]:
        # An asset is named for the first of these that fits it, since one fault shows in several.
        checks = [
            (
                self.fields,
                "The columns {} look like one security's open, high, low, close or volume, not "
                "like separate assets. Send one column of adjusted closing prices for each asset.",
            ),
            (
                self._too_high,
                "The mean return of {} is implausibly high. These look like prices, gross returns "
                "or percentages: send fractions (0.01 is 1%), or set data_kind 'prices' or "
                "'percent_returns'.",
            ),
            (
                self._too_wide,
                "The returns of {} are implausibly large. Send fractions (0.01 is 1%), not "
                "percentages or prices, and replace codes for missing values with null. For "
                "percentages, set data_kind 'percent_returns'.",
            ),
            (
                self._rates,
                "{} is treated as a risky asset. If it is the risk-free rate, name it in "
                "risk_free_per_period.",
            ),
            (
                self._cash,
                "The return of {} hardly varies, or only by rounding, so it will dominate the "
                "portfolio. If it is cash, leave it out and give its rate as risk_free_per_period.",
            ),
            (
                self._never_falling,
                "The price of {} only creeps one way, as cash does, so it may dominate the "
                "portfolio. If it is cash, leave it out and give its rate as risk_free_per_period.",
            ),
            (
                self._near_duplicates,
                "The return of {} is almost a fixed mix of the other assets', so the weights may "
                "trade on rounding error. Remove it.",
            ),
        ]
        warnings: list[ResultWarning] = []
        named: set[str] = set()
        for flagged, text in checks:
            if flagged and (new := set(flagged) - named):
                message = text.format(quote_all([name for name in self._assets if name in new]))
                warnings.append(_warning(message, is_grave=flagged is not self._never_falling))
                named |= new
        return warnings


def implausible_bounds(bounds: Bounds | None, groups: Sequence[Group]) -> list[ResultWarning]:
    """Limits that look like percentages."""
    if not (bounds or groups):
        return []
    bounds = bounds or Bounds()
    limits: list[tuple[str, float | None]] = []
    for side, bound in (("lower", bounds.lower), ("upper", bounds.upper)):
        if isinstance(bound, Mapping):
            limits += [
                (f"bounds.{side} of {quote(asset)}", value)
                for asset, value in bound.items()
                if _is_percentage(value)
            ]
        else:
            limits.append((f"bounds.{side}", bound))
    for group in groups:
        limits += [
            (f"the {side} limit of the group {quote_all(group.assets, 3)}", value)
            for side, value in (("lower", group.lower), ("upper", group.upper))
            if _is_percentage(value)
        ]
    found = [(name, value) for name, value in limits if value and _is_percentage(value)]
    if not found:
        return []
    shown = listed([f"{name} is {value:g}" for name, value in found[:MOST_LISTED]], len(found))
    text = (
        f"A limit looks like a percentage: {shown}. Weights are fractions that sum to 1, so write "
        "0.4 for 40%."
    )
    # Limits such as -5 to 5 may be meant, to allow leverage.
    values = [value for _, value in found]
    return [_warning(text, is_grave=min(values) > 0 or max(map(abs, values)) > 10)]


def _is_percentage(limit: float | None) -> bool:
    return limit is not None and HIGHEST_LEVERAGE < abs(limit) < NO_BOUND


def _warning(text: str, *, is_grave: bool = True) -> ResultWarning:
    return ResultWarning("implausible_input", text, "critical" if is_grave else "caution")


def _too_large(
    assets: Sequence[str], mean: Floats, volatility: Floats, periods_per_year: float | None
) -> tuple[list[str], list[str]]:
    ceiling = HIGHEST_VOLATILITY
    if periods_per_year:
        ceiling = HIGHEST_ANNUAL_VOLATILITY / math.sqrt(periods_per_year)
    too_high = mean > max(HIGHEST_MEAN, ceiling / 3)
    return chosen(assets, too_high), chosen(assets, volatility > ceiling)


def _without_jumps(returns: Floats) -> Floats:
    """With zero for the jumps that are reported as such at any frequency."""
    calm = returns.copy()
    for jump in jumps_since_starts(returns, None):
        if abs(jump.move) > HUGE_MOVE:
            calm[jump.row, jump.asset] = 0
    return calm


def _mean_view_warnings(
    posterior: Posterior, periods_per_year: float | None
) -> list[ResultWarning]:
    sample = posterior.sample
    if posterior.prior_gap is None:
        return []
    view = sample.mean - posterior.prior_gap + sample.risk_free
    size, volatility = np.abs(view), sample.volatility
    distance = np.abs(posterior.prior_gap) / volatility
    flags = distance > 3 / math.sqrt(sample.n_periods)
    if periods_per_year:
        annual_volatility = volatility * math.sqrt(periods_per_year)
        flags &= size * periods_per_year > np.maximum(HIGHEST_ANNUAL_VIEW, 1.5 * annual_volatility)
    else:
        flags &= np.minimum(distance, size / volatility) > 0.5
        # One view for all assets is bound to be large for the calmest.
        if 2 * np.count_nonzero(flags) <= len(flags):
            flags &= size > np.maximum(2 * volatility, 0.02)
    if not flags.any():
        return []
    worst = int(np.argmax(distance * flags))
    return [
        _warning(
            f"prior.mean is out of scale with the returns of "
            f"{quote_all(chosen(sample.assets, flags))}: it is {view[worst]:.3g} for "
            f"{quote(sample.assets[worst])}, whose mean is "
            f"{sample.mean[worst] + sample.risk_free:.3g}. Give a fraction per period: divide an "
            "annual view by the periods in a year, a percentage by 100."
        )
    ]


def _market_view_warnings(
    views: MarketViews, sample: SampleMoments, periods_per_year: float | None
) -> list[ResultWarning]:
    """A premium or a view that is out of scale with its mix's volatility, and with its history."""
    volatility = np.sqrt(np.vecdot(views.mixes @ sample.covariance, views.mixes))
    highest = HIGHEST_VIEW_SHARPE / math.sqrt(periods_per_year or 12)
    excess = np.abs(views.returns) / (highest * volatility)
    distance = np.abs(views.returns - views.mixes @ sample.mean) / volatility
    excess *= distance > 3 / math.sqrt(sample.n_periods)
    if excess[worst := int(excess.argmax())] <= 1:
        return []
    text = (
        f"`black_litterman.{views.fields[worst]}` is {views.returns[worst]:.3g}, which is out of "
        f"scale with a volatility of {volatility[worst]:.3g} per period. Give an excess return as "
        "a fraction per period: divide an annual one by the periods in a year, a percentage by 100."
    )
    return [_warning(text, is_grave=excess[worst] > 2)]


def _covariance_view_warnings(posterior: Posterior) -> list[ResultWarning]:
    sample = posterior.sample
    periods = posterior.nu - (sample.n_periods - 1) - (posterior.prior_gap is not None)
    if posterior.intensity is not None or periods < 1e-6:
        return []
    added = posterior.scatter.diagonal() - sample.scatter.diagonal()
    if posterior.prior_gap is not None:
        weight = sample.n_periods * (1 - sample.n_periods / posterior.kappa)
        added = added - weight * posterior.prior_gap**2
    ratios = np.maximum(added / periods / sample.volatility**2, 1e-16)
    ratio = float(np.exp(np.median(np.log(ratios))))
    factor = max(ratio, 1 / ratio)
    if factor < SUSPECT_VARIANCE_RATIO:
        return []
    names = chosen(sample.assets, ratios >= ratio / 2 if ratio > 1 else ratios <= 2 * ratio)
    text = (
        f"prior.covariance is out of scale with the returns of {quote_all(names)}: its variances "
        f"are about {ratio:.3g} times theirs. Give the covariance of fractions per period: divide "
        "an annual one by the periods in a year, one of percentages by 10,000."
    )
    return [_warning(text, is_grave=factor >= WRONG_VARIANCE_RATIO)]
