"""The picture of a backtest."""

import math
from dataclasses import fields

import pytest

from melo_engine.models.portfolio.backtest import STRATEGIES, BacktestResult, StrategyResult
from melo_service.models.portfolio.growth import growth_picture
from melo_service.report.axis import LogAxis


def backtest_of(growth, dates=None):
    blank = {field.name: 0 for field in fields(StrategyResult)}
    strategy = StrategyResult(**blank | {"growth": growth, "times_ruined": int(0 in growth)})
    periods = list(range(len(growth)))
    return BacktestResult(
        dict.fromkeys(STRATEGIES, strategy), 60, 1, periods[-1], 1, 0, True, periods, dates
    )


def test_equal_ratios_are_equal_distances_over_whole_years():
    dates = ["1999-01-01", "2001-01-01", "2003-01-01"]
    picture = growth_picture(backtest_of([1, 100, 10_000], dates))
    assert picture.line(picture.paths[0]) == "0.0,94.64 50.0,50.0 100.0,5.36"
    assert [tick.text for tick in picture.x.ticks] == ["1999", "2000", "2001", "2002", "2003"]
    assert [tick.text for tick in picture.y.ticks] == ["1", "10", "100", "1,000", "10,000"]


def test_a_ruined_line_ends_on_the_floor():
    picture = growth_picture(backtest_of([1, 2, 0, 0, 0]))
    assert picture.line(picture.paths[0]).endswith(" 50.0,100.0")
    assert "Lost everything" in picture.caption


@pytest.mark.parametrize("end", [1, 1.0001, 0.9, 3, 9, 40, 1e-200, 1e300])
def test_every_scale_has_ticks_that_say_where_they_are(end):
    axis = growth_picture(backtest_of([1, end])).y
    assert isinstance(axis, LogAxis) and 2 <= len(axis.ticks) <= 9
    for tick in axis.ticks:
        value = float(tick.text.replace(",", "").replace("−", "-"))
        assert axis.position(math.log10(value)) == pytest.approx(tick.position, abs=0.02)
