"""Runs a `portfolio` request."""

import numpy as np
from numpy.typing import ArrayLike

from melo_engine import (
    Bounds,
    Group,
    Moments,
    Options,
    PortfolioPrior,
    Result,
    estimate_portfolio,
)
from melo_engine.arrays import require_distinct, symmetric_matrix
from melo_engine.errors import quote_all
from melo_engine.models.portfolio.limited_draws import limited_draw_count
from service.limits import Limits
from service.models import work as costs
from service.models.model import Inputs, Work, refuse_unneeded, required
from service.models.returns import read_returns
from service.problems import Problem
from service.schemas.portfolio import PortfolioRequest, PortfolioViews, ReturnMoments
from service.tables import Table


def read(request: PortfolioRequest, table: Table | None, limits: Limits) -> Inputs:
    limits.enforce("max_targets", len(request.groups), "groups")
    if request.moments is None:
        return read_returns(request, required(table))
    refuse_unneeded(table, "moments")
    limits.enforce("max_columns", len(request.moments.assets), "assets")
    return _read_moments(request.moments, request.assets or request.moments.assets)


def work(request: PortfolioRequest, inputs: Inputs, options: Options) -> Work:
    periods, size = inputs.n_rows, len(inputs.names)
    checks = costs.factoring(periods, size) / 2 + len(request.groups) ** 2 * 10 * costs.CALL
    rest = 30 * size**2 * costs.CELL + costs.row_influences(periods, size, options)
    if not (request.bounds or request.groups):
        return Work(checks, rest + costs.direct_draws(options, size, 4 * size, size**2))
    program = 15 * costs.CALL + 10 * size**2 * costs.CELL + 10 * size**3 * costs.MULTIPLICATION
    rest += 2 * (program + 20 * costs.CALL)
    if options.method == "sampler":
        covariance = size**2 * costs.SPECIAL_FUNCTION + size**3 * costs.MULTIPLICATION
        rest += limited_draw_count(size, options.draws) * (covariance + program)
    return Work(checks, rest)


def estimate(request: PortfolioRequest, inputs: Inputs, options: Options) -> Result:
    assets, values, bounds = inputs.names, inputs.values, request.bounds
    rate: ArrayLike = request.risk_free_per_period
    if isinstance(rate, str):
        assets, values, rate = assets[:-1], values[:-1], values[-1]
    moments = request.moments
    return estimate_portfolio(
        Moments(values[:, 0], values[:, 1:], moments.n_obs) if moments else values.T,
        assets=assets,
        risk_free_per_period=rate,
        periods_per_year=request.periods_per_year,
        bounds=Bounds(bounds.lower, bounds.upper) if bounds else None,
        groups=[Group(group.assets, group.lower, group.upper) for group in request.groups],
        shrinkage=request.shrinkage,
        prior=_prior(request.prior, assets) if request.prior else None,
        options=options,
    )


def _read_moments(moments: ReturnMoments, assets: list[str]) -> Inputs:
    """For each asset its mean, then its covariances."""
    size = len(moments.assets)
    if len(moments.mean) != size:
        raise Problem("invalid_request", f"`moments.mean` needs {size} numbers, one an asset.")
    require_distinct(moments.assets, "List each asset once.")
    covariance = symmetric_matrix(moments.covariance, size, "moments.covariance")
    index = {asset: position for position, asset in enumerate(moments.assets)}
    if unknown := [asset for asset in assets if asset not in index]:
        raise Problem("unknown_column", f"`moments.assets` lacks {quote_all(unknown)}.")
    require_distinct(assets, "List each asset once.")
    chosen = [index[asset] for asset in assets]
    mean = np.array(moments.mean)[chosen]
    return Inputs(assets, np.column_stack([mean, covariance[np.ix_(chosen, chosen)]]))


def _prior(views: PortfolioViews, assets: list[str]) -> PortfolioPrior:
    mean = views.mean
    if isinstance(mean, dict):
        if odd := mean.keys() ^ set(assets):
            raise Problem(
                "invalid_request",
                f"`prior.mean` must name every asset and no other; see {quote_all(sorted(odd))}.",
            )
        mean = [mean[asset] for asset in assets]
    return PortfolioPrior(mean, views.mean_periods, views.covariance, views.covariance_periods)
