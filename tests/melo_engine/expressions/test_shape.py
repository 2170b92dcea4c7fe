from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from melo_engine.expressions.parser import parse
from melo_engine.expressions.shape import shape_of


def shape(numerator, denominator="1"):
    return shape_of(parse(numerator), parse(denominator))


@pytest.mark.parametrize(
    ("numerator", "denominator", "expected"),
    [
        ("exp(b)", "1", (0, inf)),
        ("100 * (exp(b) - 1)", "1", (-100, inf)),
        ("1 - exp(b)", "1", (-inf, 1)),
        ("1 - normal_cdf(a + b)", "1", (0, 1)),
        ("1 / (1 + exp(-a))", "1", (0, 1)),
        ("exp(a + 2 * b)", "exp(b * 2 + a) + 1", (0, 1)),
        ("100 * exp(a) * exp(b) / (1 + exp(b) * exp(a))", "1", (0, 100)),
        ("exp(a)", "1 + exp(a) + exp(b)", (0, 1)),
        ("exp(a) - 1", "exp(a) + 1", (-1, 1)),
        ("normal_cdf(a)", "normal_cdf(a) + 1 - normal_cdf(b)", (0, 1)),
        ("normal_cdf(a)", "normal_cdf(-a)", (0, inf)),
        ("normal_cdf(a) - normal_cdf(b)", "1", (-1, 1)),
        ("a * a", "a * a + b^2", (0, 1)),
        ("sqrt(a)", "2^b", (0, inf)),
        ("log(1 + exp(a))", "1", (0, inf)),
        ("exp(a)", "b", (-inf, inf)),
        ("a", "a + b", (-inf, inf)),
        ("a^3", "1", (-inf, inf)),
    ],
)
def test_ranges(numerator, denominator, expected):
    assert shape(numerator, denominator).range == approx(expected)


def test_an_index_is_found_however_it_is_scaled():
    assert shape("exp(a + 2 * b)", "1 + exp(3 - a / 2 - b)").index == {"a": 1, "b": 2}
    assert shape("exp(a + 2 * b) + a").index is None


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "exp(a)", "normal_cdf(b)", "0", "1", "2", "0.5", "(-1)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds(
            "{}({})".format, st.sampled_from(["exp", "log", "sqrt", "normal_cdf", "-"]), inner
        )
    ),
    max_leaves=5,
)
POINTS = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 200)), strict=True))


@settings(max_examples=200)
@given(EXPRESSIONS, EXPRESSIONS)
def test_no_value_lies_outside_the_range(numerator, denominator):
    low, high = shape(numerator, denominator).range
    values = np.atleast_1d(parse(f"({numerator}) / ({denominator})").evaluate(POINTS))
    values = values[np.isfinite(values)]
    rounding = 1e-9 * (1 + np.abs(values))
    assert ((low - rounding <= values) & (values <= high + rounding)).all()
