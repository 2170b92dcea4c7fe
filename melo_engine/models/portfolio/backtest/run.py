"""A backtest from its walk to its result."""

import numpy as np

from melo_engine.common.errors import numerical_failure, quote_all
from melo_engine.common.options import Progress
from melo_engine.models.portfolio.backtest.history import History
from melo_engine.models.portfolio.backtest.performance import Record, performance
from melo_engine.models.portfolio.backtest.plan import Backtest
from melo_engine.models.portfolio.backtest.result import STRATEGIES, BacktestResult
from melo_engine.models.portfolio.backtest.walk import MELO, walk
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.moments.posterior import PosteriorOf
from melo_engine.models.portfolio.trading import TradeRule
from melo_engine.numerics.arrays import LARGEST_VALUE
from melo_engine.results.warning_codes import ResultWarning

MOST_POINTS = 250


def run_backtest(
    backtest: Backtest,
    history: History,
    posterior_of: PosteriorOf,
    constraints: FeasibleSet | None,
    rule: TradeRule,
    periods_per_year: float | None,
    progress: Progress,
) -> tuple[BacktestResult, list[ResultWarning]]:
    """For a history that has passed `check_backtest`. `progress` is called after each estimate."""
    n_held = history.n_periods - backtest.window
    earned, cost, turnover = figures = np.empty((3, len(STRATEGIES), n_held))
    ruined = np.empty(earned.shape, dtype=bool)
    without_plug_in = conflicts = 0
    for index, period in enumerate(walk(backtest, history, posterior_of, constraints, rule)):
        figures[:, :, index] = period.earned, period.cost, period.turnover
        ruined[:, index] = period.ruined
        without_plug_in += period.lacks_plug_in
        conflicts += period.exceeded_turnover
        if index % backtest.step == 0:
            progress((index + 1) / n_held)
    if not np.abs(figures).max() < LARGEST_VALUE:
        raise numerical_failure("The backtest")

    rates = history.rates[backtest.window :]
    records = [
        Record(earned[row], cost[row], turnover[row], ruined[row], rates)
        for row in range(len(STRATEGIES))
    ]
    points = np.linspace(0, n_held, min(n_held + 1, MOST_POINTS)).round().astype(int).tolist()
    result = BacktestResult(
        strategies={
            key: performance(record, records[MELO], periods_per_year or 1.0, points)
            for key, record in zip(STRATEGIES, records, strict=True)
        },
        window=backtest.window,
        step=backtest.step,
        n_periods=n_held,
        n_windows=len(backtest.rebalances(history.n_periods)),
        windows_without_plug_in=without_plug_in,
        annualised=periods_per_year is not None,
        growth_periods=points,
        growth_dates=history.dates([backtest.window - 1 + point for point in points]),
    )
    return result, _warnings(result, conflicts) + _benchmark_warnings(history)


def look_ahead_warning() -> ResultWarning:
    text = (
        "Every window of the backtest uses today's `black_litterman` market weights and views, "
        "which nobody had then, and which favour what has since done well. Its figures for MELO "
        "and the plug-in are likely to be too good."
    )
    return ResultWarning("look_ahead", text)


def _benchmark_warnings(history: History) -> list[ResultWarning]:
    universe = history.universe
    if universe.is_whole:
        return []
    text = (
        f"The limits exclude {quote_all(universe.excluded)}, whose "
        "history was not checked. The backtest's 1/N ignores the limits: it buys each such asset "
        "when that has a return, and counts a later gap as a return of zero."
    )
    return [ResultWarning("unchecked_history", text, "info")]


def _warnings(result: BacktestResult, conflicts: int) -> list[ResultWarning]:
    warnings, windows = [], f"of the backtest's {result.n_windows:,} windows"
    if result.windows_without_plug_in:
        text = (
            f"In {result.windows_without_plug_in:,} {windows} no portfolio had the highest Sharpe "
            "ratio, so the plug-in strategy held the minimum-variance portfolio."
        )
        warnings.append(ResultWarning("undefined_plug_in", text, "info"))
    if conflicts:
        text = (
            f"In {conflicts:,} {windows} MELO's holdings had drifted so far outside the limits "
            "that it traded more than `trading.max_turnover` to get back within them."
        )
        warnings.append(ResultWarning("limit_conflict", text, "info"))
    if ruined := [key for key, strategy in result.strategies.items() if strategy.times_ruined]:
        text = (
            f"In the backtest, {' and '.join(f'`{key}`' for key in ruined)} lost everything in one "
            "period. Growth ends there at 0; the other figures go on with new money, so they "
            "flatter the strategy. Limit the leverage with `bounds` or `max_gross_leverage`."
        )
        warnings.append(
            ResultWarning("backtest_ruin", text, "caution" if "melo" in ruined else "info")
        )
    return warnings
