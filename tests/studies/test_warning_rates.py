"""Real markets, crashes and all, are not taken for faulty input."""

from collections import Counter

import pytest

from melo_engine import ResultWarning
from studies.warning_rates import Tally, histories, portfolio_warnings, rate_blocks, windows
from tests.support.data import SHARED

STEPS = {12: 13, 252: 125}


@pytest.fixture(scope="module")
def real():
    return {history.title: history for history in histories(SHARED / "data")}


def doubts(history, rows, columns):
    found = portfolio_warnings(history, rows, columns, long_only=False)
    return [warning for warning in found if warning.code == "implausible_input"]


def test_funds_and_indices_are_never_doubted(real):
    for title, history in real.items():
        if "stocks" not in title:
            for window in windows(history, STEPS[history.periods_per_year]):
                assert doubts(history, *window) == [], title


def test_of_twenty_stocks_only_the_one_that_hardly_traded_is_critical(real):
    history = real["20 stocks, daily"]
    found = [warning for window in windows(history, 125) for warning in doubts(history, *window)]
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
    assert doubts(history, slice(first, last), columns) == []


def test_a_result_counts_once_at_its_worst_severity():
    dropped, doubt = ResultWarning("rows_dropped", ""), ResultWarning("implausible_input", "")
    tally = Tally.of("data", "request", [[dropped, doubt, doubt], [dropped], [], []])
    assert (tally.worst, tally.doubted) == (Counter(critical=1, info=1, none=2), 1)
    assert "| 4 | 25.0 | 0.0 | 25.0 | 50.0 | 25.0 |" in rate_blocks([tally])["rates"]
