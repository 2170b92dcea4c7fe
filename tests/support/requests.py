"""Requests for tests of the service rather than of its numbers."""

import numpy as np

from melo_service.examples import load_examples


def challenger(**sampler):
    request = load_examples()["challenger"].request
    return {**request, "sampler": sampler} if sampler else request


def long_job(draws=10_000_000):
    return challenger(algorithm="gibbs", draws=draws)


def portfolio(assets=3, periods=60, seed=0, **fields):
    returns = np.random.default_rng(seed).normal(0.01, 0.04, (assets, periods)).round(6)
    data = {f"asset{index}": column for index, column in enumerate(returns.tolist())}
    return {"model": "portfolio", "method": "analytic", "data": data, **fields}


def long_backtest(periods=6_500):
    """Several seconds of work. By default its body is small enough to pass for light."""
    limits = {"bounds": {"lower": -0.1, "upper": 0.4}, "max_gross_leverage": 1.1}
    return portfolio(4, periods, backtest={"window": 60}, shrinkage="ledoit_wolf", **limits)


def many_accounts():
    """A small body and little work, with a result of some 4 MB."""
    accounts = [{"name": str(index), "holdings": {"asset0": index + 1}} for index in range(900)]
    return portfolio(60, 120, accounts=accounts)
