"""Returns, prices, dates and moments in a portfolio request."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support.data import returns
from tests.support.estimates import numbers, portfolio, refused, run, warning_codes

RETURNS = returns().set_axis(["BRK.B", "^GSPC", "7203", "BF-B", "log(x)"], axis=1)
MONTHS = pd.date_range("2010-01-31", periods=121, freq="ME")
PRICES = 50 * pd.concat([RETURNS[:1] * 0 + 1, (1 + RETURNS).cumprod()], ignore_index=True)
DATED = PRICES.assign(date=MONTHS.strftime("%Y-%m-%d"))
AS_PRICES = {"data_kind": "prices"}


@pytest.fixture(scope="module")
def expected():
    return approx(numbers(run(portfolio(RETURNS))))


def test_tickers_are_names_however_odd(expected):
    result = run(portfolio(RETURNS, assets=["BRK.B", "^GSPC", 7203, "BF-B", "log(x)"]))
    assert list(result["weights"]) == list(RETURNS.columns)
    assert (numbers(result), warning_codes(result)) == (expected, [])


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[::-1], np.random.default_rng(0).permutation(121)])
def test_prices_in_any_order_give_the_answer_of_their_returns(rows, expected):
    result = run(portfolio(DATED.iloc[rows], date_column="date", **AS_PRICES))
    assert (numbers(result), result["n_obs"], warning_codes(result)) == (expected, 120, [])


def test_a_rate_belongs_to_the_return_that_ends_in_its_row():
    rates = np.linspace(0, 0.004, 120)
    table = DATED.assign(bill=[None, *rates])[::-1]
    result = run(portfolio(table, date_column="date", risk_free_per_period="bill", **AS_PRICES))
    assert numbers(result) == approx(numbers(run(portfolio(RETURNS.sub(rates, axis=0)))))


def test_a_late_listed_asset_is_refused_or_trimmed_and_never_filled():
    late = PRICES.assign(**{"7203": PRICES["7203"].mask(PRICES.index < 30)})
    assert "30 of 121 rows have a gap in '7203'" in refused(
        "missing_values", portfolio(late, **AS_PRICES)
    )
    result = run(portfolio(late, missing="drop", **AS_PRICES))
    assert numbers(result) == approx(numbers(run(portfolio(RETURNS[30:]))))
    assert warning_codes(result) == ["rows_dropped"]


def test_a_missing_price_drops_its_row_before_returns_are_formed():
    holed = PRICES.assign(**{"7203": PRICES["7203"].mask(PRICES.index == 50)})
    result = run(portfolio(holed, missing="drop", **AS_PRICES))
    assert numbers(result) == approx(numbers(run(portfolio(PRICES.drop(50).pct_change()[1:]))))
    assert warning_codes(result) == ["rows_dropped"]


def test_across_a_dropped_price_the_rate_compounds_and_the_cluster_is_the_last_rows():
    table = PRICES.assign(bill=np.linspace(0, 0.004, 121), year=MONTHS.year.astype(float))
    table.loc[[0, 48], "7203"] = None
    table.loc[[1, 70], "bill"] = None
    table.loc[90, "year"] = None
    common = {"standard_errors": "cluster", "cluster": "year"}
    result = run(
        portfolio(table, missing="drop", risk_free_per_period="bill", **AS_PRICES, **common)
    )
    earned = PRICES.drop([0, 48]).pct_change()[1:].drop([70, 90])
    bill = table.bill[earned.index]
    bill[49] = (1 + table.bill[48]) * (1 + table.bill[49]) - 1
    by_hand = run(portfolio(earned.sub(bill, axis=0).assign(year=table.year), **common))
    assert numbers(result) == approx(numbers(by_hand))
    assert warning_codes(result).count("rows_dropped") == 1


@pytest.mark.parametrize(("table", "kind"), [(PRICES, "prices"), (RETURNS, "returns")])
def test_a_row_that_is_empty_for_every_asset_is_no_gap(table, kind, expected):
    dated = table.assign(date=DATED.date, bill=0.0)
    spaced = dated.reindex([-1, *range(40), -2, -3, *range(40, len(table)), -4])
    fields = {"date_column": "date", "risk_free_per_period": "bill", "data_kind": kind}
    result = run(portfolio(spaced, **fields))
    assert (numbers(result), warning_codes(result)) == (expected, [])


@pytest.mark.parametrize("kind", ["returns", "prices"])
@pytest.mark.parametrize(
    "dates",
    [
        MONTHS.strftime("%Y-%m-%d"),
        MONTHS.strftime("%d/%m/%Y"),
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%Y%m%d").astype(int),
        MONTHS.as_unit("ms").astype("int64"),
        np.arange(121),
    ],
    ids=["iso", "day first", "yyyymm", "yyyymmdd", "epoch", "row numbers"],
)
def test_a_date_column_is_never_taken_for_an_asset(dates, kind):
    table = (PRICES if kind == "prices" else RETURNS).assign(when=lambda t: dates[: len(t)])
    detail = refused("unmentioned_dates", portfolio(table, data_kind=kind))
    assert "'when'" in detail
    assert "date_column" in detail


def test_unmentioned_dates_must_agree_with_the_order_of_prices(expected):
    listed = {"assets": list(RETURNS.columns), **AS_PRICES}
    assert numbers(run(portfolio(DATED, **listed))) == expected
    assert "'date'" in refused("unmentioned_dates", portfolio(DATED[::-1], **listed))
    indexed = json.loads(PRICES.set_axis(MONTHS)[::-1].to_json(date_format="iso"))
    assert "index" in refused("unmentioned_dates", portfolio(indexed, **AS_PRICES))


def test_returns_sent_as_prices_are_refused_or_flagged():
    assert "data_kind" in refused("implausible_input", portfolio(RETURNS, **AS_PRICES))
    assert "implausible_input" in warning_codes(run(portfolio(1 + RETURNS, **AS_PRICES)))


def test_a_rate_that_is_left_among_the_assets_is_flagged():
    table = RETURNS.assign(RF=np.linspace(0, 0.004, 120))
    assert "implausible_input" in warning_codes(run(portfolio(table)))


def test_clusters_follow_their_rows_through_sorting():
    table = DATED.assign(year=MONTHS.year)
    common = {"standard_errors": "cluster", "cluster": "year"}
    result = run(portfolio(table[::-1], date_column="date", **AS_PRICES, **common))
    assert numbers(result) == approx(
        numbers(run(portfolio(RETURNS.assign(year=MONTHS.year[1:]), **common)))
    )
    assert warning_codes(result) == ["few_clusters"]


MOMENTS = {
    "assets": list(RETURNS.columns),
    "mean": RETURNS.mean().tolist(),
    "covariance": RETURNS.cov().to_numpy().tolist(),
    "n_obs": 120,
}


def test_moments_give_the_answer_of_their_returns(expected):
    assert numbers(run(portfolio(None, moments=MOMENTS))) == expected
    some = {"assets": ["7203", "BRK.B"]}
    found = run(portfolio(None, moments=MOMENTS, **some))
    assert numbers(found) == approx(numbers(run(portfolio(RETURNS, **some))))


def test_views_by_name_need_no_order():
    views = dict(zip(RETURNS.columns, [0.01, 0.02, 0.03, 0.0, 0.01], strict=True))
    by_name, in_order = (
        run(portfolio(RETURNS, prior={"mean": mean, "mean_periods": 60}))
        for mean in (dict(reversed(views.items())), list(views.values()))
    )
    assert by_name == in_order != run(portfolio(RETURNS))


@pytest.mark.parametrize(
    ("request_", "code", "cause"),
    [
        (
            portfolio(DATED.iloc[[0, 1, 2, 3, 2]], date_column="date"),
            "duplicate_dates",
            "row 3 and row 5",
        ),
        (
            portfolio(DATED.assign(date=DATED.date.shift()), date_column="date"),
            "missing_values",
            "row 1",
        ),
        (portfolio(RETURNS, assets=["7203", "7203"]), "duplicate_role", "'7203'"),
        (
            portfolio(RETURNS, assets=["7203"], risk_free_per_period="7203"),
            "duplicate_role",
            "'7203'",
        ),
        (portfolio(RETURNS, risk_free_per_period="RF"), "unknown_column", "'RF'"),
        (portfolio(RETURNS.assign(sector="energy")), "not_a_number", "'sector'"),
        (portfolio(RETURNS.head(4)), "too_few_rows", "5 assets and only 4 periods"),
        (portfolio(RETURNS.head(0), **AS_PRICES), "too_few_rows", "has 0"),
        (portfolio(RETURNS, bounds={"upper": 0.1}), "infeasible_limits", "upper bounds"),
        (portfolio(RETURNS, moments=MOMENTS), "invalid_request", "`data`"),
        (portfolio(None, moments=MOMENTS | {"mean": [0.1]}), "invalid_request", "moments.mean"),
        (portfolio(RETURNS, prior={"mean": 0.01}), "invalid_request", "mean_periods"),
        (
            portfolio(RETURNS, prior={"mean": {"7203": 0}, "mean_periods": 1}),
            "invalid_request",
            "'BF-B'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_refused_at_submission_by_name(request_, code, cause):
    assert cause in refused(code, request_)
