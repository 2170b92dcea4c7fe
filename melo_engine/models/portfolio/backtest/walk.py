"""The four strategies' holdings, period by period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.backtest.history import History
from melo_engine.models.portfolio.backtest.plan import Backtest
from melo_engine.models.portfolio.backtest.result import STRATEGIES
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.moments.posterior import Posterior, PosteriorOf
from melo_engine.models.portfolio.target.constrained import ConstrainedMelo, minimum_variance
from melo_engine.models.portfolio.target.max_sharpe import MaxSharpeProgram, program_of
from melo_engine.models.portfolio.target.plug_in import tangency_weights
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.models.portfolio.target.warm_program import WarmProgram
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
    exceeded_turnover: bool
    """Whether MELO passed `max_turnover` to get back within the constraints."""


def walk(
    backtest: Backtest,
    history: History,
    posterior_of: PosteriorOf,
    constraints: FeasibleSet | None,
    rule: TradeRule,
) -> Iterator[Period]:
    """Every period after the first window. A new portfolio starts at its target for nothing."""
    universe, rebalances = history.universe, backtest.rebalances(history.n_periods)
    constraints = constraints if constraints and constraints.restricts else None
    on_investable = constraints.over(universe.investable) if constraints else None
    programs = _programs(backtest, on_investable)
    has_return = ~np.isnan(history.all_returns)
    returns = np.where(has_return, history.all_returns, 0)
    targets: Floats = np.zeros((len(STRATEGIES), len(returns)))
    held = targets
    is_new = np.ones(len(held), dtype=bool)
    for period in range(backtest.window, history.n_periods):
        weights, lacks_plug_in, exceeded_turnover = held, False, False
        if period in rebalances:
            window = backtest.before(period)
            with history.naming(window):
                posterior = posterior_of(history.moments(window))
                estimated, lacks_plug_in = _targets(posterior, on_investable, programs)
                equal = has_return[:, period] / np.count_nonzero(has_return[:, period])
                targets = np.vstack([universe.padded(estimated), equal])
                weights = targets.copy()
                if not is_new[MELO]:
                    covariance = universe.padded_covariance(posterior.scatter / posterior.nu)
                    traded, conflicts = trade(
                        rule, held[[MELO]], targets[MELO], covariance, constraints
                    )
                    weights[MELO], exceeded_turnover = traded[0], bool(conflicts[0])
        if is_new.any():
            held, weights = (np.where(is_new[:, None], targets, each) for each in (held, weights))
        trades = np.abs(weights - held)
        cost, earned = trades @ rule.costs, weights @ returns[:, period]
        is_new = 1 + earned - cost <= NOTHING_LEFT
        yield Period(
            weights, trades.sum(axis=1), cost, earned, is_new, lacks_plug_in, exceeded_turnover
        )
        held = weights * (1 + returns[:, period]) / np.where(is_new, 1, 1 + earned)[:, None]


def _programs(backtest: Backtest, constraints: FeasibleSet | None) -> list[MaxSharpeProgram]:
    """For the plug-in, MELO and minimum variance."""
    if constraints is None:
        return []
    n_limits = len(constraints.rows) + np.isfinite(constraints.upper).sum() * (
        2 if constraints.leverage_can_bind else 1
    )
    if backtest.starts_warm(int(n_limits)):
        return [WarmProgram(constraints) for _ in range(3)]
    return [program_of(constraints)] * 3


def _targets(
    posterior: Posterior, constraints: FeasibleSet | None, programs: list[MaxSharpeProgram]
) -> tuple[Floats, bool]:
    """MELO, the plug-in and minimum variance; and whether the last stands in for the plug-in."""
    if constraints is None:
        solution = UnconstrainedMelo(posterior)
        melo, least_variance = (
            solution.weights,
            solution.min_variance_direction / solution.min_variance_sum,
        )
        best = tangency_weights(solution)
    else:
        constrained = ConstrainedMelo(posterior, constraints, programs[:2])
        melo = constrained.weights
        least_variance = minimum_variance(posterior, constraints, program=programs[2])
        best = constrained.max_sharpe.weights if constrained.max_sharpe else None
    return np.array([melo, least_variance if best is None else best, least_variance]), best is None
