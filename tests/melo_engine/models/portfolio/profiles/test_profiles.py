"""Profiles: their limits, their histories, and the accounts that follow them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from melo_engine import Account, Bounds, Group, Profile, estimate_portfolio
from melo_service.examples import load_examples
from tests.support.data import codes, refusal, returns
from tests.support.estimates import refused

TABLE = returns(1, 120, 5, 0.01)
MODEL = Profile({"A0": 0.6, "A1": 0.3}, cash_weight=0.1)
WITHOUT_A4 = Bounds(0, {"A4": 0})
REQUEST = load_examples()["industries"].request | {"method": "analytic"}


def test_a_profiles_limits_replace_the_requests_one_by_one():
    group, cap = Group(["A0", "A1"], upper=0.2), Bounds(0, 0.3)
    profiles = {"same": Profile(), "bounds": Profile(bounds=cap), "groups": Profile(groups=[])}
    result = estimate_portfolio(TABLE, bounds=Bounds(0), groups=[group], profiles=profiles)
    alone = [(Bounds(0), [group]), (cap, [group]), (Bounds(0), [])]
    for profile, (bounds, groups) in zip(result.profiles.values(), alone, strict=True):
        assert profile.weights == estimate_portfolio(TABLE, bounds=bounds, groups=groups).weights
    assert result.weights == result.profiles["same"].weights


@pytest.mark.parametrize("missing", ["drop", "extend"])
@pytest.mark.parametrize(("own", "profiles"), [(WITHOUT_A4, Bounds(0)), (Bounds(0), WITHOUT_A4)])
def test_each_portfolio_has_the_history_of_its_own_assets(missing, own, profiles):
    table = TABLE.copy()
    table.loc[:59, "A4"] = np.nan
    result = estimate_portfolio(
        table, bounds=own, missing=missing, profiles={"p": Profile(bounds=profiles)}
    )
    for found, bounds in ((result, own), (result.profiles["p"], profiles)):
        assert found.weights == estimate_portfolio(table, bounds=bounds, missing=missing).weights


@pytest.mark.parametrize("profile", [Profile(bounds=Bounds(0)), Profile({"A4": 1})])
def test_a_history_that_only_a_profile_holds_is_checked(profile):
    table, request = TABLE.copy(), {"bounds": WITHOUT_A4, "profiles": {"p": profile}}
    table.loc[50, "A4"] = np.nan
    assert "profile 'p'" in refusal("missing_values", estimate_portfolio, table, **request)
    result = estimate_portfolio(TABLE.assign(A4=100 * TABLE["A4"]), **request)
    assert "implausible_input" in codes(result.profiles["p"])
    assert "implausible_input" in codes(result)
    assert result.weights == estimate_portfolio(TABLE, bounds=WITHOUT_A4).weights


def test_accounts_follow_their_profiles_and_keep_the_no_trade_zone():
    near = {"A0": 605, "A1": 295}
    accounts = [Account(near, 100, profile="model"), Account(cash=1000, profile="calm")]
    profiles = {"model": MODEL, "calm": Profile(target_volatility=0.05)}
    request = {"accounts": accounts, "profiles": profiles, "periods_per_year": 12}
    assert not any(
        estimate_portfolio(TABLE, trading={"cost": 0.002}, **request).accounts[0].trades.values()
    )
    result = estimate_portfolio(TABLE, **request)
    assert result.profiles["model"].weights == dict.fromkeys(TABLE, 0) | MODEL.target_weights
    for account in result.accounts:
        profile = result.profiles[account.profile]
        assert account.weights == approx(profile.weights)
        assert account.cash_after == approx(1000 * profile.cash_weight)
    assert "The profiles' weights" in result.summary()


@pytest.mark.parametrize("shrinkage", [None, "ledoit_wolf"])
def test_a_locked_asset_that_only_the_profile_excludes_is_hedged_and_measured(shrinkage):
    accounts = [
        Account({"A4": 3}, 7, locked=["A4"], profile="p"),
        Account({"A4": 3, "A0": 7}, profile="p"),
    ]
    request = {"shrinkage": shrinkage, "trading": {"cost": 0.01, "holding_periods": 24}}
    profiles = {"p": Profile(bounds=WITHOUT_A4)}
    result = estimate_portfolio(TABLE, accounts=accounts, profiles=profiles, **request)
    locked, free = result.accounts
    gap = pd.Series(locked.weights) - pd.Series(result.profiles["p"].weights)
    assert locked.tracking_error == approx((TABLE @ gap).std())
    alone = estimate_portfolio(
        TABLE, bounds=WITHOUT_A4, accounts=[Account({"A4": 3, "A0": 7})], **request
    )
    assert free.weights == approx(alone.accounts[0].weights, abs=1e-7)


def test_a_profile_of_cash_sells_everything():
    result = estimate_portfolio(
        TABLE,
        profiles={"out": Profile({}, cash_weight=1)},
        accounts=[Account({"A0": 10}, profile="out")],
        risk={},
    )
    assert result.accounts[0].cash_after == 10
    assert result.profiles["out"].volatility == result.accounts[0].risk.value_at_risk == 0


def test_a_target_that_nobody_follows_is_not_warned_about():
    losing, follower = TABLE - 0.03, Account(cash=1, profile="model")
    request = {"profiles": {"model": MODEL}}
    assert codes(estimate_portfolio(losing, accounts=[follower], **request)) == []
    assert "negative_premium" in codes(
        estimate_portfolio(losing, accounts=[follower, Account(cash=1)], **request)
    )
    assert "implausible_input" in codes(estimate_portfolio(100 * TABLE, **request))


def test_a_model_that_breaks_the_limits_says_so():
    result = estimate_portfolio(
        TABLE,
        bounds=Bounds(0, 0.5),
        profiles={"model": MODEL},
        accounts=[Account(cash=1, profile="model")],
    )
    assert codes(result.profiles["model"]) == ["limit_conflict"]
    assert result.accounts[0].weights["A0"] == approx(0.45)


def test_a_target_in_the_wrong_units_is_warned_about():
    result = estimate_portfolio(
        TABLE, periods_per_year=12, profiles={"p": {"target_volatility": 8}}
    )
    assert ("implausible_input", "critical") in [(w.code, w.severity) for w in result.warnings]


@pytest.mark.parametrize(
    ("profile", "quotas", "code", "cause"),
    [
        ({"target_weights": {"Enrgy": 0.9}}, {}, "invalid_request", "`cash_weight` to 0.1"),
        ({"target_weights": {"Enrgy": 100}}, {}, "invalid_request", "fractions"),
        ({"target_weights": {"Enrgi": 1}}, {}, "unknown_column", "'Enrgy'"),
        ({"target_weights": {"Enrgy": 1}, "target_volatility": 1}, {}, "invalid_request", "both"),
        ({"target_volatility": 0.1, "cash_weight": 1}, {}, "invalid_request", "leaves nothing"),
        ({"bounds": {"upper": 0.01}}, {}, "infeasible_limits", "profile 'p'"),
        ({}, {"max_profiles": 1}, "limit_exceeded", "MELO_MAX_PROFILES"),
    ],
)
def test_a_mistake_is_refused_at_submission(profile, quotas, code, cause):
    assert cause in refused(code, REQUEST | {"profiles": {"a": {}, "p": profile}}, **quotas)


def test_http_the_queue_and_python_agree(service):
    table = TABLE.astype(object)
    table.loc[:29, "A4"] = None
    fields = {
        "bounds": {"lower": 0, "upper": {"A4": 0}},
        "missing": "drop",
        "method": "analytic",
        "risk": {"level": 0.99},
        "profiles": {"all": {"bounds": {"lower": 0}, "target_volatility": 0.04}},
        "accounts": [{"cash": 100, "profile": "all"}],
    }
    request = {"model": "portfolio", "data": table.to_dict("list")} | fields
    served = service.client.post("/estimate/sync", json=request).json()
    assert served == service.result(service.submit(request))
    assert served == estimate_portfolio(table, **fields).to_dict()
    assert (served["risk"]["n_periods"], served["accounts"][0]["risk"]["n_periods"]) == (120, 90)
