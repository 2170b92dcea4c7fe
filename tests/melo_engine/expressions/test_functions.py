"""`abs`, `log10`, `normal_pdf` and comparisons."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from melo_engine import Regression, Summary, Target, estimate_ratio
from melo_engine.expressions.parser import parse
from melo_engine.expressions.shape import shape_of
from melo_engine.expressions.term_parser import parse_term
from tests.support.data import choices, plug_ins, refusal

X = np.array([-1.5, -0.2, 0.7, 2.0])


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("abs(x - 1)", lambda x: np.abs(x - 1)),
        ("log10(x + 2)", lambda x: np.log10(x + 2)),
        ("normal_pdf(2*x)", lambda x: stats.norm.pdf(2 * x)),
        ("x^2*(x + 1 > 0)", lambda x: x**2 * (x > -1)),
    ],
)
def test_values_and_slopes(text, function):
    expression = parse_term(text)
    slopes = (function(X + 1e-6) - function(X - 1e-6)) / 2e-6
    assert expression.evaluate({"x": X}) == pytest.approx(function(X))
    assert expression.slope({"x": X}, {"x"}) == pytest.approx(slopes)
    assert expression.linearise({"x": 0}, X[1:2])[1] == pytest.approx(slopes[1])


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("abs(a - b)", (0, np.inf)),
        ("abs(-1 - exp(a))", (1, np.inf)),
        ("normal_pdf(a)", (0, 0.39894)),
    ],
)
def test_an_even_functions_range(text, ends):
    assert shape_of(parse(text), parse("1")).range == pytest.approx(ends, rel=1e-4)


def test_a_comparison_includes_its_edge_only_if_asked():
    found = [parse_term(f"x {sign} 0.7").evaluate({"x": X})[2] for sign in ("<", "<=", ">", ">=")]
    assert found == [0, 1, 0, 1]


def jump(data, regressors, target):
    return estimate_ratio(Regression(data, "b", regressors), targets=[Target("jump", target)])


def test_a_discontinuity_equals_statsmodels():
    data = choices().assign(above=lambda frame: 1.0 * (frame.a >= 0.2))
    peer = smf.ols("b ~ a*above", data).fit().params
    result = jump(data, ["a", "a>=0.2", "(a>=0.2):a"], "`a>=0.2` + 0.2*(a>=0.2):a")
    assert plug_ins(result) == pytest.approx(peer["above"] + 0.2 * peer["a:above"])


@pytest.mark.parametrize(
    ("term", "code", "words"),
    [
        ("0 < a < 1", "invalid_expression", "product of comparisons"),
        ("a > 0:y", "invalid_expression", "bracket a comparison"),
        ("log(a) > 0", "undefined_term", "undefined in row"),
    ],
)
def test_faulty_comparisons_are_explained(term, code, words):
    assert words in refusal(code, jump, choices(), [term], "intercept")


def test_parameters_cannot_be_compared():
    fit, targets = Summary({"a": 1}, [[1]]), [Target("t", "a > 0")]
    assert "only columns" in refusal("invalid_expression", estimate_ratio, fit, targets=targets)
