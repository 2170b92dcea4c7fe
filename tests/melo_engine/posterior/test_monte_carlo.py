import tracemalloc

import numpy as np
import pytest

from melo_engine import (
    Equation,
    Options,
    Summary,
    Target,
    estimate_iv_system,
    estimate_portfolio,
    estimate_probit,
    estimate_production,
    estimate_ratio,
)
from tests.support.data import (
    challenger_flights,
    choices,
    codes,
    figures,
    market,
    production_trial,
    returns,
)

TRIAL, MARKET = production_trial(rows=20, noise=1), market(rows=40, strength=0.4)
FLIGHTS, CHOICES, RETURNS = challenger_flights(), choices(rows=120), returns(premium=0.008)


def production(**options):
    prices = {"output_price": 0.3, "input_price": 0.06}
    options = Options(**options)
    return estimate_production(TRIAL, output="weight", input="feed", **prices, options=options)


def iv_system(**options):
    equations = [Equation("y", ["x1", "x2"], ["w"]), Equation("x1", ["y"], ["z1"])]
    options = Options(**options)
    return estimate_iv_system(
        MARKET, equations=equations, instruments=["z2", "z3"], options=options
    )


def portfolio(**options):
    return estimate_portfolio(RETURNS, options=Options(**options))


def ratio(**options):
    summary = Summary({"a": 0.4, "b": 0.6}, [[0.01, -0.003], [-0.003, 0.04]], 12)
    return estimate_ratio(summary, targets=[Target("r", "a", "b")], options=Options(**options))


def challenger(**options):
    at, options = [{"temperature": value} for value in (31, 45, 70)], Options(**options)
    return estimate_probit(
        FLIGHTS, outcome="failure", regressors=["temperature"], at=at, options=options
    )


def probit(**options):
    return estimate_probit(CHOICES, outcome="y", regressors=["a", "b"], options=Options(**options))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (production, {}),
        (iv_system, {"draws": 4000}),
        (portfolio, {"draws": 4000}),
        (ratio, {}),
        (challenger, {}),
        (probit, {}),
        (probit, {"algorithm": "gibbs", "draws": 1600, "burn_in": 30}),
    ],
)
def test_over_100_seeds_the_spread_matches_the_monte_carlo_error(model, options):
    results = [model(method="sampler", seed=seed, **options) for seed in range(100)]
    spread = np.std([figures(result) for result in results], axis=0, ddof=1)
    claimed = np.mean([figures(result, "mc_error") for result in results], axis=0)
    assert (spread / claimed < 1.5).all(), spread / claimed
    assert (claimed / spread < 1.5).all(), spread / claimed


@pytest.mark.parametrize("model", [production, iv_system, portfolio, ratio])
def test_the_sampler_converges_to_the_closed_form(model):
    exact, sampled = model(), model(method="sampler", draws=200_000)
    assert (np.abs(figures(sampled) - figures(exact)) < 4 * figures(sampled, "mc_error")).all()
    assert (figures(sampled, "mc_error") < 0.01 * figures(exact, "std_error")).all()
    assert (exact.method, sampled.method, sampled.settings.draws) == (
        "analytic",
        "sampler",
        200_000,
    )


@pytest.mark.parametrize("model", [production, iv_system, portfolio, ratio, challenger])
def test_a_seed_fixes_the_result_and_few_draws_warn(model):
    first, again, other = (model(method="sampler", draws=37, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert "high_mc_error" in codes(first)


@pytest.mark.parametrize(
    ("model", "options"), [(portfolio, {}), (probit, {}), (probit, {"algorithm": "gibbs"})]
)
def test_progress_rises_from_zero_to_one_and_can_stop_the_work(model, options):
    shares = []
    model(method="sampler", draws=30_000, progress=shares.append, **options)
    assert (shares[0], shares[-1]) == (0, 1)
    reported = [share for share in shares if share]
    assert len(reported) > 2
    assert reported == sorted(reported)

    def stop(share):
        if share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model(method="sampler", progress=stop, **options)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_draws_times_rows_or_assets_squared():
    rows, table = choices(rows=4000), returns(periods=600, assets=100)
    probit()
    options = Options(method="sampler", draws=5000)
    by_rows = peak_bytes(
        lambda: estimate_probit(rows, outcome="y", regressors=["a"], options=options)
    )
    assert by_rows < 8 * 5000 * 4000 / 3
    assert peak_bytes(lambda: estimate_portfolio(table, options=options)) < 8 * 5000 * 100**2 / 30
