"""What shouldn't matter to a portfolio doesn't."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from harness.processes import ROOT
from melo_engine import Bounds, Group, Moments, Options, estimate_portfolio
from melo_service.estimation import prepare, unpack
from melo_service.limits import Limits
from tests.support.data import codes, refusal, returns

NAMES = ["A0", "A1", "A2", "A3", "A4"]
SHRUNK = {"shrinkage": "ledoit_wolf", "mean_shrinkage": "bayes_stein"}
LONG_ONLY = {"bounds": Bounds(lower=0)}
REQUESTS = [
    {},
    SHRUNK | {"standard_errors": "robust"},
    LONG_ONLY,
    SHRUNK | {"bounds": Bounds(0, 0.3), "groups": [Group(["A0", "A3"], 0.5, 0.5)]},
    {"max_gross_leverage": 1.2, "standard_errors": "hac"},
    {"prior": {"mean": dict(zip(NAMES, [0, 0.01, 0.02, 0.01, 0], strict=True)), "mean_periods": 9}},
]
TRADED = {
    "periods_per_year": 12,
    "trading": {"cost": 0.002, "max_turnover": 0.9},
    "backtest": {"window": 40, "step": 8},
}


def history(seed, premium=0.01):
    months = pd.period_range("2010-01", periods=60, freq="M").astype(str)
    return returns(seed, 60, len(NAMES), premium).assign(month=months)


def estimate(table, **request):
    return estimate_portfolio(table, date_column="month", **request)


def numbers(result):
    """Every figure of the estimates of `NAMES`."""
    by_name = {entry.name: entry for entry in result.estimates}
    return np.array(
        [
            [e.estimate, e.std_error, *e.confidence_interval, *(e.credible_interval or ())]
            + ([e.plug_in.estimate, e.plug_in.std_error] if e.plug_in else [])
            for e in map(by_name.get, NAMES)
        ]
    )


def assert_same(found, expected):
    assert numbers(found) == approx(numbers(expected), abs=1e-8)
    assert (found.n_obs, codes(found)) == (expected.n_obs, codes(expected))


def fault(name):
    request = (ROOT / f"tests/fixtures/faults/{name}.json").read_bytes()
    return json.loads(prepare(request, Limits()).run())


@pytest.mark.parametrize("request_", REQUESTS)
def test_the_order_of_rows_and_columns_and_an_unused_column_change_nothing(request_):
    for seed in range(4):
        table, rng = history(seed), np.random.default_rng(seed)
        expected, shuffled = estimate(table, **request_), table.iloc[rng.permutation(60)]
        assert_same(estimate(table[rng.permutation(table.columns)], **request_), expected)
        assert_same(estimate(shuffled, **request_), expected)
        unused = table.assign(other=np.where(rng.random(60) < 0.5, np.nan, 7.0))
        assert_same(estimate(unused, assets=NAMES, **request_), expected)
        if request_.get("standard_errors") != "hac":
            assert_same(estimate_portfolio(shuffled[NAMES], **request_), expected)


@pytest.mark.parametrize("premium", [-0.01, 0.004, 0.02])
def test_a_redundant_limit_changes_nothing(premium):
    fixed = Group(NAMES[:2], 0.6, 0.6)
    for seed in range(3):
        table = history(seed, premium)
        assert_same(estimate(table, groups=[Group(NAMES, 1, 1)]), estimate(table))
        expected = estimate(table, bounds=Bounds(0), groups=[fixed])
        for redundant in (
            {"groups": [fixed, Group(NAMES[2:], 0.4, 0.4)]},
            {"groups": [fixed, fixed, Group(NAMES, 1, 1), Group(["A4"], 0, 0.4)]},
            {"max_gross_leverage": 1.5},
            {"max_gross_leverage": 1, "bounds": None},
        ):
            request = {"bounds": Bounds(0), "groups": [fixed]} | redundant
            assert_same(estimate(table, **request), expected)
        # Intervals are cut to the bounds, so only they may show an idle cap.
        capped = estimate(table, bounds=Bounds(0, 0.6), groups=[fixed])
        assert numbers(capped)[:, :2] == approx(numbers(expected)[:, :2], abs=1e-8)


@pytest.mark.parametrize("loose", [{"bounds": Bounds(-2.9, 2.9)}, {"max_gross_leverage": 20}])
def test_limits_that_bind_nothing_give_the_unlimited_estimate(loose):
    for seed in range(4):
        table = history(seed, premium=0.03)
        assert numbers(estimate(table, **loose)) == approx(numbers(estimate(table)), abs=1e-8)


@pytest.mark.parametrize("far", [1e4, 1e9, 1e18])
def test_a_huge_number_for_no_limit_changes_nothing(far):
    table, groups = history(0), [Group(["A0"], 1 / 3, 1 / 3), Group(["A1", "A2"], 2 / 3, 2 / 3)]
    request = {"assets": NAMES[:3], "groups": groups}
    found = estimate(table, bounds=Bounds(upper=far), **request)
    assert found.weights == approx(estimate(table, **request).weights, abs=1e-8)


def spoilt(kind, values):
    rows = np.arange(len(values))
    return {
        "sound": values,
        "short": np.where(rows < len(rows) - 2, np.nan, values),
        "delisted": np.where(rows > 20, np.nan, values),
        "gappy": np.where(rows % 3, values, np.nan),
        "coded": np.where(rows % 7, values, -999),
        "stale": np.where(rows > 30, 0, values),
        "constant": np.ones(len(rows)),
        "empty": np.full(len(rows), np.nan),
        "text": np.where(rows == 5, "halted", values.astype(str)).tolist(),
    }[kind]


def excluding(request):
    """The same request, with both bounds of X at zero."""
    bounds = request.get("bounds", Bounds())
    sides = [{} if b is None else dict.fromkeys(NAMES, b) for b in (bounds.lower, bounds.upper)]
    return request | {"bounds": Bounds(*(side | {"X": 0} for side in sides))}


KINDS = ["sound", "short", "delisted", "gappy", "coded", "stale", "constant", "empty", "text"]


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_an_asset_held_at_zero_changes_nothing_whatever_its_history(seed, kind):
    table = history(seed)
    prices = table.assign(**(1 + table[NAMES]).cumprod())
    late = table.assign(A1=table["A1"].where(table.index > 9))
    cases = [(table, request) for request in REQUESTS] + [
        (
            prices.assign(A2=prices["A2"].where(table.index != 9)),
            {"data_kind": "prices", "missing": "drop"},
        ),
        (late, SHRUNK | {"missing": "extend"}),
        (table.assign(rf=0.001 + table.index / 1e5), {"risk_free_per_period": "rf"}),
        (table, {"options": Options(method="sampler", draws=1000, seed=1)}),
    ]
    for data, request in cases:
        wider = data.copy()
        wider.insert(2, "X", spoilt(kind, data["A0"].to_numpy()))
        found = estimate(wider, **excluding(request))
        assert_same(found, estimate(data, **request))
        assert list(found.weights)[2] == "X" and found.weights["X"] == 0
        assert found.estimates[2].confidence_interval == (0, 0)
        assert "X" in found.diagnostics.at_bound


@pytest.mark.parametrize("kind", ["short", "coded", "constant"])
def test_an_asset_held_at_zero_adds_no_period_to_a_long_table(kind):
    table = history(3)
    wider = table.assign(X=spoilt(kind, table["A0"].to_numpy())).melt("month").dropna()
    extra = pd.DataFrame({"month": ["2016-01", "2016-01"], "variable": "X", "value": 0.01})
    long = {"asset_column": "variable", "value_column": "value"} | excluding(SHRUNK | LONG_ONLY)
    found = estimate(pd.concat([wider, extra], ignore_index=True), **long)
    assert_same(found, estimate(table, **SHRUNK, **LONG_ONLY))


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": Bounds(0, {"X": 0})},
        {"bounds": Bounds(upper={"X": 0}), "max_gross_leverage": 1},
        {"bounds": Bounds(0), "groups": [Group(["X"], upper=0)]},
    ],
)
def test_moments_and_priors_leave_out_an_asset_held_at_zero(limits):
    table = history(1)[NAMES]

    def from_moments(data, **request):
        mean, covariance = data.mean().to_numpy(), data.cov().to_numpy()
        prior = {"mean": mean / 2, "covariance": covariance, "mean_periods": 9}
        moments = Moments(mean, covariance, 60, list(data.columns))
        return estimate_portfolio(moments, prior=prior | {"covariance_periods": 9}, **request)

    found = from_moments(table.assign(X=0.5)[["X", *NAMES]], **limits)
    assert_same(found, from_moments(table, **LONG_ONLY))


def test_excluding_every_asset_is_infeasible():
    bounds = Bounds(0, dict.fromkeys(NAMES, 0))
    refusal("infeasible_limits", estimate, history(0), bounds=bounds)


@pytest.mark.parametrize("kind", ["sound", "short"])
@pytest.mark.parametrize("data_kind", ["returns", "prices"])
def test_an_asset_held_at_zero_is_sold_and_stays_in_equal_weights(kind, data_kind):
    table, own = history(2), returns(9, 60, 1)["A0"].to_numpy()
    sent = table.assign(X=own)
    if data_kind == "prices":
        sent[[*NAMES, "X"]] = (1 + sent[[*NAMES, "X"]]).cumprod()
    sent["X"] = spoilt(kind, sent["X"].to_numpy())
    request = TRADED | SHRUNK | LONG_ONLY | {"data_kind": data_kind}
    accounts = [{"holdings": {"X": 100, "A0": 500, "A1": 400}}]
    found = estimate(sent, accounts=accounts, **excluding(request))
    assert found.accounts[0].trades["X"] == -100 and "unchecked_history" in codes(found)
    without = estimate(sent.drop(columns="X"), **request).backtest.strategies
    benchmark = estimate(sent, **request).backtest.strategies if kind == "sound" else without
    for key, strategy in found.backtest.strategies.items():
        expected = (benchmark if key == "equal_weight" else without)[key]
        assert strategy.net_sharpe_ratio == approx(expected.net_sharpe_ratio, abs=1e-7)


def test_the_reported_requests_get_the_right_weights():
    assert list(fault("fixed_groups")["weights"].values()) == approx(
        [0, 0.6, 0.334, 0.066], abs=1e-3
    )
    clean = fault("clean_months")["weights"]
    assert fault("asset_capped_at_zero")["weights"] == approx(clean | {"LEGACY": 0}, abs=1e-12)


def test_a_stored_job_keeps_an_excluded_asset_with_gaps():
    request = json.loads((ROOT / "tests/fixtures/faults/asset_capped_at_zero.json").read_text())
    request["data"]["LEGACY"][:20] = [None] * 20
    stored = prepare(json.dumps(request).encode(), Limits()).pack()
    assert json.loads(unpack(stored).run())["weights"] == fault("asset_capped_at_zero")["weights"]


def test_a_floor_for_one_asset_is_flagged_where_another_is_short():
    result = fault("floor_allows_shorts")
    (warning,) = (each for each in result["warnings"] if each["code"] == "implausible_input")
    short = min(result["weights"], key=result["weights"].get)
    assert warning["severity"] == "caution" and repr(short) in warning["message"]
    table = history(0, premium=0.004)
    assert min(estimate(table).weights.values()) < 0
    for meant in (
        {"bounds": Bounds(dict.fromkeys(NAMES, -1))},
        {"bounds": Bounds({"A0": 0.05}), "max_gross_leverage": 2},
    ):
        assert "implausible_input" not in codes(estimate(table, **meant))
