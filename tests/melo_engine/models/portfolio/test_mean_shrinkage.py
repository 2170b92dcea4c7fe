import numpy as np
import pytest
from pytest import approx
from skfolio.moments import LedoitWolf, ShrunkMu, ShrunkMuMethods

from melo_engine import Bounds, Moments, Options, PortfolioPrior, estimate_portfolio
from melo_engine.models.portfolio.moments.posterior import form_posterior
from melo_engine.models.portfolio.moments.sample import of_returns
from tests.support.data import codes, figures, refusal, returns, with_errors
from tests.support.derivatives import jackknife_errors, jacobian, wishart_covariance
from tests.support.portfolios import both, of_statistic

SHRUNK = {"mean_shrinkage": "bayes_stein"}
LIMITS = [{}, {"bounds": Bounds(0, 0.4)}, {"max_gross_leverage": 1.05}]


def posterior_of(table, shrinkage=None):
    moments = of_returns(table.to_numpy(), list(table), np.array(0.0))
    return form_posterior(moments, shrinkage, None, "bayes_stein")


def by_skfolio(table, covariance=None):
    return ShrunkMu(covariance, vol_weighted_target=True, method=ShrunkMuMethods.BAYES_STEIN).fit(
        table
    )


def test_the_means_and_the_intensity_equal_skfolios():
    table = returns(assets=12, premium=0.008)
    peer, found = by_skfolio(table), posterior_of(table)
    assert found.mean == approx(peer.mu_, rel=1e-9)
    assert found.mean_intensity == approx(peer.beta_, rel=1e-9)
    assert 0.1 < peer.beta_ < 0.9


def test_the_centre_is_that_of_the_shrunk_covariance():
    table = returns(periods=30, assets=40)
    peer, found = by_skfolio(table, LedoitWolf()), posterior_of(table, "ledoit_wolf")
    assert found.mean - found.prior_gap * (1 - found.mean_intensity) == approx(peer.mu_target_)
    # The peer's covariance has the divisor T, not T − 1.
    odds = found.mean_intensity / (1 - found.mean_intensity)
    assert odds * 29 / 30 == approx(peer.beta_ / peer.alpha_)


@pytest.mark.parametrize("limits", LIMITS)
def test_the_weights_are_those_of_the_same_prior_given_by_hand(limits):
    table = returns(premium=0.008)
    peer = by_skfolio(table)
    prior = PortfolioPrior(peer.mu_target_, 120 * peer.beta_ / peer.alpha_)
    result = estimate_portfolio(table, **limits, **SHRUNK)
    expected = estimate_portfolio(table, **limits, prior=prior)
    assert both(result, "estimate") == approx(both(expected, "estimate"))
    assert f"worth {prior.mean_periods:.6g} periods" in str(result.settings)
    moments = Moments(table.mean(), table.cov(), 120)
    summarised = estimate_portfolio(moments, assets=list(table), **limits, **SHRUNK)
    assert both(summarised, "std_error") == approx(both(result, "std_error"))


@pytest.mark.parametrize("limits", LIMITS)
def test_standard_errors_follow_the_centre_and_the_intensity(limits):
    table, request = returns(1, premium=0.015), limits | SHRUNK
    mean, posterior = table.mean().to_numpy(), posterior_of(table)
    slope = jacobian(
        lambda t: of_statistic(t[:5], t[5:].reshape(5, 5), 120, **request),
        [*mean, *(119 * table.cov().to_numpy()).ravel()],
        1e-7,
    )
    sigma = posterior.scatter / posterior.nu
    variance = slope[:, :5] @ sigma @ slope[:, :5].T / 120
    variance += slope[:, 5:] @ wishart_covariance(sigma, 119) @ slope[:, 5:].T
    found = both(estimate_portfolio(table, **request), "std_error")
    assert found == approx(np.sqrt(np.abs(variance.diagonal())), abs=1e-6)
    assert found.max() > 0.01


@pytest.mark.parametrize(("kind", "limits"), [("robust", LIMITS[1]), ("cluster", LIMITS[0])])
def test_robust_errors_are_the_infinitesimal_jackknife(kind, limits):
    table, years = returns(1, 40, premium=0.012).to_numpy(), np.arange(40) ** 2 // 80

    def of_weights(weights):
        mean = weights @ table / weights.sum()
        scatter = (table - mean).T * weights @ (table - mean)
        return of_statistic(mean, scatter, weights.sum(), **limits, **SHRUNK)

    result = estimate_portfolio(table, **limits, **SHRUNK, options=with_errors(kind, years))
    expected = jackknife_errors(of_weights, 40, years if kind == "cluster" else None)
    assert both(result, "std_error") == approx(expected, abs=1e-6)


@pytest.mark.parametrize("limits", [{}, {"max_gross_leverage": 5}])
@pytest.mark.parametrize("level", [0.01, 1e-4, 0, -0.01])
@pytest.mark.parametrize("count", [1, 4])
def test_equal_means_give_the_least_variance(count, level, limits):
    covariance = returns(assets=count).cov().to_numpy()
    safest = np.linalg.solve(covariance, np.ones(count))
    moments, options = (
        Moments([level] * count, covariance, 120),
        Options(method="sampler", draws=200),
    )
    result = estimate_portfolio(moments, **limits, **SHRUNK)
    assert figures(result) == approx(safest / safest.sum())
    assert figures(result, "std_error").max() < 0.2
    sampled = estimate_portfolio(moments, **limits, **SHRUNK, options=options)
    assert np.isfinite(figures(sampled, "credible_interval")).all()


def test_shrinking_does_not_hide_a_doubtful_premium():
    table = returns(premium=0)
    table += 0.001 - table.mean()
    plain, shrunk = estimate_portfolio(table), estimate_portfolio(table, **SHRUNK)
    assert codes(shrunk) == codes(plain) == ["weak_denominator"]
    assert shrunk.diagnostics.probability_negative_denominator == approx(
        plain.diagnostics.probability_negative_denominator, abs=0.005
    )


def test_the_centre_is_not_doubted_as_the_callers_view():
    table = returns(premium=0.008) * [1, 1, 1, 1, 0.01] + [0, 0, 0, 0.1, 0]
    assert "implausible_input" not in codes(estimate_portfolio(table, **SHRUNK))


@pytest.mark.parametrize(
    "request_", [SHRUNK | {"prior": PortfolioPrior(0.01, 12)}, {"mean_shrinkage": "james_stein"}]
)
def test_another_prior_on_the_mean_is_refused(request_):
    assert "mean_shrinkage" in refusal("invalid_request", estimate_portfolio, returns(), **request_)
