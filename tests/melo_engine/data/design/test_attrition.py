"""Dropped rows are a caution where they can mislead."""

import numpy as np
import pytest

from melo_engine.data.design.attrition import Compared, with_attrition
from melo_engine.results.warning_codes import ResultWarning
from tests.support.estimates import run
from tests.support.regressions import fault_request, raised, slope

ROWS = np.arange(400)


def dropped(is_gap, regressors=("x",), **keywords):
    x, y = np.random.default_rng(0).normal(size=(2, len(ROWS)))
    columns = {"x": x, "treated": ROWS % 2, "site": np.array(list("abcd"))[ROWS % 4]}
    result = slope(columns | {"y": np.where(is_gap, np.nan, y)}, regressors, **keywords)
    (found,) = raised(result, "rows_dropped")
    return found


def test_the_arms_shares_are_given():
    ((severity, message),) = raised(run(fault_request("null_revenue")), "rows_dropped")
    assert severity == "caution"
    assert "80% where 'arm' is 'A', 60% where it is 'B'" in message


def test_a_large_share_is_a_caution():
    assert dropped(ROWS < 100)[0] == "info"
    severity, message = dropped(ROWS < 240)
    assert severity == "caution" and "60% of the rows" in message


def test_shares_that_differ_by_a_regressor_are_a_caution():
    is_gap = (ROWS % 4 == 1) & (ROWS < 200)
    assert dropped(is_gap)[0] == "info"
    assert "25% where 'treated' is '1', 0% where" in dropped(is_gap, ["x", "treated"])[1]
    assert "50% where 'site' is 'b'" in dropped(is_gap, ["x", "site"], categorical=["site"])[1]
    assert dropped(ROWS < 100, ["x", "treated"])[0] == "info"


@pytest.mark.parametrize(("is_of_means", "most"), [(False, 0.005), (True, 0.07)])
@pytest.mark.parametrize(("n_groups", "share"), [(2, 0.3), (12, 0.03)])
def test_chance_seldom_raises_it(is_of_means, most, n_groups, share):
    codes = np.arange(180.0) % n_groups
    groups = [Compared("g", codes, dict.fromkeys(range(n_groups), "a"), is_of_means)]
    warning = ResultWarning("rows_dropped", "")
    gaps = np.random.default_rng(0).random((400, 180)) < share
    assert np.mean([with_attrition(warning, each, groups) != warning for each in gaps]) <= most


def test_one_small_village_among_many_is_no_cause():
    village = np.arange(2000) % 50
    x, y = np.random.default_rng(0).normal(size=(2, 2000))
    y[np.flatnonzero(village == 7)[:8]] = np.nan
    result = slope({"x": x, "y": y, "village": village}, ["x", "village"], categorical=["village"])
    assert raised(result, "rows_dropped")[0][0] == "info"
