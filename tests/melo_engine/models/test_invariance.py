"""What shouldn't matter to a regression doesn't: the order of columns and rows, an unused column,
or another equation that has the same instruments."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support.estimates import iv_system, probit, production, run

SEEDS = st.integers(0, 2**32)
ROWS = 240
ERRORS = {
    "classical": {},
    "robust": {"standard_errors": "robust"},
    "cluster": {"standard_errors": "cluster", "cluster": "town"},
    "two-way": {"standard_errors": "cluster", "cluster": ["town", "month"]},
    "hac": {"standard_errors": "hac", "time_column": "time"},
    "jackknife": {"standard_errors": "cluster_jackknife", "cluster": "town"},
    "panel": {"standard_errors": "driscoll_kraay", "time_column": "period", "panel_column": "unit"},
}
METHODS = {
    "analytic": {"method": "analytic"},
    "sampler": {"method": "sampler", "sampler": {"draws": 1024, "seed": 1}},
}
UNORDERED = {
    "absorb",
    "categorical",
    "cluster",
    "columns",
    "controls",
    "endogenous",
    "equations",
    "exogenous",
    "instruments",
    "regressors",
    "targets",
}
"""The request's lists whose order has no meaning."""
CROSSED = ["soil", "till", "soil:till"]
EQUATIONS = [
    {"name": "first", "outcome": "sales", "endogenous": ["x1", "x2"], "exogenous": ["a", "soil"]},
    {"name": "second", "outcome": "weight", "endogenous": ["x1"], "exogenous": ["soil", "b", "a"]},
]


def table(rng):
    """The soil and the tillage leave one cell empty."""
    a, b, z1, z2, z3, u, v = rng.normal(size=(7, ROWS))
    soil = rng.choice(["clay", "loam", "sand"], ROWS)
    data = pd.DataFrame({"a": a, "b": b, "z1": z1, "z2": z2, "z3": z3, "soil": soil})
    return data.assign(
        till=np.where(soil == "sand", "yes", rng.choice(["no", "yes"], ROWS)),
        town=rng.integers(40, size=ROWS),
        month=rng.integers(30, size=ROWS),
        time=np.arange(ROWS),
        period=np.arange(ROWS) // 4,
        unit=np.arange(ROWS) % 4,
        size=rng.uniform(0.5, 2, ROWS),
        feed=rng.uniform(1, 20, ROWS),
        x1=z1 + z2 + u / 2,
        x2=z3 - z2 + v,
        y=1.0 * (a - b + 1.5 * u > 0),
        sales=lambda d: 5 + d.x1 - d.x2 + a + 2 * b + u + v,
        weight=lambda d: 3 + d.feed / 2 - d.feed**2 / 80 + (a + u) / 3,
    )


def ratio(numerator, denominator, **fields):
    targets = [
        {"name": "ratio", "numerator": numerator, "denominator": denominator},
        {"name": "plain", "numerator": numerator},
    ]
    return {"model": "ratio", "targets": targets, **fields}


def regression(data, outcome, family, **fields):
    roles = {"outcome": outcome, "regressors": ["a", "b", *CROSSED], "family": family}
    return ratio("a", "b", data=data, regression=roles, categorical=CROSSED[:2], **fields)


def summary(data):
    columns = data[["sales", "weight", "size"]]
    covariance = (columns.cov() / ROWS).to_dict()
    given = {"estimates": columns.mean().to_dict(), "covariance": covariance}
    return ratio("sales", "weight + size", summary=given)


REQUESTS = {
    "production": lambda data: production(
        data, controls=["a", *CROSSED], categorical=CROSSED[:2], weights="size"
    ),
    "iv": lambda data: iv_system(
        data, equations=EQUATIONS, instruments=["z1", "z2", "z3"], categorical=["soil"]
    ),
    "absorbed iv": lambda data: iv_system(data, exogenous=["a", "b"], absorb=["town", "soil:till"]),
    "linear": lambda data: regression(data, "sales", "linear"),
    "means": lambda data: ratio(
        "sales[clay]",
        "weight[loam]",
        data=data,
        means={"columns": ["sales", "weight"], "by": "soil"},
    ),
    "summary": summary,
    "probit": lambda data: probit(
        data, regressors=["a", "b", *CROSSED], categorical=CROSSED[:2], at=[{"a": 0.5, "b": 0.2}]
    ),
    "probit ratio": lambda data: regression(data, "y", "probit"),
    "logit ratio": lambda data: regression(data, "y", "logit", weights="size"),
}
BINARY = ("probit", "probit ratio", "logit ratio")
CASES = [
    (model, method, errors)
    for model in REQUESTS
    for method in METHODS
    for errors in ERRORS
    if (method == "sampler" or model not in BINARY)
    and (errors == "classical" or model != "summary")
    and (errors != "jackknife" or model in ("production", "linear", "means"))
    # The sampler treats every sandwich alike, so two of them stand for the rest.
    and (method == "analytic" or errors in ("classical", "cluster", "hac"))
]


def reordered(value, rng, key=None):
    """With its mappings, its table's columns and its lists of names in another order."""
    if isinstance(value, pd.DataFrame):
        return value[rng.permutation(value.columns)]
    if isinstance(value, dict):
        return {name: reordered(value[name], rng, name) for name in reversed(value)}
    if isinstance(value, list):
        items = [reordered(item, rng) for item in value]
        # A rotation always changes the order.
        shift = int(rng.integers(1, max(len(items), 2))) if key in UNORDERED else 0
        return items[shift:] + items[:shift]
    return value


def assert_same(first, second):
    """Every estimate of the first is in the second."""
    others = {(each.get("equation"), each["name"]): each for each in second["estimates"]}
    for own in first["estimates"]:
        other = others[own.get("equation"), own["name"]]
        noise = 5 * math.hypot(own["mc_error"] or 0, other["mc_error"] or 0)
        assert other["estimate"] == approx(own["estimate"], rel=1e-7, abs=noise + 1e-9)
        assert other["std_error"] == approx(own["std_error"], rel=0.25 if noise else 1e-6)
        assert other["plug_in"] == approx(own["plug_in"], rel=1e-6)


@pytest.mark.parametrize(("model", "method", "errors"), CASES)
@settings(max_examples=1)
@given(SEEDS)
def test_order_and_unused_columns_change_nothing(model, method, errors, seed):
    rng = np.random.default_rng([seed, CASES.index((model, method, errors))])
    data, fields = table(rng), METHODS[method] | ERRORS[errors]
    unused = {"note": rng.choice(["fine", None], ROWS), "spare": data.a * data.x1, "one": 1}
    changed = data.assign(**unused).sample(frac=1, random_state=rng)
    first, second = (REQUESTS[model](each) | fields for each in (data, changed))
    assert_same(run(first), run(reordered(second, rng)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("errors", [kind for kind in ERRORS if kind != "jackknife"])
@settings(max_examples=1)
@given(SEEDS)
def test_another_equation_with_the_same_instruments_changes_nothing(method, errors, seed):
    system = REQUESTS["iv"](table(np.random.default_rng(seed))) | METHODS[method] | ERRORS[errors]
    alone = system | {"equations": EQUATIONS[1:]}
    assert_same(run(alone), run(system))
    assert_same(run(alone), run(system | {"include_covariance": True}))
