import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.covariance import ledoit_wolf

from melo_engine import Moments, Options, PortfolioPrior, estimate_portfolio
from tests.support.data import codes, figures, plug_ins, refusal, returns, with_errors
from tests.support.derivatives import jackknife_errors, jacobian, wishart_covariance

VIEWS = PortfolioPrior([0.01, 0.0, 0.02, 0.01], 15, 0.002 * (np.eye(4) + 0.5), 10)


def statistic(table, weights=None):
    values = np.asarray(table)
    weights = np.ones(len(values)) if weights is None else weights
    mean = weights @ values / weights.sum()
    return mean, (values - mean).T * weights @ (values - mean), weights.sum()


def posterior(mean, scatter, periods, prior):
    """The conjugate normal–inverse-Wishart update: mean, S, ν and κ."""
    if prior is None:
        return mean, scatter, periods - 1, periods
    kappa, gap = periods + prior.mean_periods, mean - prior.mean
    scatter = scatter + prior.covariance_periods * prior.covariance
    scatter = scatter + np.outer(gap, gap) * periods * prior.mean_periods / kappa
    mean = (periods * mean + prior.mean_periods * np.array(prior.mean)) / kappa
    return mean, scatter, periods + prior.covariance_periods, kappa


def both_estimators(mean, scatter, nu, kappa):
    u, v = np.linalg.solve(scatter, np.ones(len(mean))), np.linalg.solve(scatter, mean)
    blend = (nu + 1) * v.sum() * v + (mean @ v + 1 / kappa) * u
    return np.concatenate([blend / blend.sum(), v / v.sum()])


def both(result, field="estimate"):
    return np.concatenate([figures(result, field), plug_ins(result, field)])


@pytest.mark.parametrize("prior", [None, VIEWS], ids=["Jeffreys", "views"])
def test_the_weights_are_the_ratio_of_posterior_means(prior):
    table, rng, count = (
        returns(periods=24, assets=4, premium=0.008),
        np.random.default_rng(0),
        10**5,
    )
    mean, scatter, nu, kappa = posterior(*statistic(table), prior)
    precision = stats.wishart(nu, np.linalg.inv(scatter)).rvs(count, rng)
    noise = np.linalg.cholesky(precision) @ rng.normal(size=(count, 4, 1))
    top = precision @ mean + noise[..., 0] / np.sqrt(kappa)
    bottom = top.sum(axis=1)
    result = estimate_portfolio(table, prior=prior)
    assert figures(result) == approx(bottom @ top / (bottom @ bottom), abs=0.015)
    assert np.abs(figures(result) - plug_ins(result)).max() > 0.1
    assert result.diagnostics.probability_negative_denominator == approx(
        (bottom < 0).mean(), abs=0.004
    )
    sampled = estimate_portfolio(table, prior=prior, options=Options(method="sampler"))
    quartiles = Options(method="sampler", confidence_level=0.5)
    ends = figures(estimate_portfolio(table, prior=prior, options=quartiles), "credible_interval")
    assert approx(np.quantile(top / bottom[:, None], [0.25, 0.75], axis=0), abs=0.05) == ends.T
    assert (np.abs(figures(sampled) - figures(result)) < 4 * figures(sampled, "mc_error")).all()


@pytest.mark.parametrize("prior", [None, VIEWS], ids=["Jeffreys", "views"])
def test_standard_errors_are_the_delta_method_on_the_sufficient_statistic(prior):
    table = returns(periods=30, assets=4, premium=0.008)
    mean, scatter, periods = statistic(table)
    at_mode = posterior(mean, scatter, periods, prior)
    sigma = at_mode[1] / at_mode[2]

    def of_statistic(t):
        return both_estimators(*posterior(t[:4], t[4:].reshape(4, 4), periods, prior))

    slope = jacobian(of_statistic, [*mean, *scatter.ravel()], 1e-8)
    expected = slope[:, :4] @ sigma @ slope[:, :4].T / periods
    expected += slope[:, 4:] @ wishart_covariance(sigma, periods - 1) @ slope[:, 4:].T
    result = estimate_portfolio(table, prior=prior, options=Options(include_covariance=True))
    assert both(result) == approx(both_estimators(*at_mode), rel=1e-9)
    assert both(result, "std_error") == approx(np.sqrt(expected.diagonal()), rel=1e-5)
    assert np.array(result.covariance) == approx(expected[:4, :4], rel=1e-5)


@pytest.mark.parametrize("kind", ["robust", "cluster"])
def test_robust_errors_are_the_infinitesimal_jackknife(kind):
    table, years = returns(periods=60, assets=4, premium=0.008), np.arange(60) // 2
    expected = jackknife_errors(
        lambda weights: both_estimators(*posterior(*statistic(table, weights), None)),
        60,
        years if kind == "cluster" else None,
    )
    result = estimate_portfolio(table, options=with_errors(kind, years))
    assert both(result, "std_error") == approx(expected, rel=1e-5)


def test_diagnostics_describe_the_blend():
    table = returns()
    result = estimate_portfolio(table, risk_free_per_period=0.001, periods_per_year=12)
    found, weights = result.diagnostics, figures(result)
    safest = np.linalg.solve(table.cov(), np.ones(5))
    assert list(found.minimum_variance_weights.values()) == approx(safest / safest.sum())
    share = found.tangency_share
    assert weights == approx(share * plug_ins(result) + (1 - share) * safest / safest.sum())
    earned = table @ weights
    assert found.expected_return == approx(12 * earned.mean())
    assert found.volatility == approx(np.sqrt(12) * earned.std())
    assert found.sharpe_ratio == approx(np.sqrt(12) * (earned.mean() - 0.001) / earned.std())
    assert found.gross_leverage == approx(np.abs(weights).sum())
    assert result.weights == dict(zip(table.columns, weights, strict=True))
    assert codes(result) == []


