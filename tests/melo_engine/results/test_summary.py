import pickle

import pytest

from melo_engine import InputError, estimate_portfolio, estimate_probit
from tests.support.data import choices, figures, returns


@pytest.fixture
def portfolio():
    return estimate_portfolio(returns(assets=3), assets=["<b>A</b>", "\x1b[2J", "C"])


def test_print_shows_the_table(portfolio):
    title, _, headings, *rows, _, sample = str(portfolio).splitlines()
    assert sample == "Used 120 of 120 rows."
    assert title == "portfolio, analytic, 120 observations, classical standard errors"
    edge = headings.index("estimate") + len("estimate")
    shown = [float(row[:edge].split()[-1]) for row in rows]
    assert shown == pytest.approx(figures(portfolio), rel=1e-4)
    assert str(portfolio) == portfolio.summary()


def test_unbounded_and_empty_sets_are_spelt_out(portfolio):
    portfolio.estimates[0].robust_confidence_set = [(None, -1.0), (2.0, None)]
    portfolio.estimates[1].robust_confidence_set = []
    first, second = portfolio.summary().splitlines()[3:5]
    assert "(-inf, -1] or [2, inf)" in first
    assert "empty" in second


def test_names_stay_text_in_a_notebook(portfolio):
    page = portfolio._repr_html_()
    assert "<td>&lt;b&gt;A&lt;/b&gt;</td>" in page
    assert page.count("<tr>") == 4 and page.isprintable()


@pytest.mark.parametrize("backend", [None, "polars", "pyarrow"])
def test_a_frame_has_a_row_for_each_estimate(backend):
    result = estimate_probit(choices(), outcome="y", regressors=["a"], at=[{"a": 0}, {"a": 1}])
    frame = result.to_frame(backend)
    assert type(frame).__module__.startswith(backend or "pandas")
    assert frame["estimate"].to_numpy().tolist() == figures(result).tolist()
    assert frame["at_a"].to_numpy().tolist() == [0, 0, 1, 1]


def test_results_and_errors_cross_a_process_pool(portfolio):
    assert pickle.loads(pickle.dumps(portfolio)) == portfolio
    error = pickle.loads(pickle.dumps(InputError("too_few_rows", "Add rows.")))
    assert (type(error), error.code, str(error)) == (InputError, "too_few_rows", "Add rows.")
