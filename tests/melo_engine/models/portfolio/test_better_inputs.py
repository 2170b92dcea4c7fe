"""Black–Litterman, the hierarchical prior, shrunk correlations, and a recent listing."""

import numpy as np
import pandas as pd
import pytest
from pypfopt import BlackLittermanModel
from pytest import approx
from scipy import integrate
from sklearn.covariance import ledoit_wolf

from melo_engine import BlackLitterman, Bounds, Moments, View, estimate_portfolio
from melo_engine.models.portfolio.moments import posterior
from melo_engine.models.portfolio.moments.mean_shrinkage import hierarchical
from melo_service.examples import load_examples
from tests.support.data import codes, figures, refusal, returns
from tests.support.derivatives import jackknife_errors, jacobian, wishart_covariance
from tests.support.estimates import refused, run
from tests.support.portfolios import both, of_statistic

TABLE = returns(1, 120, 5, 0.012) * [0.5, 1, 1, 1.5, 2]
MARKET = dict(zip(TABLE, [0.3, 0.25, 0.2, 0.15, 0.1], strict=True))
VIEWS = [View({"A0": 1}, 0.006, 0.7), View({"A1": 1, "A3": -1}, 0.004)]
TILTED = {"black_litterman": BlackLitterman(MARKET, 0.008, VIEWS)}
HIERARCHICAL, CORRELATION = {"mean_shrinkage": "hierarchical"}, {"shrinkage": "correlation"}


def means_of(result):
    return np.array(list(result.diagnostics.expected_returns.values()))


@pytest.mark.parametrize("shrinkage", [None, "ledoit_wolf"])
@pytest.mark.parametrize("confidence", [0.3, 1])
def test_black_littermans_means_equal_pyportfolioopts(shrinkage, confidence):
    covariance = ledoit_wolf(TABLE)[0] if shrinkage else TABLE.cov().to_numpy()
    market = np.array(list(MARKET.values()))
    peer = BlackLittermanModel(
        covariance,
        pi=0.008 * covariance @ market / (market @ covariance @ market),
        P=np.array([[1.0, 0, 0, 0, 0], [0, 1, 0, -1, 0], [0, 0, 1, 0, 0]]),
        Q=np.array([0.006, 0.004, 0.01]),
        omega="idzorek",
        view_confidences=[0.7, 0.5, confidence],
    )
    views = [*VIEWS, View({"A2": 1}, 0.01, confidence), View({"A4": 1}, 0.5, confidence=0)]
    capitalisations = {asset: 1e9 * weight for asset, weight in MARKET.items()}
    result = estimate_portfolio(
        TABLE,
        shrinkage=shrinkage,
        risk_free_per_period=0.001,
        black_litterman=BlackLitterman(capitalisations, 0.008, views),
    )
    assert means_of(result) == approx(peer.bl_returns().to_numpy(), rel=1e-9)
    assert result.estimates[0].robust_confidence_set is None
    assert "implausible_input" not in codes(result)


def test_the_means_replace_the_samples_and_leave_the_covariance():
    result = estimate_portfolio(TABLE, **TILTED)
    same = estimate_portfolio(Moments(means_of(result), TABLE.cov(), 120))
    assert figures(result) == approx(figures(same))


def test_without_views_the_markets_volatility_gives_the_market():
    profiles = {"p": {"target_volatility": (TABLE @ pd.Series(MARKET)).std()}}
    market = BlackLitterman(MARKET, 0.005)
    result = estimate_portfolio(TABLE, bounds=Bounds(0), black_litterman=market, profiles=profiles)
    assert result.profiles["p"].weights == approx(MARKET)


def test_an_asset_that_may_not_be_held_stays_in_the_market():
    result = estimate_portfolio(TABLE, bounds=Bounds(0, {"A4": 0}), **TILTED)
    assert result.weights["A4"] == 0
    assert means_of(result) == approx(means_of(estimate_portfolio(TABLE, **TILTED)))


@pytest.mark.parametrize(
    ("market", "field"),
    [
        (BlackLitterman(MARKET, 0.05), "market_premium"),
        (BlackLitterman(MARKET, 0.005, [View({"A0": 1}, 0.08)]), "views[0]"),
    ],
)
def test_annual_views_are_warned_about(market, field):
    result = estimate_portfolio(TABLE, periods_per_year=12, black_litterman=market)
    assert any(w.code == "implausible_input" and field in w.message for w in result.warnings)


def test_views_work_over_http_within_their_limits():
    view = {"weights": {"Enrgy": 1}, "expected_return": 0.004, "confidence": 1}
    market = {"market_weights": {"Enrgy": 1}, "market_premium": 0.005}
    request = load_examples()["industries"].request | {"method": "analytic"}

    def with_views(*views):
        return request | {"black_litterman": market | {"views": list(views)}}

    assert run(with_views(view))["diagnostics"]["expected_returns"]["Enrgy"] == approx(0.004)
    assert "MELO_MAX_VIEWS" in refused("limit_exceeded", with_views(view, view), max_views=1)
    assert "contradicts" in refused("invalid_request", with_views(view, view))
    assert "'Enrgy'" in refused("unknown_column", with_views(view | {"weights": {"Enrgi": 1}}))
    assert "not zero" in refused("invalid_request", with_views(view | {"weights": {}}))
    assert "mean_shrinkage" in refused("invalid_request", with_views() | HIERARCHICAL)


