"""Ratios of parameters by Bayesian Minimum Expected Loss (MELO).

The names exported here are the library's public interface; its modules are not.
"""

from melo_engine.binary.fit import NormalPrior
from melo_engine.errors import InputError
from melo_engine.models.iv_system.estimate import IvResult, estimate_iv_system
from melo_engine.models.iv_system.reduced_form import Equation
from melo_engine.models.portfolio.estimate import PortfolioResult, estimate_portfolio
from melo_engine.models.portfolio.feasible_set import Bounds, Group
from melo_engine.models.portfolio.posterior import PortfolioPrior
from melo_engine.models.portfolio.sample import Moments
from melo_engine.models.probit.estimate import estimate_probit
from melo_engine.models.probit.result import ProbitResult
from melo_engine.models.production.estimate import ProductionResult, estimate_production
from melo_engine.models.ratio.estimate import RatioResult, estimate_ratio
from melo_engine.models.ratio.sources import Draws, Regression, Summary
from melo_engine.models.ratio.targets import Target
from melo_engine.options import Options
from melo_engine.results import Estimate, PlugIn, Result
from melo_engine.version import __version__
from melo_engine.warning_codes import ResultWarning

__all__ = [
    "Bounds",
    "Draws",
    "Equation",
    "Estimate",
    "Group",
    "InputError",
    "IvResult",
    "Moments",
    "NormalPrior",
    "Options",
    "PlugIn",
    "PortfolioPrior",
    "PortfolioResult",
    "ProbitResult",
    "ProductionResult",
    "RatioResult",
    "Regression",
    "Result",
    "ResultWarning",
    "Summary",
    "Target",
    "__version__",
    "estimate_iv_system",
    "estimate_portfolio",
    "estimate_probit",
    "estimate_production",
    "estimate_ratio",
]
