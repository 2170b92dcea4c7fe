"""Ratios of parameters by Bayesian Minimum Expected Loss (MELO).

The names exported here are the library's public interface. Its packages export what the service
needs besides; those names, and its modules, may change.

A model is imported when one of its names is first used, since a process seldom needs them all.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.cells.column import Reading
from melo_engine.data.design.counterfactuals import AverageEffect
from melo_engine.models.library import Keywords
from melo_engine.posterior.likelihood.prior import NormalPrior
from melo_engine.posterior.parameters.summary import Summary
from melo_engine.results.types import Estimate, PlugIn, Result
from melo_engine.results.used_sample import UsedSample
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.binding import Target
from melo_engine.version import __version__

if TYPE_CHECKING:
    from melo_engine.models.iv_system.estimate import IvResult
    from melo_engine.models.iv_system.reduced_form import Equation
    from melo_engine.models.iv_system.specification import estimate_iv_system
    from melo_engine.models.portfolio.backtest import Backtest
    from melo_engine.models.portfolio.constraints.feasible_set import Bounds, Group
    from melo_engine.models.portfolio.function import estimate_portfolio
    from melo_engine.models.portfolio.moments.black_litterman import BlackLitterman, View
    from melo_engine.models.portfolio.moments.posterior import PortfolioPrior
    from melo_engine.models.portfolio.moments.sample import Moments
    from melo_engine.models.portfolio.profiles.requested import Profile
    from melo_engine.models.portfolio.result import PortfolioResult
    from melo_engine.models.portfolio.risk.measures import Risk
    from melo_engine.models.portfolio.trading import Account, Orders, Trading
    from melo_engine.models.probit.result import ProbitResult
    from melo_engine.models.probit.specification import estimate_probit
    from melo_engine.models.production.result import ProductionResult
    from melo_engine.models.production.specification import estimate_production
    from melo_engine.models.ratio.estimate import RatioResult
    from melo_engine.models.ratio.regression import Regression
    from melo_engine.models.ratio.specification import Draws, Means, estimate_ratio

_NAMES_IN_MODELS = {
    "iv_system.estimate": ("IvResult",),
    "iv_system.reduced_form": ("Equation",),
    "iv_system.specification": ("estimate_iv_system",),
    "portfolio.backtest": ("Backtest",),
    "portfolio.constraints.feasible_set": ("Bounds", "Group"),
    "portfolio.function": ("estimate_portfolio",),
    "portfolio.moments.black_litterman": ("BlackLitterman", "View"),
    "portfolio.moments.posterior": ("PortfolioPrior",),
    "portfolio.moments.sample": ("Moments",),
    "portfolio.profiles.requested": ("Profile",),
    "portfolio.result": ("PortfolioResult",),
    "portfolio.risk.measures": ("Risk",),
    "portfolio.trading": ("Account", "Orders", "Trading"),
    "probit.result": ("ProbitResult",),
    "probit.specification": ("estimate_probit",),
    "production.result": ("ProductionResult",),
    "production.specification": ("estimate_production",),
    "ratio.estimate": ("RatioResult",),
    "ratio.regression": ("Regression",),
    "ratio.specification": ("Draws", "Means", "estimate_ratio"),
}

__all__ = [
    "Account",
    "AverageEffect",
    "Backtest",
    "BlackLitterman",
    "Bounds",
    "Draws",
    "Equation",
    "Estimate",
    "Group",
    "InputError",
    "IvResult",
    "Keywords",
    "Means",
    "Moments",
    "NormalPrior",
    "Options",
    "Orders",
    "PlugIn",
    "PortfolioPrior",
    "PortfolioResult",
    "ProbitResult",
    "ProductionResult",
    "Profile",
    "RatioResult",
    "Reading",
    "Regression",
    "Result",
    "ResultWarning",
    "Risk",
    "Summary",
    "Target",
    "Trading",
    "UsedSample",
    "View",
    "__version__",
    "estimate_iv_system",
    "estimate_portfolio",
    "estimate_probit",
    "estimate_production",
    "estimate_ratio",
]

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_IN_MODELS.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.models.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