@pytest.mark.parametrize(
    ("q", "count"), [(0, 2), (3, 5), (40, 12), (480, 500), (9000, 500), (1e7, 3)]
)
def test_the_hierarchical_share_is_its_posteriors_mean(q, count):
    grid = np.geomspace(1e-7, np.pi / 2, 100_001)
    shares = np.sin(grid) ** 2
    logs = count / 2 * np.log(shares) - shares * q / 2
    density = np.exp(logs - logs.max())
    expected = integrate.simpson(density * shares, x=grid) / integrate.simpson(density, x=grid)
    assert hierarchical(q, count, 1).share == approx(expected, rel=1e-6)


def test_equal_means_are_shrunk_nearly_all_the_way_and_distinct_ones_are_not():
    noise = returns(0, 126, 250, premium=0)
    request = {"shrinkage": "ledoit_wolf"} | HIERARCHICAL
    assert estimate_portfolio(noise + 0.01, **request).diagnostics.mean_shrinkage_intensity > 0.85
    distinct = returns(0, 2400, 10, premium=0.02)
    assert estimate_portfolio(distinct, **request).diagnostics.mean_shrinkage_intensity < 0.05


def test_shrinking_the_correlations_keeps_each_volatility():
    table = returns(0, 30, 40) * np.geomspace(0.05, 2, 40)
    correlation, intensity = ledoit_wolf(table / table.std(ddof=0))
    covariance = correlation * np.outer(table.std(), table.std())
    found = estimate_portfolio(table, **CORRELATION).diagnostics
    safest = np.linalg.solve(covariance, np.ones(40))
    assert found.shrinkage_intensity == approx(intensity)
    assert list(found.minimum_variance_weights.values()) == approx(safest / safest.sum())


@pytest.mark.parametrize("limits", [{}, {"bounds": Bounds(0, 0.4)}])
@pytest.mark.parametrize("inputs", [TILTED, HIERARCHICAL])
def test_normal_standard_errors_are_the_delta_methods(inputs, limits):
    slope = jacobian(
        lambda t: of_statistic(t[:5], t[5:].reshape(5, 5), 120, **inputs, **limits),
        [*TABLE.mean(), *(119 * TABLE.cov().to_numpy()).ravel()],
        1e-7,
    )
    result = estimate_portfolio(TABLE, **inputs, **limits)
    sigma = TABLE.cov().to_numpy()
    variance = slope[:, :5] @ sigma @ slope[:, :5].T / 120
    variance += slope[:, 5:] @ wishart_covariance(sigma, 119) @ slope[:, 5:].T
    # Shrinking the means widens the covariance by about one period's worth.
    tolerance = 1e-4 if inputs is TILTED else 0.02
    expected = np.sqrt(np.abs(variance.diagonal()))
    assert both(result, "std_error") == approx(expected, rel=tolerance, abs=1e-6)


def test_robust_errors_with_views_and_shrunk_correlations_are_the_jackknifes(monkeypatch):
    table, request = TABLE[:40].to_numpy(), TILTED | CORRELATION
    monkeypatch.setattr(posterior, "ledoit_wolf_intensity", lambda *arguments: 0.4)

    def of_weights(weights):
        mean = weights @ table / weights.sum()
        scatter = (table - mean).T * weights @ (table - mean)
        return of_statistic(mean, scatter, weights.sum(), **request)

    result = estimate_portfolio(TABLE[:40], standard_errors="robust", **request)
    assert both(result, "std_error") == approx(jackknife_errors(of_weights, 40, None), abs=1e-6)


@pytest.mark.parametrize("inputs", [TILTED, HIERARCHICAL, CORRELATION, TILTED | CORRELATION])
def test_standard_errors_match_the_spread_over_samples(inputs):
    rng, assets = np.random.default_rng(0), list(TABLE)
    samples = rng.multivariate_normal(TABLE.std() / 2, TABLE.cov(), (120, 240))
    results = [estimate_portfolio(sample, assets=assets, **inputs) for sample in samples]
    spread = np.std([figures(result) for result in results], axis=0)
    errors = np.mean([figures(result, "std_error") for result in results], axis=0)
    assert errors == approx(spread, rel=0.2)


def test_the_shrinkages_work_in_a_backtest_and_views_are_flagged_there():
    request = {"bounds": Bounds(0)} | HIERARCHICAL | CORRELATION
    tested = estimate_portfolio(TABLE, backtest={"window": 110, "step": 10}, **request)
    first = pd.Series(estimate_portfolio(TABLE[:110], **request).weights)
    assert tested.backtest.strategies["melo"].growth[1] == approx(1 + TABLE.iloc[110] @ first)
    assert "look_ahead" not in codes(tested)
    assert "look_ahead" in codes(estimate_portfolio(TABLE, backtest={"window": 110}, **TILTED))


def test_a_recent_listing_among_many_stocks_keeps_its_own_risk():
    table = returns(0, 300, 350, premium=0.005)
    young = table.copy()
    young.loc[:239, "A7"] = np.nan
    pair = {"A7": 0.5, "A8": 0.5}
    models = {"alone": {"A7": 1}, "pair": pair, "hedged": {"A7": 3, "A8": -1, "A9": -1}}
    request = {
        "missing": "extend",
        "bounds": Bounds(0),
        "profiles": {name: {"target_weights": model} for name, model in models.items()}
        | {"melo": {}},
    }
    result = estimate_portfolio(young, shrinkage="ledoit_wolf", **request)
    for name, model in models.items():
        truth = (table[list(model)] @ pd.Series(model)).std()
        assert result.profiles[name].volatility == approx(truth, rel=0.15)
    assert result.n_obs == 60 and result.weights["A7"] < 0.1
    assert "'A7'" in refusal("too_few_rows", estimate_portfolio, young, **request)
