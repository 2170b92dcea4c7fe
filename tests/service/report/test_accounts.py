"""What a portfolio's page says of its accounts and profiles."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from melo_engine import Bounds
from melo_service.models.portfolio import accounts as listing
from melo_service.models.portfolio.profiles import frontier_picture
from melo_service.report.axis import MoneyAxis
from melo_service.report.numerals import money
from melo_service.report.page import render_report
from melo_service.report.wording import shorten_apart
from melo_service.schemas.jobs import Job
from tests.service.report import jobs
from tests.service.report.jobs import text_of

HALVES = {"halves": {"target_weights": {"A": 0.5, "B": 0.5}}}
LOPSIDED = {"shares": {"A": 600, "B": 200}, "profile": "halves"}
RELEASED_FIELDS = ("name", "weights", "trades", "turnover", "cost", "tracking_error", "warnings")


def test_the_summary_counts_every_account_and_trouble_comes_first():
    accounts = [LOPSIDED | {"name": f"plain{number}"} for number in range(398)]
    accounts += [
        LOPSIDED | {"name": "stuck", "locked": ["A"], "bounds": {"upper": 0.55}},
        {"name": "lost", "cash": 5, "profile": "thirds"},
    ]
    text = text_of(jobs.book(accounts, profiles=HALVES))
    assert "Failed 1 With a conflict between limits 1 Trading 398 Not trading 1 In all 400" in text
    assert "Orders 796 Bought 398,000.00 Sold 398,000.00" in text
    assert text.index("lost thirds failed") < text.index("stuck halves conflict")
    assert text.index("stuck halves conflict") < text.index("plain0") < text.index("Estimates")
    orders = "A sell 100 −1,000.00 60.0% 50.0% B buy 50 +1,000.00 40.0% 50.0% Cash after 0.00"
    assert text.count(orders) == 398


def test_the_page_states_how_many_accounts_it_shows(monkeypatch):
    job = jobs.book([{"cash": 1000}] * 600)
    assert "Only the first 500 of 600 accounts are shown." in text_of(job)
    monkeypatch.setattr(listing, "MOST_ROWS", 31)
    assert "Only the first 10 of 600 accounts are shown." in text_of(job)


@pytest.mark.parametrize(
    ("account", "changes", "reason"),
    [
        ({}, {"trading": {"max_turnover": 0}}, "it is held back by the cap on turnover"),
        ({"locked": ["A"], "no_buy": ["C"]}, {}, "it is held back by its locked holdings"),
        ({"mode": "cash_flow"}, {}, "it is held back by its mode"),
        ({}, {"orders": {"min_trade": 5000}}, "it is held back by the minimum trade"),
        ({}, {"orders": {"lot_size": 1000}}, "it is held back by the lot size"),
        ({}, {"trading": {"cost": 0.03}}, "none is worth its cost."),
        ({"shares": {"A": 200, "B": 100}}, {}, "it is at its target."),
        ({"shares": {}, "cash": 9, "mode": "liquidate"}, {}, "it is at its target."),
        ({"shares": {}}, {}, "it has nothing to invest."),
        ({"shares": {}, "cash": 9, "cash_reserve": 9}, {}, "it has nothing to invest, once its"),
    ],
)
def test_an_account_that_does_not_trade_gets_the_true_reason(account, changes, reason):
    request = jobs.book_request([LOPSIDED | account], profiles=HALVES)
    orders = request["orders"] | changes.get("orders", {})
    assert f"No trade: {reason}" in text_of(jobs.answering(request | changes | {"orders": orders}))


def test_a_result_of_an_earlier_release_gets_no_made_up_reason():
    accounts = [{"holdings": {"A": 100}}, {"cash": 100}]
    job = jobs.book(accounts, orders=None, trading={"max_turnover": 0})
    result = job["result"]
    result["accounts"] = [
        {key: each[key] for key in RELEASED_FIELDS} for each in result["accounts"]
    ]
    text = text_of(job)
    assert "did not record why" in text and "worth" not in text
    assert f"A +{result['accounts'][1]['trades']['A']:.2f}" in text


def test_profiles_with_a_target_volatility_lie_on_the_frontier():
    profiles = {str(level): {"target_volatility": level} for level in (0.03, 0.1, 0.14)}
    job = jobs.book(None, orders=None, account_errors="refuse", profiles=profiles | HALVES)
    picture = frontier_picture(Job.model_validate(job).result)
    line = [point for path in picture.paths for point in path.points]
    assert [mark.text for mark in picture.marks] == ["1", "2", "3", "4"]
    for mark in picture.marks:
        left = max(point for point in line if point[0] <= mark.x)
        right = min(point for point in line if point[0] > mark.x)
        height = left[1] + (mark.x - left[0]) / (right[0] - left[0]) * (right[1] - left[1])
        assert mark.y == pytest.approx(height, rel=2e-3) if mark.kind == "melo" else mark.y < height
    risk = job["result"]["profiles"]["0.1"]["risk"]
    assert re.search(rf"2\. 0\.1 10.0% 10.0% \S+ {risk['value_at_risk']:.1%}", text_of(job))


def test_weights_are_sorted_and_zeros_are_folded():
    job = jobs.portfolio([f"T{number}x" for number in range(30)], 0.003, bounds=Bounds(lower=0))
    weights = job["result"]["weights"]
    shown, folded = (
        render_report(job).split('id="estimates"')[1].split("</section>")[0].split("<details>")
    )
    held = sorted(filter(weights.get, weights), key=weights.get, reverse=True)
    assert re.findall(r"T\d+x", shown) == held
    assert set(re.findall(r"T\d+x", folded)) == set(weights) - set(held) != set()


@given(st.floats(-1e18, 0), st.floats(0, 1e18))
def test_a_money_axis_keeps_its_zero(sold, bought):
    axis = MoneyAxis.holding([sold, bought])
    assert "0" in [tick.text for tick in axis.sparse_ticks]
    assert len({tick.text for tick in axis.ticks}) == len(axis.ticks)


def test_amounts_show_their_cents_and_no_trade_looks_like_none():
    assert [money(1234567.891), money(-1e-11)] == ["1,234,567.89", "0.00"]
    assert money(0.00123, signed=True) == "+0.00123"


def test_long_names_that_differ_anywhere_stay_distinct():
    names = [
        f"{'x' * before}{letter}{'y' * (200 - before)}"
        for before in (0, 100, 200)
        for letter in "ab"
    ]
    short = shorten_apart(names)
    assert len(set(short.values())) == len(names)
    assert len(short[names[0]]) < 100


def test_an_interval_that_ends_at_zero_by_rounding_shows_zero():
    job = jobs.portfolio(["A", "B"])
    job["result"]["estimates"][0]["credible_interval"] = [1.66e-17, 0.5491]
    assert " 0 to 0.5491" in text_of(job)
