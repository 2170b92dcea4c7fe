"""From prices and holdings to trades and a backtest, by every way in."""

import json

import pandas as pd
import pytest
from pytest import approx

from melo_engine import Account, Backtest, Options, Trading, estimate_portfolio
from melo_service.examples import load_examples
from tests.support.estimates import refused, run, warning_codes

REQUEST = load_examples()["rebalancing"].request | {"method": "analytic"}


def from_python(**changes):
    fields = {name: value for name, value in REQUEST.items() if name not in ("model", "data")}
    return estimate_portfolio(pd.DataFrame(REQUEST["data"]), **fields | changes)


def test_http_the_queue_and_python_agree(service):
    served = service.client.post("/estimate/sync", json=REQUEST).json()
    job_id = service.submit(REQUEST)
    assert served == service.result(job_id) == from_python().to_dict()
    assert [account["name"] for account in served["accounts"]] == ["pension", "savings"]
    assert sum(served["accounts"][0]["trades"].values()) == approx(10_000)
    page = service.client.get(f"/jobs/{job_id}/report").text
    assert all(text in page for text in ("The trades", "pension", "Growth after costs"))


def test_the_text_shows_the_trades_and_the_backtest():
    result = from_python(trading=Trading(cost=0.002), backtest=Backtest(36))
    text = result.summary()
    assert f"{result.accounts[0].trades['Enrgy']:+,.2f}" in text
    assert f"{result.backtest.strategies['plug_in'].net_sharpe_ratio:.3f}" in text


def test_without_trading_an_account_goes_all_the_way():
    result = from_python(trading=None, accounts=[Account({}, cash=50)], method="sampler")
    assert result.accounts[0].weights == approx(result.weights, abs=1e-12)


def test_a_conflict_shows_among_the_results_own_warnings():
    changes = {"trading": {"max_turnover": 0.01}, "backtest": None}
    result = run(REQUEST | changes)
    assert warning_codes(result).count("limit_conflict") == 1
    assert [warning_codes(account) for account in result["accounts"]] == [["limit_conflict"], []]
    assert "'pension'" in json.dumps(result["warnings"])


def test_progress_rises_through_the_stages_to_one():
    shares = []
    from_python(method="sampler", options=Options(progress=shares.append, draws=50))
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, approx(1))


@pytest.mark.parametrize(
    ("changes", "limits", "code", "cause"),
    [
        ({}, {"max_accounts": 1}, "limit_exceeded", "MELO_MAX_ACCOUNTS"),
        ({}, {"max_positions": 11}, "limit_exceeded", "MELO_MAX_POSITIONS"),
        ({"accounts": None, "backtest": None}, {}, "invalid_request", "`accounts`"),
        ({"accounts": [{"holdings": {"Tpyo": 1}}]}, {}, "unknown_column", "'Tpyo'"),
        ({"trading": {"cost": -0.1}}, {}, "invalid_request", "negative"),
        ({"backtest": {"window": 60}}, {}, "too_few_rows", "backtest.window"),
    ],
)
def test_a_mistake_is_refused_at_submission(changes, limits, code, cause):
    assert cause in refused(code, REQUEST | changes, **limits)


def test_assets_choose_among_the_tickers_of_a_two_level_frame():
    prices = pd.DataFrame(REQUEST["data"]).set_index("month")
    expected = estimate_portfolio(prices, data_kind="prices").weights
    blocks = pd.concat({"Close": prices}, axis=1)
    result = estimate_portfolio(blocks, data_kind="prices", assets=prices.columns[::-1])
    assert result.weights == approx(expected)
