"""Histories that start at different dates, under missing "extend"."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

from melo_engine import InputError, estimate_portfolio, estimate_probit
from melo_engine.data import Sample
from melo_engine.models.portfolio.moments.sample import summarise
from tests.support.data import returns
from tests.support.estimates import numbers, portfolio, refused, run, warning_codes

EXTEND = {"missing": "extend"}
MONTHS = pd.date_range("2000-01-31", periods=120, freq="ME").strftime("%Y-%m-%d")


def late(table, starts=(0, 40, 0, 20, 40)):
    return table.mask(np.arange(len(table))[:, None] < np.array(starts))


LATE = late(returns())
PRICES = late(50 * (1 + returns()).cumprod()).assign(date=MONTHS)
DATED = {"data_kind": "prices", "date_column": "date", **EXTEND}


def by_expectation_maximisation(values):
    mean, covariance = np.nanmean(values, axis=0), np.diag(np.nanvar(values, axis=0))
    patterns, which = np.unique(np.isnan(values), axis=0, return_inverse=True)
    for _ in range(400):
        filled, doubt = values.copy(), np.zeros_like(covariance)
        for place, gap in enumerate(patterns):
            rows, seen = which == place, ~gap
            slopes = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, gap])
            filled[np.ix_(rows, gap)] = mean[gap] + (values[rows][:, seen] - mean[seen]) @ slopes
            left = covariance[gap][:, gap] - covariance[gap][:, seen] @ slopes
            doubt[np.ix_(gap, gap)] += rows.sum() * left
        mean, covariance = filled.mean(axis=0), np.cov(filled.T, ddof=0) + doubt / len(values)
    return mean, covariance


@settings(max_examples=5)
@given(st.integers(0, 1000), st.permutations([0, 0, 15, 40, 60]))
def test_the_moments_are_those_of_maximum_likelihood(seed, starts):
    table, rate = late(returns(seed), starts), np.linspace(0, 0.004, 120)
    found = summarise(Sample([*table, "bill"], np.vstack([table.T, rate])), "bill", None)
    mean, covariance = by_expectation_maximisation(table.to_numpy() - rate[:, None])
    assert found.n_periods == 60
    assert_allclose(found.mean, mean, atol=1e-10)
    assert_allclose(found.scatter / 60, covariance, atol=1e-11)
    assert_allclose(found.deviations.T @ found.deviations, found.scatter, atol=1e-12)


def test_the_result_is_that_of_those_moments_over_the_shortest_history():
    mean, covariance = by_expectation_maximisation(LATE.to_numpy())
    moments = {"mean": mean.tolist(), "covariance": (covariance * 80 / 79).tolist(), "n_obs": 80}
    expected = run(portfolio(None, moments=moments | {"assets": list(LATE)}))
    result = run(portfolio(LATE, **EXTEND))
    assert (numbers(result), result["n_obs"]) == (approx(numbers(expected)), 80)
    assert warning_codes(result) == []


def test_prices_wide_or_long_give_the_result_of_their_returns():
    table = PRICES.assign(bill=np.linspace(0, 0.004, 120))
    fields = {"risk_free_per_period": "bill"}
    earned = PRICES[list(LATE)].pct_change().assign(bill=table.bill)[1:]
    expected = approx(numbers(run(portfolio(earned, **fields, **EXTEND))))
    assert numbers(run(portfolio(table[::-1], **fields, **DATED))) == expected
    long = table.melt(["date", "bill"]).dropna()
    fields |= {"asset_column": "variable", "value_column": "value"}
    assert numbers(run(portfolio(long, **fields, **DATED))) == expected


def test_complete_histories_are_left_as_they_are():
    assert run(portfolio(returns(), **EXTEND)) == run(portfolio(returns()))


def test_robust_errors_are_near_the_classical_ones_for_normal_returns():
    table = late(returns(periods=6000), (0, 3000, 0, 1000, 3000))
    classical, robust = (
        [e.std_error for e in estimate_portfolio(table, standard_errors=kind, **EXTEND).estimates]
        for kind in ("classical", "robust")
    )
    assert robust == approx(classical, rel=0.08)


@pytest.mark.parametrize("fields", [{"shrinkage": "ledoit_wolf"}, {"standard_errors": "robust"}])
def test_the_order_of_the_assets_does_not_matter(fields):
    one, other = (
        {e["name"]: e["std_error"] for e in run(portfolio(table, **fields, **EXTEND))["estimates"]}
        for table in (LATE, LATE.iloc[:, ::-1])
    )
    assert one == approx(other)


def changed(table, rows, column, change):
    table = table.copy()
    table.loc[rows, column] = change(table.loc[rows, column])
    return table


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (changed(PRICES, slice(10, None), "A0", lambda p: p / 4), ("'A0'", "2000-11-30")),
        (changed(PRICES, slice(72, None), "A1", lambda p: p / 4), ("'A1'", "2006-01-31")),
        (changed(PRICES, slice(21, 33), "A3", lambda p: p.iloc[0]), ("'A3'", "stands still")),
        (PRICES.drop(range(5, 17)), ("2000-05-31", "skip")),
    ],
)
def test_price_checks_cover_each_whole_history(table, words):
    messages = [warning["message"] for warning in run(portfolio(table, **DATED))["warnings"]]
    assert any(all(word in message for word in words) for message in messages), messages


def test_wrong_units_before_the_shared_periods_are_flagged():
    table = changed(LATE, slice(0, 15), "A0", lambda values: 100 * values)
    assert "implausible_input" in warning_codes(run(portfolio(table, **EXTEND)))


@pytest.mark.parametrize(
    ("table", "fields", "code", "cause"),
    [
        (changed(PRICES, [60], "A1", lambda _: np.nan), {}, "missing_values", "gap at 2005-01-31"),
        (
            changed(PRICES, [118, 119], "A0", lambda _: np.nan),
            {},
            "missing_values",
            "ends at 2009-10-31",
        ),
        (PRICES.assign(A1=np.nan), {}, "missing_values", "'A1' has no values"),
        (changed(PRICES, [3], "A0", lambda _: 0), {}, "implausible_input", "price 0"),
        (PRICES[:45], {"shrinkage": "ledoit_wolf"}, "too_few_rows", "only 4 returns"),
        (PRICES.assign(A1=PRICES.A4), {}, "collinear_columns", "'A1'"),
        (PRICES, {"missing": "error"}, "missing_values", "'extend'"),
        (
            PRICES.assign(year=MONTHS.str[:4]),
            {"standard_errors": "cluster", "cluster": "year"},
            "invalid_request",
            "'robust'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_extended_is_refused(table, fields, code, cause):
    assert cause in refused(code, portfolio(table, **(DATED | fields)))


def test_a_window_before_an_asset_starts_is_refused():
    with pytest.raises(InputError, match="'A1', 'A4'"):
        summarise(Sample(list(LATE), LATE.to_numpy().T[:, :30]), 0.0, None)


def test_only_portfolios_extend():
    with pytest.raises(InputError, match="'drop' or 'error'"):
        estimate_probit({"y": [0, 1], "x": [1, 2]}, outcome="y", regressors=["x"], **EXTEND)
