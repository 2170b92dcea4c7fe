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
