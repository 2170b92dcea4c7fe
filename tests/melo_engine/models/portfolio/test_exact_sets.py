import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from melo_engine import Moments, PortfolioPrior, estimate_portfolio
from tests.support.data import KINDS, codes, plug_ins, returns, statsmodels_errors, with_errors


def holds(pieces, value):
    return any(
        (low is None or low <= value) and (high is None or value <= high) for low, high in pieces
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_set_is_what_the_regression_of_ones_on_returns_does_not_reject(kind):
    quarters, shapes = np.arange(120) // 3, set()
    for premium in (0.02, 0.004, -0.02):
        table = returns(premium=premium)
        fit = sm.OLS(np.ones(120), table - 0.001).fit(**statsmodels_errors(kind, quarters))
        options = with_errors(kind, quarters, confidence_level=0.9)
        result = estimate_portfolio(table, risk_free_per_period=0.001, options=options)
        for unit, entry in zip(np.eye(5), result.estimates, strict=True):
            pieces = entry.robust_confidence_set
            ends = [end for piece in pieces for end in piece if end is not None]
            shapes.add((len(pieces), len(ends)))
            for end in ends:
                assert fit.t_test(unit - end).pvalue == approx(0.1)
            for value in (-30, -0.3, 0.2, 1, 30):
                assert holds(pieces, value) == (fit.t_test(unit - value).pvalue > 0.1)
    assert shapes == {(1, 2), (2, 2), (1, 0)}


@pytest.mark.parametrize(("periods", "premium"), [(12, 0.03), (60, 0.001)])
def test_the_sets_cover_with_few_periods_or_hardly_a_premium(periods, premium):
    rng, covariance = np.random.default_rng(0), 0.001 * (np.eye(6) + 1)
    mean = premium * np.linspace(0.2, 1.5, 6)
    truth = np.linalg.solve(covariance, mean)
    covered = [
        holds(entry.robust_confidence_set, weight)
        for table in rng.multivariate_normal(mean, covariance, (500, periods))
        for entry, weight in zip(
            estimate_portfolio(table).estimates, truth / truth.sum(), strict=True
        )
    ]
    assert np.mean(covered) == approx(0.95, abs=0.015)


def test_with_endless_data_a_set_is_the_plug_ins_wald_interval():
    table = returns()
    result = estimate_portfolio(Moments(table.mean(), table.cov(), 10**15))
    low, high = np.array([entry.robust_confidence_set[0] for entry in result.estimates]).T
    assert (high - low) / 2 == approx(1.959964 * plug_ins(result, "std_error"), rel=1e-5)


def test_clusters_count_by_their_size_so_a_crash_is_not_too_few():
    table, months = returns(periods=800) / 4, np.arange(800) // 20
    table[:20] *= 6
    assert "few_clusters" not in codes(
        estimate_portfolio(table, options=with_errors("cluster", months))
    )
    lopsided = estimate_portfolio(table, options=with_errors("cluster", np.arange(800).clip(0, 39)))
    assert [w.severity for w in lopsided.warnings if w.code == "few_clusters"] == ["caution"]


def test_a_single_assets_set_is_the_whole_weight():
    (entry,) = estimate_portfolio(returns(assets=1, premium=0)).estimates
    assert entry.robust_confidence_set == [(1, 1)]


@pytest.mark.parametrize(
    "belief",
    [
        {"shrinkage": "ledoit_wolf"},
        {"prior": PortfolioPrior(0.01, 12)},
        {"prior": PortfolioPrior(covariance=0.002 * np.eye(5), covariance_periods=12)},
    ],
)
def test_there_is_no_set_under_a_prior(belief):
    result = estimate_portfolio(returns(), **belief)
    assert {entry.robust_confidence_set for entry in result.estimates} == {None}
