"""The four strategies' holdings, period by period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.backtest.history import History, PosteriorOf
from melo_engine.models.portfolio.backtest.plan import Backtest
from melo_engine.models.portfolio.backtest.result import STRATEGIES
from melo_engine.models.portfolio.blend import Blend
from melo_engine.models.portfolio.feasible_set import FeasibleSet
from melo_engine.models.portfolio.limited_blend import LimitedBlend, minimum_variance
from melo_engine.models.portfolio.plug_in import tangency
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.models.portfolio.trading import TradeRule, trade
from melo_engine.numerics.arrays import Floats, Mask

MELO = 0
NOTHING_LEFT = 1e-12
"""Of a portfolio's value. Weights in what remains would be rounding."""


@dataclass(frozen=True)
class Period:
    """Each array has a row for each strategy."""

    weights: Floats
    """Held at the period's start, after any trades."""
    turnover: Floats
    cost: Floats
    earned: Floats
    """The return before costs."""
    ruined: Mask
    lacks_plug_in: bool
    """Whether the period opened with an estimate that had none."""
    limits_won: bool
    """Whether MELO passed `max_turnover` to get back within the limits."""


def walk(
    backtest: Backtest,
    history: History,
    posterior_of: PosteriorOf,
    limits: FeasibleSet | None,
    rule: TradeRule,
) -> Iterator[Period]:
    """Every period after the first window. A new portfolio starts at its target for nothing."""
    universe, rebalances = history.universe, backtest.rebalances(history.n_periods)
    limits = limits if limits and limits.restricts else None
    on_investable = limits.over(universe.investable) if limits else None
    has_return = ~np.isnan(history.all_returns)
    returns = np.where(has_return, history.all_returns, 0)
    targets: Floats = np.zeros((len(STRATEGIES), len(returns)))
    held = targets
    is_new = np.ones(len(held), dtype=bool)
    for period in range(backtest.window, history.n_periods):
        weights, lacks_plug_in, limits_won = held, False, False
        if period in rebalances:
            window = backtest.before(period)
            with history.naming(window):
                posterior = posterior_of(history.moments(window))
                estimated, lacks_plug_in = _targets(posterior, on_investable)
                equal = has_return[:, period] / np.count_nonzero(has_return[:, period])
                targets = np.vstack([universe.padded(estimated), equal])
                weights = targets.copy()
                if not is_new[MELO]:
                    covariance = universe.padded_covariance(posterior.scatter / posterior.nu)
                    traded, conflicts = trade(rule, held[[MELO]], targets[MELO], covariance, limits)
                    weights[MELO], limits_won = traded[0], bool(conflicts[0])
        if is_new.any():
            held, weights = (np.where(is_new[:, None], targets, each) for each in (held, weights))
        trades = np.abs(weights - held)
        cost, earned = trades @ rule.costs, weights @ returns[:, period]
        is_new = 1 + earned - cost <= NOTHING_LEFT
        yield Period(weights, trades.sum(axis=1), cost, earned, is_new, lacks_plug_in, limits_won)
        held = weights * (1 + returns[:, period]) / np.where(is_new, 1, 1 + earned)[:, None]


def _targets(posterior: Posterior, limits: FeasibleSet | None) -> tuple[Floats, bool]:
    """MELO, the plug-in and minimum variance; and whether the last stands in for the plug-in."""
    if limits is None:
        blend = Blend(posterior)
        melo, safest = blend.weights, blend.safe_direction / blend.safe_total
        best = found[0] if (found := tangency(blend)) else None
    else:
        limited = LimitedBlend(posterior, limits)
        melo, safest = limited.weights, minimum_variance(posterior, limits)
        best = limited.best.weights if limited.best else None
    return np.array([melo, safest if best is None else best, safest]), best is None
