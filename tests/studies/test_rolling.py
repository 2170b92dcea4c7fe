"""The rolling backtest."""

import numpy as np
import pytest

from studies.rolling import backtest, excess_returns, performance


def test_the_industries_on_a_60_month_window():
    found = backtest("12 industries", excess_returns("12 industries"), 60, False).performance
    sharpe = {strategy: result.sharpe_ratio for strategy, result in found.items()}
    expected = {"MELO": 0.49, "Plug-in": 0.10, "Minimum variance": 0.65, "1/N": 0.55}
    assert sharpe == pytest.approx(expected, abs=0.005)
    assert found["MELO"].turnover == pytest.approx(1.5, abs=0.05)
    assert found["Plug-in"].turnover == pytest.approx(51, abs=0.5)


def test_long_only_has_no_leverage_and_outlasts_months_with_no_plug_in():
    bear_market = excess_returns("12 industries")[245:325]
    found = backtest("12 industries", bear_market, 60, True)
    assert 0 < found.no_plug_in < found.months == 20
    assert [r.worst_leverage for r in found.performance.values()] == pytest.approx([1] * 4)


def test_performance_by_hand():
    weights = np.array([[1.0, 0.0], [2.0, -1.0], [2.0, -1.0]])
    found = performance(weights, np.array([[0.01, 0.5], [0.02, 0.02], [0.0, -0.03]]))
    assert found.sharpe_ratio == pytest.approx(0.02 / 0.01 * 12**0.5)
    assert (found.turnover, found.worst_leverage) == (1, 3)
