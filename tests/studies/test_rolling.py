"""The portfolio study."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from harness.processes import ROOT
from melo_engine import estimate_portfolio
from studies.histories import histories
from studies.markdown import fill
from studies.rolling import LIMITS, LONG_ONLY, UNLIMITED, compare
from studies.rolling_tables import rolling_blocks

WINDOW, MONTHS = 60, slice(245, 325)
"""The bear market of 1974 ends the first windows."""


@pytest.fixture(scope="module")
def industries():
    whole = next(histories(None))
    return replace(whole, returns=whole.returns[MONTHS], risk_free=whole.risk_free[MONTHS])


@pytest.fixture(scope="module")
def comparisons(industries):
    return {limits: compare(industries, WINDOW, limits) for limits in LIMITS}


def test_plain_melo_trades_all_the_way_to_each_windows_estimate(industries, comparisons):
    returns, rates, earned = industries.returns, industries.risk_free, []
    for month in range(WINDOW, len(returns)):
        window = slice(month - WINDOW, month)
        result = estimate_portfolio(returns[window], risk_free_per_period=rates[window])
        earned.append(returns[month] @ list(result.weights.values()) - rates[month])
    melo = comparisons[UNLIMITED].plain.strategies["melo"]
    assert melo.sharpe_ratio == pytest.approx(np.mean(earned) / np.std(earned, ddof=1) * 12**0.5)
    assert melo.cost == pytest.approx(0.002 * melo.turnover)


def test_the_page_takes_the_studys_tables(comparisons, tmp_path):
    page = Path(shutil.copy(ROOT / "docs/evidence" / "portfolio-study.md", tmp_path))
    fill(page, rolling_blocks(list(comparisons.values())))
    melo = comparisons[LONG_ONLY].advised.strategies["melo"]
    assert f"| {melo.net_sharpe_ratio:.2f} ({melo.turnover:.1f}) |" in page.read_text("utf-8")
