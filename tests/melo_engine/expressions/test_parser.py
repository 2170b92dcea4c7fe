import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special

from melo_engine import InputError
from melo_engine.expressions.parser import MAX_DEPTH, MAX_LENGTH, parse
from tests.support.data import refusal

VALUES = {"a": 1.5, "b_2": 0.7, "odd name!": 2.0, "site[S2]": 0.3}
FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "normal_cdf": special.ndtr}
OPERATORS = {
    "+": (1, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (4, np.power),
}
ATOM, SIGN = 5, 3


def bracketed(node, needed):
    text, binding, _ = node
    return text if binding >= needed else f"({text})"


def binary(symbol, left, right, space):
    """Text with the fewest brackets, how tightly it binds, and its value."""
    binding, operation = OPERATORS[symbol]
    sides = (ATOM, SIGN) if symbol == "^" else (binding, binding + 1)
    text = f"{space}{symbol}{space}".join(map(bracketed, (left, right), sides))
    return text, binding, operation(left[2], right[2])


trees = st.recursive(
    st.floats(0, 1e6).map(lambda number: (repr(abs(number)), ATOM, abs(number)))
    | st.sampled_from([(f"`{k}`" if " " in k else k, ATOM, v) for k, v in VALUES.items()]),
    lambda nodes: st.one_of(
        st.builds(
            binary, st.sampled_from(list(OPERATORS)), nodes, nodes, st.sampled_from(["", " "])
        ),
        nodes.map(lambda node: (f"-{bracketed(node, SIGN)}", SIGN, -node[2])),
        st.builds(
            lambda name, node: (f"{name}({node[0]})", ATOM, FUNCTIONS[name](node[2])),
            st.sampled_from(list(FUNCTIONS)),
            nodes,
        ),
    ),
    max_leaves=12,
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=300)
@given(trees)
def test_a_printed_tree_parses_to_its_value(tree):
    text, _, value = tree
    assert float(parse(text).evaluate(VALUES)) == approx(value, nan_ok=True)


@settings(max_examples=500)
@given(st.text(max_size=20) | st.text("ab1.e+-*/^()` []logexp_,'", max_size=14))
def test_any_text_parses_or_is_refused_with_a_position(text):
    try:
        expression = parse(text)
    except InputError as error:
        position = int(str(error).rpartition(" at position ")[2].partition(":")[0])
        assert 1 <= position <= len(text) + 1
    else:
        assert expression.evaluate(dict.fromkeys(expression.names, 1.0)).shape == ()


@pytest.mark.parametrize(
    ("text", "position"),
    [
        ("", 1),
        ("a +", 4),
        ("(a", 3),
        ("2 a", 3),
        ("a ** 2", 3),
        ("a + sin(a)", 5),
        ("__import__('os').getcwd()", 1),
        ("a; b", 2),
        ("1e999", 1),
        ("(" * 200 + "a" + ")" * 200, MAX_DEPTH + 1),
        ("-" * 200 + "a", MAX_DEPTH + 1),
        ("a+" * MAX_LENGTH + "a", MAX_LENGTH + 1),
    ],
    ids=lambda value: str(value)[:12],
)
def test_an_error_gives_the_position(text, position):
    assert f"position {position}:" in refusal("invalid_expression", parse, text)


def test_a_tower_of_powers_overflows_at_once():
    assert parse("9^9^9^9").evaluate({}) == math.inf


@pytest.mark.parametrize(
    ("text", "linear"),
    [("-(a - 2*b)/3 + exp(1)", True), ("a*b", False), ("1/a", False), ("a^2", False)],
)
def test_linearity(text, linear):
    assert parse(text).is_linear == linear
