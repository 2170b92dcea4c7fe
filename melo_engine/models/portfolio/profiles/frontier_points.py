"""The frontier as a few points, which a report or a client joins with lines."""

import contextlib
import math

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.models.portfolio.profiles.result import FrontierPoint
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.target.frontier import Frontier

POINTS = 12
"""Above the MELO portfolio."""
BEYOND = 1.25
"""How far the frontier runs past the most volatile profile."""
MOST_ASSETS = 50
"""With more, tracing a frontier that no profile needs would take longer than the estimate."""


def frontier_points(
    fit: TargetFit, frontier: Frontier, highest_volatility: float
) -> list[FrontierPoint] | None:
    """Cash, the MELO portfolio, and then what each higher target volatility would get."""
    melo, periods = frontier.melo.weights, fit.specification.periods_per_year or 1
    if len(melo) > MOST_ASSETS and not frontier.is_traced:
        return None
    start, scale = frontier.volatility(melo), math.sqrt(periods)
    end = max(start, highest_volatility / scale) * (BEYOND if len(melo) <= MOST_ASSETS else 1)
    portfolios, reached = [np.zeros(len(melo)), melo], start
    # A picture is no reason to refuse a request.
    with contextlib.suppress(InputError):
        for wanted in np.linspace(start, end, POINTS + 1)[1:].tolist() if end > start else ():
            weights = frontier.at_volatility(wanted)
            if (volatility := frontier.volatility(weights)) <= reached * (1 + 1e-9):
                break
            portfolios.append(weights)
            reached = volatility
    mean, risk_free = fit.posterior.mean, fit.posterior.sample.risk_free
    return [
        FrontierPoint(frontier.volatility(each) * scale, (float(mean @ each) + risk_free) * periods)
        for each in portfolios
    ]
