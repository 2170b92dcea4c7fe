"""The request for tangency portfolio weights.

Each field is declared and described on the dataclass that `fields_of` names.
"""

from typing import Literal

from melo_engine import (
    Account,
    Backtest,
    BlackLitterman,
    Bounds,
    Group,
    Moments,
    Orders,
    PortfolioPrior,
    Profile,
    Risk,
    Trading,
    View,
)
from melo_engine.models.portfolio import Portfolio
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.parts import RequestPart, fields_of


@fields_of(Bounds)
class WeightBounds(RequestPart):
    """Limits on each weight. Long-only is `{"lower": 0}`."""


@fields_of(Group)
class AssetGroup(RequestPart):
    """Limits on the sum of some weights."""


@fields_of(PortfolioPrior)
class PortfolioViews(RequestPart):
    """Your views, each worth so many periods of data. Either pair may be left out."""


@fields_of(View)
class ReturnView(RequestPart):
    """What you expect of one asset, or of a mix of them."""


@fields_of(BlackLitterman)
class MarketAndViews(RequestPart):
    """Means that would make the market the best portfolio, tilted by your views."""


@fields_of(Moments)
class ReturnMoments(RequestPart):
    """Returns in summary."""


@fields_of(Trading)
class TradingRule(RequestPart):
    """When a trade toward the target is worth making."""


@fields_of(Account)
class AccountHoldings(RequestPart):
    """What one account holds, and its mandate."""


@fields_of(Orders)
class OrderRules(RequestPart):
    """How trades become orders."""


@fields_of(Backtest)
class BacktestPlan(RequestPart):
    """A walk forward through `data` with the request's own settings."""


@fields_of(Profile)
class ProfileRules(RequestPart):
    """Your own weights, a target volatility or, with neither, the MELO portfolio."""


@fields_of(Risk)
class RiskLevel(RequestPart):
    """Asks for risk figures. `{}` gives them at the 95% level."""


@fields_of(Portfolio)
class PortfolioRequest(ModelRequest):
    """The weights of the tangency (maximum-Sharpe) portfolio, which sum to one."""

    model: Literal["portfolio"]
    """The model."""
