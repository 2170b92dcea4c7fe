"""The blocks of docs/evidence/portfolio-study.md."""

from collections.abc import Callable, Sequence
from statistics import fmean

from melo_engine.models.portfolio.backtest import StrategyResult
from studies.markdown import folded, table
from studies.rolling import LEVERAGED, LIMITS, LONG_ONLY, Comparison

ADVISED_MELO, PLUG_IN, EQUAL = "MELO, shrunk, trading rule", "Plug-in", "1/N"
RULES: dict[str, Callable[[Comparison], StrategyResult]] = {
    ADVISED_MELO: lambda each: each.advised.strategies["melo"],
    "The same with Bayes–Stein": lambda each: each.bayes_stein.strategies["melo"],
    "MELO, plain": lambda each: each.plain.strategies["melo"],
    PLUG_IN: lambda each: each.plain.strategies["plug_in"],
    "Plug-in, shrunk": lambda each: each.advised.strategies["plug_in"],
    "Minimum variance, shrunk": lambda each: each.advised.strategies["minimum_variance"],
    EQUAL: lambda each: each.advised.strategies["equal_weight"],
}


def rolling_blocks(comparisons: Sequence[Comparison]) -> dict[str, str]:
    by_limits = {name: [each for each in comparisons if each.limits == name] for name in LIMITS}
    return {
        "means": _means(by_limits),
        "long-only": _each(by_limits[LONG_ONLY]),
        "leveraged": folded(LEVERAGED, _each(by_limits[LEVERAGED])),
    }


def _mean(comparisons: Sequence[Comparison], rule: str, field: str) -> float:
    return fmean(getattr(RULES[rule](each), field) for each in comparisons)


def _means(by_limits: dict[str, list[Comparison]]) -> str:
    def cell(comparisons: Sequence[Comparison], rule: str) -> str:
        sharpe, turnover = (_mean(comparisons, rule, f) for f in ("net_sharpe_ratio", "turnover"))
        ruined = sum(RULES[rule](each).times_ruined > 0 for each in comparisons)
        return f"{sharpe:z.2f} ({turnover:,.1f})" + (f", ruined in {ruined}" if ruined else "")

    return table(
        [
            {"Strategy": rule} | {name: cell(each, rule) for name, each in by_limits.items()}
            for rule in RULES
        ]
    )


def _each(comparisons: Sequence[Comparison]) -> str:
    """A rival is bold where it is ahead of MELO, and marked where the gap is beyond noise."""

    def cell(comparison: Comparison, rule: str) -> str:
        own, melo = RULES[rule](comparison), RULES[ADVISED_MELO](comparison)
        assert own.net_sharpe_ratio is not None and melo.net_sharpe_ratio is not None
        text = f"{own.net_sharpe_ratio:z.2f}"
        if own is melo:
            return f"{text} ± {own.net_sharpe_ratio_std_error:.2f}"
        gap = own.net_sharpe_ratio - melo.net_sharpe_ratio
        is_paired = any(own is other for other in comparison.advised.strategies.values())
        is_clear = is_paired and abs(gap) > 2 * (own.gap_to_melo_std_error or 0)
        return (f"**{text}**" if gap > 0 else text) + (" †" if is_clear else "")

    return table(
        [
            {"Assets": each.history, "Window": str(each.window)}
            | {rule: cell(each, rule) for rule in RULES}
            for each in comparisons
        ]
    )
