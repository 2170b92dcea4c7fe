"""The rebalancing client, run as a program against the real service."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from melo_engine import Bounds, estimate_portfolio
from melo_service.examples import load_examples

SCRIPT = Path(__file__).parents[2] / "examples" / "rebalance.py"
ASSETS = ["A", "BRK.B", "C"]


@pytest.fixture
def rebalance(service):
    def run(*arguments):
        # Isolated and without site-packages, which shows that the standard library is enough.
        command = [sys.executable, "-I", "-S", SCRIPT, "--url", service.url, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, env={})

    return run


def rows_of(run):
    """Each asset's weight, standard error, holding and trade."""
    assert run.returncode == 0, run.stderr
    lines = map(str.split, run.stdout.splitlines()[1:])
    return {asset: list(map(float, figures)) for asset, *figures in lines}


def price_file(folder, returns):
    """Newest first, as many vendors send it."""
    prices = 100 * np.cumprod(np.vstack([np.ones(len(ASSETS)), 1 + returns]), axis=0)
    months = np.datetime64("2010-01") + np.arange(len(prices))
    lines = [",".join(map(str, [month, *row])) for month, row in zip(months, prices, strict=True)]
    path = folder / "prices.csv"
    path.write_text("\n".join([",".join(["month", *ASSETS]), *reversed(lines)]))
    return path


def monthly_returns(mean):
    return np.random.default_rng(0).normal(mean, 0.03, (120, len(ASSETS)))


def test_trades_take_the_holdings_to_the_services_weights(rebalance, service):
    request = load_examples()["industries"].request
    expected = service.client.post("/estimate/sync", json=request).json()["estimates"]
    rows = rows_of(rebalance("--hold", "Enrgy=6000", "--hold", "Utils=3000", "--cash", "1000"))
    assert list(rows) == [entry["name"] for entry in expected]
    for entry in expected:
        weight, error, held, trade = rows[entry["name"]]
        assert (weight, error) == pytest.approx((entry["estimate"], entry["std_error"]), abs=5e-5)
        assert held + trade == pytest.approx(10_000 * entry["estimate"], abs=0.01)
    assert rows["Enrgy"][2] == 6000


def test_prices_give_the_weights_of_their_returns(rebalance, tmp_path):
    returns = monthly_returns(0.015)
    history = ["--history", price_file(tmp_path, returns), "--prices", "--risk-free", "0.002"]
    rows = rows_of(rebalance(*history, "--cash", "1"))
    expected = estimate_portfolio(
        returns, assets=ASSETS, risk_free_per_period=0.002, bounds=Bounds(lower=0)
    )
    assert {asset: row[0] for asset, row in rows.items()} == pytest.approx(
        expected.weights, abs=5e-5
    )


def test_a_critical_warning_stops_the_trades_until_it_is_accepted(rebalance, tmp_path):
    returns = monthly_returns(0.015)
    returns[60, 0] = -0.75
    history = ["--history", price_file(tmp_path, returns), "--prices", "--cash", "1"]
    stopped = rebalance(*history, "--accept", "weak_denominator")
    assert (stopped.returncode, stopped.stdout) == (3, "")
    assert "implausible_input, critical" in stopped.stderr
    assert list(rows_of(rebalance(*history, "--accept", "implausible_input"))) == ASSETS


def test_a_caution_is_shown_and_stops_nothing(rebalance, tmp_path):
    history = price_file(tmp_path, monthly_returns(-0.015))
    run = rebalance("--history", history, "--prices", "--cash", "1")
    assert list(rows_of(run)) == ASSETS
    assert "negative_premium, caution" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--prices", "--cash", "1"], "Refused (implausible_input)"), (["--hold", "Tpyo=5"], "Tpyo")],
)
def test_a_mistake_is_explained_and_nothing_is_traded(rebalance, arguments, cause):
    run = rebalance(*arguments)
    assert (run.returncode, run.stdout) == (1, "")
    assert cause in run.stderr


def test_a_cap_on_turnover_reaches_the_service(rebalance):
    rows = rows_of(rebalance("--hold", "Enrgy=1000", "--cost", "0.002", "--max-turnover", "0.1"))
    assert sum(abs(row[3]) for row in rows.values()) == pytest.approx(100, abs=0.05)


def test_prices_and_shares_give_orders_at_the_target_volatility(rebalance, tmp_path):
    returns = monthly_returns(0.015)
    prices = dict(zip(ASSETS, 100 * np.prod(1 + returns, axis=0), strict=True))
    run = rebalance(
        *("--history", price_file(tmp_path, returns), "--prices", "--target-volatility", "0.03"),
        *(f"--quote={asset}={price}" for asset, price in prices.items()),
        *("--shares", "A=10000", "--reserve", "500", "--lot-size", "10"),
    )
    assert (run.returncode, run.stderr) == (0, "")
    shares = {"A": 10_000}
    for side, quantity, asset, _ in map(str.split, run.stdout.split("\n\n")[1].splitlines()[:3]):
        shares[asset] = shares.get(asset, 0) + int(quantity) * (1 if side == "buy" else -1)
    assert all(quantity % 10 == 0 for quantity in shares.values())
    weights = np.array([shares[asset] * prices[asset] for asset in ASSETS]) / (10_000 * prices["A"])
    assert np.std(returns @ weights, ddof=1) * 12**0.5 == pytest.approx(0.03, rel=0.01)
