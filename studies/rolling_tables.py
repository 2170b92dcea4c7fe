"""The blocks of docs/portfolio-study.md."""

from collections.abc import Sequence

from studies.markdown import ABSENT, number, percent, table
from studies.rolling import Backtest


def rolling_blocks(backtests: Sequence[Backtest]) -> dict[str, str]:
    return {
        "unconstrained": _performance([test for test in backtests if not test.long_only]),
        "long-only": _performance([test for test in backtests if test.long_only]),
        "warnings": table(
            [
                {
                    "Assets": test.universe,
                    "Window": str(test.window),
                    "Months held": str(test.months),
                    "Critical, %": percent(free.gravest["critical"]),
                    "Caution, %": percent(free.gravest["caution"]),
                    "Long-only: critical, %": percent(test.gravest["critical"]),
                    "Long-only: caution, %": percent(test.gravest["caution"]),
                    "Months with no long-only plug-in": str(test.no_plug_in),
                }
                for free in backtests
                for test in backtests
                if (test.universe, test.window) == (free.universe, free.window)
                and test.long_only > free.long_only
            ]
        ),
    }


def _performance(backtests: Sequence[Backtest]) -> str:
    return table(
        [
            {
                "Assets": test.universe,
                "Window": str(test.window),
                "Strategy": strategy,
                "Sharpe ratio": f"{result.sharpe_ratio:.2f}",
                "Turnover": f"{result.turnover:.2f}",
                "Worst leverage": ABSENT if test.long_only else number(result.worst_leverage),
            }
            for test in backtests
            for strategy, result in test.performance.items()
        ]
    )
