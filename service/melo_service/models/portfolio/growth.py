"""The backtest's growth after costs, for the four strategies on one logarithmic scale."""

import math
from datetime import datetime

from melo_engine.models.portfolio.backtest import STRATEGIES, BacktestResult
from melo_service.report.axis import Axis, LogAxis, WholeAxis
from melo_service.report.curves import Path, Paths
from melo_service.report.strips import Kind

KINDS: dict[str, Kind] = {
    "melo": "melo",
    "plug_in": "plug-in",
    "minimum_variance": "robust",
    "equal_weight": "other",
}
FEWEST_YEARS = 3
"""Over a shorter time, years would leave the axis too few ticks."""
LOWEST = 1e-3
"""A strategy that all but vanishes must not flatten the others."""
LEAST_RISE = 1.01


def growth_picture(result: BacktestResult) -> Paths:
    times, time_name = _times(result)
    paths = [
        Path(KINDS[key], title, _points(times, result.strategies[key].growth))
        for key, title in STRATEGIES.items()
    ]
    heights = [max(height, math.log10(LOWEST)) for path in paths for _, height in path.points]
    span = Axis.holding([*heights, math.log10(LEAST_RISE)])
    every = "period" if result.step == 1 else f"{result.step:,} periods"
    caption = (
        f"Out of sample: every {every}, each strategy is estimated on the {result.window:,} "
        "periods before. Growth rewards risk as well as skill, so compare the net Sharpe ratios, "
        "and their gaps with the gaps' standard errors."
    )
    if ruined := [STRATEGIES[key] for key, one in result.strategies.items() if one.times_ruined]:
        caption += f" Lost everything, where the line ends: {', '.join(ruined)}."
    return Paths(
        "Growth after costs",
        caption,
        time_name,
        "What 1 grew to, on a logarithmic scale",
        WholeAxis(times[0], times[-1]),
        LogAxis(span.low, span.high),
        paths,
    )


def _times(result: BacktestResult) -> tuple[list[float], str]:
    periods = [float(period) for period in result.growth_periods]
    if not (dates := result.growth_dates):
        return periods, "Periods held"
    try:
        days = [datetime.fromisoformat(date).timetuple() for date in dates]
    except ValueError:
        # A year that the calendar lacks, from numbers that were read as dates.
        return periods, "Periods held"
    years = [day.tm_year + (day.tm_yday - 1) / 366 for day in days]
    if years[-1] - years[0] < FEWEST_YEARS:
        return periods, f"Periods held, from {dates[0]} to {dates[-1]}"
    return years, "Year"


def _points(times: list[float], growth: list[float]) -> list[tuple[float, float]]:
    """A ruin's line drops to the plot's floor, and ends."""
    end = growth.index(0) + 1 if 0 in growth else len(growth)
    heights = [math.log10(value) if value else -math.inf for value in growth[:end]]
    return list(zip(times[:end], heights, strict=True))