def test_moments_and_a_column_of_rates_give_the_answer_of_excess_returns():
    table, rates = returns(), np.linspace(0, 0.004, 120)
    excess = table.sub(rates, axis=0)
    expected = estimate_portfolio(excess)
    by_column = estimate_portfolio(table, risk_free_per_period=rates)
    moments = Moments(excess.mean() + 0.002, excess.cov(), 120)
    for result in (by_column, estimate_portfolio(moments, risk_free_per_period=0.002)):
        assert both(result) == approx(both(expected))
        assert both(result, "std_error") == approx(both(expected, "std_error"))


def test_more_assets_than_periods_need_shrinkage_or_a_prior():
    table = returns(periods=252, assets=500)
    message = refusal("too_few_rows", estimate_portfolio, table)
    assert all(part in message for part in ("500", "252", "ledoit_wolf"))
    covariance, intensity = ledoit_wolf(table)
    shrunk = estimate_portfolio(table, shrinkage="ledoit_wolf")
    assert shrunk.diagnostics.shrinkage_intensity == approx(intensity)
    best = np.linalg.solve(covariance, table.mean())
    assert plug_ins(shrunk) == approx(best / best.sum())
    prior = PortfolioPrior(covariance=0.002 * np.eye(500), covariance_periods=600)
    for result in (shrunk, estimate_portfolio(table, prior=prior)):
        assert figures(result).sum() == approx(1, abs=1e-9)
        assert (figures(result, "std_error") > 0).all()


def test_many_assets_for_the_periods_warn_unless_shrunk():
    table = returns(assets=60)
    assert codes(estimate_portfolio(table)) == ["unreliable_interval"]
    assert codes(estimate_portfolio(table, shrinkage="ledoit_wolf")) == []


@pytest.mark.parametrize("method", ["analytic", "sampler"])
def test_a_single_asset_takes_the_whole_weight(method):
    result = estimate_portfolio(returns(assets=1), options=Options(method=method))
    assert both(result) == approx([1, 1])
    assert both(result, "std_error") == approx([0, 0], abs=1e-12)
    assert codes(result) == []


@pytest.mark.parametrize("shrinkage", [None, "ledoit_wolf"])
@pytest.mark.parametrize(
    ("column", "code", "names"),
    [
        (0.001, "constant_column", "'extra'"),
        (
            lambda t: 1.001 ** np.arange(1, 121) / 1.001 ** np.arange(120) - 1,
            "constant_column",
            "'extra'",
        ),
        (lambda t: t.A2, "collinear_columns", "'A2', 'extra'"),
        (lambda t: -2 * t.A2 + 0.001, "collinear_columns", "'A2', 'extra'"),
    ],
    ids=["cash", "compounded cash", "duplicate", "leveraged"],
)
def test_cash_and_duplicates_are_refused_by_name(column, code, names, shrinkage):
    table = returns().assign(extra=column)
    assert names in refusal(code, estimate_portfolio, table, shrinkage=shrinkage)


def test_a_fund_of_the_other_assets_is_refused_or_flagged_if_rounded():
    table = returns().assign(fund=lambda t: (t.A0 + t.A3) / 2)
    assert "'A0', 'A3', 'fund'" in refusal("collinear_columns", estimate_portfolio, table)
    assert "implausible_input" in codes(estimate_portfolio(table.round(4)))


def test_a_covariance_that_is_not_one_is_refused():
    for covariance in ([[1, 2], [2, 1]], [[1, 0.5], [0.1, 1]], [[1, 0]]):
        moments = Moments([0.01, 0.02], 0.001 * np.array(covariance), 60)
        refusal("invalid_covariance", estimate_portfolio, moments)


def test_a_negative_or_doubtful_premium_warns():
    assert codes(estimate_portfolio(returns(premium=-0.02))) == ["negative_premium"]
    table = returns()
    assert "weak_denominator" in codes(estimate_portfolio(table - table.mean() + 0.001))


@pytest.mark.parametrize("periods_per_year", [None, 252])
@pytest.mark.parametrize(
    ("change", "rate"),
    [
        (lambda t: 100 * (1 + t).cumprod(), 0),
        (lambda t: 0.3 * (1 + t).cumprod(), 0),
        (lambda t: 1 + t, 0),
        (lambda t: 100 * t, 0),
        (lambda t: 25 * t, 0),
        (lambda t: t.assign(A1=100 * t.A1), 0),
        (lambda t: t.assign(A1=t.A1.mask(t.index == 7, -99)), 0),
        (lambda t: t.assign(A1=t.A1.mask(t.index < 40, 0)), 0),
        (lambda t: t.assign(A1=t.A1.mask(t.index > 480, 0)), 0),
        (lambda t: t, 0.04),
        (lambda t: t, 0.01),
    ],
    ids=[
        "prices",
        "penny prices",
        "gross returns",
        "percentages",
        "percentages of bonds",
        "one in percent",
        "a code for missing",
        "zeros before listing",
        "zeros after delisting",
        "annual rate",
        "low annual rate",
    ],
)
def test_wrong_units_and_filled_gaps_warn(change, rate, periods_per_year):
    daily = returns(periods=500, premium=0.003) / 4
    common = {"periods_per_year": periods_per_year}
    assert "implausible_input" not in codes(
        estimate_portfolio(daily, risk_free_per_period=0.04 / 252, **common)
    )
    wrong = estimate_portfolio(change(daily), risk_free_per_period=rate, **common)
    assert "implausible_input" in codes(wrong)
