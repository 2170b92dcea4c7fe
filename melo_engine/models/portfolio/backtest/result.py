"""What a backtest returns."""

from dataclasses import dataclass

STRATEGIES = {
    "melo": "MELO",
    "plug_in": "Plug-in",
    "minimum_variance": "Minimum variance",
    "equal_weight": "1/N",
}
"""Their titles by key, in the order of every array that has a row for each."""


@dataclass
class StrategyResult:
    """How one strategy did out of sample. Its first purchase is free, and is no turnover."""

    sharpe_ratio: float | None
    """The mean excess return over its standard deviation, before costs. Null, like the figures
    that rest on it, if the return never varied."""
    sharpe_ratio_std_error: float | None
    """Its standard error, which allows for skew and fat tails but takes periods as independent."""
    net_sharpe_ratio: float | None
    """The Sharpe ratio after costs, which come off the return of the period that a trade opens."""
    net_sharpe_ratio_std_error: float | None
    """Its standard error."""
    gap_to_melo: float | None
    """This net Sharpe ratio minus MELO's. Null for MELO."""
    gap_to_melo_std_error: float | None
    """The gap's standard error, which allows for the two strategies' moving together. A gap of
    less than twice this may well be noise."""
    volatility: float
    """The standard deviation of the excess return, before costs."""
    turnover: float
    """The sizes of all purchases and sales as shares of the portfolio, summed, over the time held.
    It counts the trades that undo drift."""
    cost: float
    """What trading took off the mean return."""
    max_drawdown: float
    """The deepest fall of the value after costs from an earlier peak, from 0 to 1."""
    times_ruined: int
    """Periods in which it lost all that it had, or more. From the first, `growth` is 0 and
    `max_drawdown` is 1. The other figures count each such loss in full, and go on with new money
    put into the latest target."""
    growth: list[float]
    """What 1 grew to after costs, at each of `growth_periods`. It is capped at 1e300."""


@dataclass
class BacktestResult:
    """A walk forward through the data. Each estimate sees only the `window` periods before it."""

    strategies: dict[str, StrategyResult]
    """`melo` trades toward its target by the request's `trading`. `plug_in` and `minimum_variance`
    have the request's limits, shrinkage and prior; `equal_weight` is 1/N whatever the limits. Those
    three trade all the way to their targets, and all four pay the same rate of cost."""
    window: int
    """The periods in each estimate."""
    step: int
    """The periods between rebalances, in which the holdings drift."""
    n_periods: int
    """The periods held: all that follow the first window."""
    n_windows: int
    """The estimates made."""
    windows_without_plug_in: int
    """Windows in which no portfolio had the highest Sharpe ratio. `plug_in` then holds the
    minimum-variance portfolio."""
    annualised: bool
    """Whether Sharpe ratios, volatility, turnover and cost are per year, not per period."""
    growth_periods: list[int]
    """The periods held by each point of `growth`: at most 250 points, evenly spaced from 0."""
    growth_dates: list[str] | None
    """Those points' dates in ISO 8601, where the data has dates."""
