"""Risk figures, against their definitions and against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from melo_engine import Account, Bounds, Moments, estimate_portfolio
from tests.support.data import codes, returns

TABLE = returns(1, 121, 5, 0.005)


def by_definition(earned, excess, level):
    wealth = np.append(1, np.cumprod(1 + earned))
    quantile = np.quantile(earned, 1 - level)
    tail = earned[earned <= quantile + 1e-15]
    fall = 1 - (wealth / np.maximum.accumulate(wealth)).min()
    return excess.std() * 12**0.5, -quantile, -tail.mean(), fall


def four(risk):
    return risk.volatility, risk.value_at_risk, risk.expected_shortfall, risk.max_drawdown


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99, 0.9999])
def test_the_figures_are_the_samples_whatever_the_shrinkage(level):
    rate = pd.Series(np.linspace(0, 0.003, len(TABLE)))
    result = estimate_portfolio(
        (TABLE - 0.01).assign(rate=rate),
        risk_free_per_period="rate",
        periods_per_year=12,
        bounds=Bounds(0),
        shrinkage="ledoit_wolf",
        risk={"level": level},
        profiles={"model": {"target_weights": {"A0": 0.5, "A1": 0.3}, "cash_weight": 0.2}},
        accounts=[Account({"A2": 5}, 5, locked=["A2"], profile="model"), Account(cash=1)],
    )
    excess = (TABLE - 0.01).sub(rate, axis=0)
    for each in (result, result.profiles["model"], *result.accounts):
        gain = excess @ pd.Series(each.weights)
        assert four(each.risk) == approx(by_definition(gain + rate, gain, level))
    weights = pd.Series(result.weights)
    parts = weights * (excess.cov() @ weights)
    assert result.risk.contributions == approx(dict(parts / parts.sum()))
    assert result.profiles["model"].risk.cross_validated_volatility is None


def test_moments_give_the_normals_figures():
    moments = Moments(TABLE.mean(), TABLE.cov(), len(TABLE), list(TABLE))
    result = estimate_portfolio(moments, risk={}, risk_free_per_period=0.001)
    earned = TABLE @ pd.Series(result.weights)
    loss = stats.norm(-earned.mean(), earned.std())
    shortfall = loss.expect(lb=loss.ppf(0.95), conditional=True)
    assert four(result.risk) == approx((earned.std(), loss.ppf(0.95), shortfall, None))
    assert result.risk.cross_validated_volatility is None


def test_cross_validation_repeats_the_whole_estimate_without_each_block():
    request = {"bounds": Bounds(0), "profiles": {"p": {"target_volatility": 0.04}}}
    own, of_profile = [], []
    for block in np.array_split(TABLE.index, 10):
        fold = estimate_portfolio(TABLE.drop(block), **request)
        own += list(TABLE.loc[block] @ pd.Series(fold.weights))
        of_profile += list(TABLE.loc[block] @ pd.Series(fold.profiles["p"].weights))
    result = estimate_portfolio(TABLE, risk={}, **request)
    assert result.risk.cross_validated_volatility == approx(np.std(own, ddof=1))
    assert result.profiles["p"].risk.cross_validated_volatility == approx(
        np.std(of_profile, ddof=1)
    )


def test_weights_that_fit_noise_show_their_true_volatility_and_a_caution():
    ratios = []
    for seed in range(8):
        table = np.random.default_rng(seed).normal(0.01, 0.05, (150, 60))
        result = estimate_portfolio(table, profiles={"p": {"target_volatility": 0.004}})
        profile = result.profiles["p"]
        truth = 0.05 * np.linalg.norm(list(profile.weights.values()))
        ratios.append([profile.volatility / truth, profile.risk.cross_validated_volatility / truth])
        assert "volatility_above_target" in set(codes(profile)) & set(codes(result))
    in_sample, validated = np.mean(ratios, axis=0)
    assert in_sample < 0.7 and validated == approx(1, abs=0.15)


def test_a_long_history_gets_no_caution():
    for seed in range(8):
        result = estimate_portfolio(returns(seed), profiles={"p": {"target_volatility": 0.04}})
        assert codes(result) == []


def test_it_is_null_unless_asked_for_or_where_a_block_cannot_be_left_out():
    result = estimate_portfolio(TABLE, profiles={"p": {}}, accounts=[Account(cash=1)])
    assert result.risk is result.accounts[0].risk is None
    assert result.profiles["p"].risk.cross_validated_volatility is None
    short = estimate_portfolio(returns(0, 20, 18), profiles={"p": {"target_volatility": 0.01}})
    assert short.profiles["p"].risk.cross_validated_volatility is None
    assert "volatility_not_validated" in codes(short)


def test_a_kept_asset_has_risk_only_where_its_history_was_checked():
    holder, excluding = Account({"A4": 1}, 1, locked=["A4"], profile="p"), Bounds(0, {"A4": 0})
    request = {"accounts": [holder], "risk": {}, "profiles": {"p": {"bounds": excluding}}}
    account = estimate_portfolio(TABLE, **request).accounts[0]
    assert account.risk.volatility == approx((TABLE @ pd.Series(account.weights)).std())
    assert estimate_portfolio(TABLE, bounds=excluding, **request).accounts[0].risk is None
