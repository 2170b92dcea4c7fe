"""The request for tangency portfolio weights."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from melo_engine.data import DataKind
from melo_engine.models.portfolio import MeanShrinkage, Portfolio, Shrinkage
from melo_service.schemas.common import (
    Matrix,
    ModelRequest,
    Name,
    Names,
    Number,
    Numbers,
    NumbersByName,
    Positive,
    RequestPart,
)

Assets = Annotated[Names, Field(min_length=1)]


class WeightBounds(RequestPart):
    """Limits on each weight. Long-only is `{"lower": 0}`."""

    lower: Number | NumbersByName | None = None
    """One number for all assets, or `{asset: number}`; an asset that is left out has no limit."""
    upper: Number | NumbersByName | None = None
    """One number for all assets, or `{asset: number}`; an asset that is left out has no limit."""


class AssetGroup(RequestPart):
    """Limits on the sum of some weights."""

    assets: Assets
    """The group's assets."""
    lower: Number | None = None
    """The least that their weights may sum to."""
    upper: Number | None = None
    """The most that their weights may sum to."""


class PortfolioViews(RequestPart):
    """Your views, each worth so many periods of data. Either pair may be left out."""

    mean: Number | Numbers | NumbersByName | None = None
    """Returns per period, with the risk-free rate in them: one for all assets, or one for each."""
    mean_periods: Annotated[Number, Field(ge=0)] = 0.0
    """The periods of data that `mean` is worth."""
    covariance: Matrix | None = None
    """The covariance per period, in the order of the assets."""
    covariance_periods: Annotated[Number, Field(ge=0)] = 0.0
    """The periods of data that `covariance` is worth."""


class ReturnMoments(RequestPart):
    """Returns in summary."""

    assets: Assets
    """The assets, in the order of `mean` and `covariance`."""
    mean: Numbers
    """Mean returns per period, not annualised, with the risk-free rate in them."""
    covariance: Matrix
    """Their covariance per period, with divisor T − 1."""
    n_obs: Annotated[int, Field(ge=1, le=10**12)]
    """T, the number of periods behind them."""


class TradingRule(RequestPart):
    """When a trade toward the target is worth making."""

    cost: Number | NumbersByName | None = None
    """A fraction of the value traded, so 0.002 is 20 basis points: one number, or
    `{asset: number}` for every asset."""
    max_turnover: Number | None = None
    """The most that purchases plus sales may be, as a fraction of an account's value."""
    risk_aversion: Positive | None = None
    """3 by default. The higher it is, the closer the trades go to the target."""
    holding_periods: Positive | None = None
    """The periods over which a trade must repay its cost. By default two years, which needs
    `periods_per_year`."""


class AccountHoldings(RequestPart):
    """What one account holds, in money."""

    name: Name | None = None
    """Returned with its trades."""
    holdings: NumbersByName
    """`{asset: value}`, negative if short. An asset that is left out is not held."""
    cash: Number = 0.0
    """Money to invest or, if negative, to raise."""


class BacktestPlan(RequestPart):
    """A walk forward through `data` with the request's own settings."""

    window: Annotated[int, Field(ge=3, le=10**9)]
    """The periods in each estimate."""
    step: Annotated[int, Field(ge=1, le=10**9)] = 1
    """The periods between rebalances."""


class PortfolioRequest(ModelRequest):
    """The weights of the tangency (maximum-Sharpe) portfolio, which sum to one."""

    specifies = Portfolio

    model: Literal["portfolio"]
    """The model."""
    missing: Literal["drop", "error", "extend"] = "error"  # type: ignore[assignment]
    """What a gap in a used column does: refuses the request, or drops that period for all.
    `extend` lets histories start at different dates, and refuses any other gap."""
    assets: Assets | None = None
    """By default every column that has no other role."""
    data_kind: DataKind = "returns"
    """`returns` are simple, as fractions (0.01 is 1%); `prices` are adjusted for splits and
    dividends."""
    date_column: Name | None = None
    """Puts the rows in order. Without it, prices run from oldest to newest."""
    asset_column: Name | None = None
    """In a long table, with a row for each date and asset: the column that names the asset."""
    value_column: Name | None = None
    """A long table's prices or returns. In a table whose header has two levels, the block to use:
    by default `Adj Close`, or else `Close`."""
    risk_free_per_period: Number | Name = 0.0
    """A number or a column: a fraction per period of the data, not per year."""
    periods_per_year: Positive | None = None
    """Annualises the diagnostics, and sharpens the checks on units: 12 for months, 252 for days."""
    bounds: WeightBounds | None = None
    """Limits on each weight."""
    groups: Annotated[list[AssetGroup], Field(fail_fast=True)] = Field(default=[])
    """Limits on sums of weights."""
    max_gross_leverage: Positive | None = None
    """The most that the absolute weights may sum to; 1 is long-only."""
    mean_shrinkage: MeanShrinkage | None = None
    """Shrinks the means toward the minimum-variance portfolio's. Not with `prior.mean`."""
    shrinkage: Shrinkage | None = None
    """Shrinks the covariance, which allows more assets than periods."""
    prior: PortfolioViews | None = None
    """Your views on the mean and the covariance."""
    moments: ReturnMoments | None = None
    """A summary in place of `data`."""
    accounts: Annotated[list[AccountHoldings], Field(fail_fast=True)] | None = None
    """Adds each account's trades toward the weights."""
    trading: TradingRule | None = None
    """Costs and a cap on turnover. Without it, accounts trade all the way to the weights."""
    backtest: BacktestPlan | None = None
    """Adds how these settings would have done, beside three other strategies."""

    @property
    def stand_in(self) -> str | None:
        return None if self.moments is None else "moments"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.refuse_fields(("categorical",), "is for regression models, not portfolios")
        if self.moments is not None:
            self.refuse_fields(
                ("data", "data_kind", "date_column", "asset_column", "value_column"),
                "does not go with `moments`",
            )
            if isinstance(self.risk_free_per_period, str):
                raise ValueError("with `moments`, `risk_free_per_period` is a number")
        return self
