"""Limits in the wrong units, and the checks on a history given anything at all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from melo_engine import Bounds, Group
from melo_engine.data.returns.history import checked_returns
from melo_engine.models.portfolio.plausibility import implausible_bounds


@pytest.mark.parametrize(
    ("bounds", "groups", "words", "severity"),
    [
        (Bounds(0, 40), [], "bounds.upper is 40", "critical"),
        (Bounds(upper={"A": 0.3, "B": 5}), [], "'B' is 5", "critical"),
        (Bounds(-20, 40), [Group(["A", "B"], upper=60)], "'A', 'B' is 60", "critical"),
        (Bounds(-5, 5), [], "bounds.lower is -5", "caution"),
    ],
)
def test_limits_that_look_like_percentages(bounds, groups, words, severity):
    (warning,) = implausible_bounds(bounds, groups)
    assert (warning.code, warning.severity) == ("implausible_input", severity)
    assert words in warning.message


@pytest.mark.parametrize("bounds", [None, Bounds(0, 0.4), Bounds(-1, 2), Bounds(-100, 100)])
def test_leverage_and_limits_that_stand_for_none_are_quiet(bounds):
    assert implausible_bounds(bounds, [Group(["A"], 0, 1.3)]) == []


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(0, 60), st.integers(1, 4), st.booleans())
def test_any_history_gives_a_return_for_each_complete_row(seed, n_rows, n_assets, are_prices):
    rng = np.random.default_rng(seed)
    cells = [1e-300, 1, 1.01, 2, 1e300, np.nan] if are_prices else [-2, -1, 0, 0.01, 1e300, np.nan]
    values = rng.choice(cells, (n_rows, n_assets), p=rng.dirichlet([0.2, 0.3, 2, 2, 0.2, 0.1]))
    times = rng.choice([1.0, 1e5, 1e12], n_rows).cumsum()
    returns, ends, _ = checked_returns(
        values, "ABCD"[:n_assets], are_prices=are_prices, row_name=str, times=times
    )
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    assert ends.tolist() == complete[int(are_prices) :].tolist()
    assert returns.shape == (len(ends), n_assets)
