"""Real markets, crashes and all, are not taken for faulty input."""

from collections import Counter

import pandas as pd
import pytest

from melo_engine import ResultWarning, estimate_portfolio
from studies.warning_rates import Tally, histories, portfolio_warnings, rate_blocks, windows
from tests.support.data import SHARED, codes

STEPS = {12: 13, 252: 125}


@pytest.fixture(scope="module")
def real():
    return {history.title: history for history in histories(SHARED / "data")}


def input_warnings(history, rows, columns):
    found = portfolio_warnings(history, rows, columns, long_only=False)
    return [warning for warning in found if warning.code == "implausible_input"]


def test_funds_and_indices_never_look_mistaken(real):
    for title, history in real.items():
        if "stocks" not in title:
            for window in windows(history, STEPS[history.periods_per_year]):
                assert input_warnings(history, *window) == [], title


def test_of_twenty_stocks_only_the_one_that_hardly_traded_is_critical(real):
    history = real["20 stocks, daily"]
    found = [
        warning for window in windows(history, 125) for warning in input_warnings(history, *window)
    ]
    critical = [warning.message for warning in found if warning.severity == "critical"]
    assert critical
    assert all("'RRC'" in message for message in critical)


@pytest.mark.parametrize(
    ("assets", "first", "last"),
    [
        (["AAPL", "KO"], 2550, 2800),
        (["BAC", "JPM", "WMT"], 4600, 4900),
        (["RRC", "PG"], 7450, 7700),
    ],
    ids=["Apple halves in a day", "2008", "March 2020"],
)
def test_a_crash_is_no_split(real, assets, first, last):
    history = real["20 stocks, daily"]
    columns = [history.assets.index(asset) for asset in assets]
    assert abs(history.returns[first:last, columns]).max() > 0.3
    assert input_warnings(history, slice(first, last), columns) == []


@pytest.mark.parametrize(("frequency", "per_year", "length"), [("W", 52, 104), ("Q", 4, 40)])
def test_nor_do_they_at_other_frequencies(real, frequency, per_year, length):
    for title, history in real.items():
        if "stocks" in title or history.periods_per_year < per_year:
            continue
        dates = pd.to_datetime(history.times, unit="s")
        growth = pd.DataFrame(1 + history.returns[:, :6], dates).resample(
            {"W": "W", "Q": "QE"}[frequency]
        )
        returns = growth.prod() - 1
        for start in range(0, len(returns) - length, length):
            result = estimate_portfolio(returns[start : start + length], periods_per_year=per_year)
            assert "implausible_input" not in codes(result), title


def test_under_a_tenth_of_long_only_windows_get_a_warning_without_a_remedy(real):
    results = [
        portfolio_warnings(history, *window, long_only=True)
        for history in real.values()
        for window in windows(history, 5 * STEPS[history.periods_per_year])
    ]
    assert Tally.of("data", "request", results).without_remedy < len(results) / 10


def test_a_result_counts_once_at_its_worst_severity():
    dropped, fault = ResultWarning("rows_dropped", ""), ResultWarning("implausible_input", "")
    advice = ResultWarning("weak_instruments", "Go by robust_confidence_set.")
    tally = Tally.of("data", "request", [[dropped, fault, fault], [dropped], [advice], []])
    assert tally.worst == Counter(critical=1, caution=1, info=1, none=1)
    assert "| 4 | 25.0 | 25.0 | 25.0 | 25.0 |" in rate_blocks([tally])["rates"]
