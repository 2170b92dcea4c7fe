"""The risk of each account after its trades."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, compress

import numpy as np

from melo_engine.models.portfolio.risk.measures import risk_figures
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.trading import AccountTrades


def add_account_risk(
    accounts: Sequence[AccountTrades], fits: Mapping[str | None, TargetFit], level: float
) -> None:
    """By its profile's history or, if it keeps an asset that this leaves out, by another's."""
    followers = defaultdict(list)
    for account in accounts:
        if account.status == "ok":
            followers[account.profile].append(account)
    for profile, group in followers.items():
        cells = chain.from_iterable(account.weights.values() for account in group)
        weights = np.fromiter(cells, float).reshape(len(group), -1)
        is_pending = np.ones(len(group), dtype=bool)
        for fit in (fits[profile], *fits.values()):
            investable = fit.universe.investable
            if (is_known := is_pending & ~weights[:, ~investable].any(axis=1)).any():
                figures = risk_figures(fit, weights[is_known][:, investable], level)
                for account, risk in zip(compress(group, is_known), figures, strict=True):
                    account.risk = risk
                is_pending &= ~is_known
