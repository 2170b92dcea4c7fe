"""What holds for every request: its validation, its limits, and its way to a result."""

import copy
import json
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from melo_engine.models.production import Production
from melo_service.error_codes import ERROR_CODES
from melo_service.estimation import prepare, unpack
from melo_service.examples import load_examples
from melo_service.limits import Limits
from melo_service.models import MODELS
from melo_service.problems import Problem
from melo_service.schemas.unions import EstimateResult
from tests.support.data import choices, market, production_trial, returns
from tests.support.estimates import (
    body,
    iv_system,
    numbers,
    portfolio,
    probit,
    production,
    refused,
    run,
)

EXAMPLES = load_examples()
RESULT = TypeAdapter(EstimateResult)
TRIAL, CHOICES = production_trial(), choices()
MULTIPLIER = EXAMPLES["long_run_multiplier"].request
TARGET = MULTIPLIER["targets"][0]


@pytest.mark.parametrize("example", EXAMPLES.values(), ids=list(EXAMPLES))
def test_an_example_gives_the_same_result_after_storage(example):
    estimation = prepare(example.body, Limits())
    assert unpack(estimation.pack()).run() == estimation.run()
    method = "analytic" if "curve" in example.request else "sampler"
    assert RESULT.validate_json(estimation.run()).method == estimation.method == method
    if example.synchronous:
        now = prepare(example.body, Limits(), synchronous=True).run()
        assert json.loads(now) == run(example.request | {"method": "analytic"})
    else:
        assert "POST /estimate" in refused("needs_queue", example.request, synchronous=True)


def test_the_table_is_freed_before_the_fit(monkeypatch):
    tables, alive = [], []
    read, fit = Production.read, Production.fit

    def watched_read(self, table, *rest):
        tables.append(weakref.ref(table))
        return read(self, table, *rest)

    monkeypatch.setattr(Production, "read", watched_read)
    monkeypatch.setattr(Production, "fit", lambda *given: alive.append(tables[0]()) or fit(*given))
    estimation = prepare(body(production(TRIAL)), Limits())
    assert alive == [None] and estimation.request.data is None


def test_only_the_used_columns_are_stored():
    request = production(TRIAL.assign(owner="a private remark"))
    assert b"private" not in prepare(body(request), Limits()).pack()


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ([], "JSON object"),
        ({}, "`model` must be one of 'iv_system'"),
        ({"model": "tobit"}, "not 'tobit'"),
        (production(TRIAL, control=[]), "`control`: this model has no such field; try `controls`"),
        (production(TRIAL, intercept=False), "`intercept`: this model has no such field"),
        (production(TRIAL, sampler={"drws": 5}), "`sampler.drws`"),
        (production(TRIAL, sampler={"algorithm": "gibbs"}), "for a probit only"),
        (production(TRIAL, output_price=0), "`output_price`: should be greater than 0"),
        (production(TRIAL, output_price=np.nan), "`output_price`: should be a finite number"),
        (production(TRIAL, output_price=True), "`output_price`: should be a valid number"),
        (production(TRIAL, confidence_level=95), "`confidence_level`"),
        (production(TRIAL, cluster="pen"), "go together"),
        (production(TRIAL, standard_errors="cluster"), "go together"),
        ({"model": "probit", "outcome": "y"}, "`regressors`: this field is required"),
        (iv_system(market(), equations=[{"outcome": "y"}]), "`equations[0].endogenous`"),
        (portfolio(returns(), bounds={"lower": {"A0": "x"}}), "`bounds.lower.A0`: should be"),
        (portfolio(returns(), categorical=["A0"]), "`categorical`"),
        (MULTIPLIER | {"draws": {"a": [1]}}, "exactly one"),
        (MULTIPLIER | {"data": {"a": [1]}}, "`data` does not go with `summary`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_names_its_field(request_, cause):
    assert cause in refused("invalid_request", request_)


def test_a_hundred_thousand_faults_get_a_short_answer():
    many = range(100_000)
    for code, request in [
        ("not_a_number", production({"feed": ["x"] * len(many), "weight": list(many)})),
        ("invalid_request", production(TRIAL, controls=[None] * len(many))),
        ("invalid_request", production(TRIAL, sampler={str(index): 0 for index in many})),
        ("invalid_request", portfolio(None, bounds={"lower": {str(index): "x" for index in many}})),
    ]:
        assert len(refused(code, request)) < 600


@pytest.mark.parametrize(
    ("request_", "limit", "allowed"),
    [
        (production(TRIAL), "max_rows", 80),
        (production(TRIAL), "max_columns", 4),
        (production(TRIAL, controls=["pen"], categorical=["pen"]), "max_dummies", 39),
        (production(TRIAL, controls=["pen"], categorical=["pen"]), "max_cells", 80 * 41),
        (probit(CHOICES, at=[{}] * 3), "max_points", 3),
        (probit(CHOICES, at=[{}] * 9, standard_errors="robust"), "max_cells", 18 * 300),
        (probit(CHOICES, sampler={"draws": 500}), "max_draws", 500),
        (MULTIPLIER | {"targets": [TARGET | {"name": name} for name in "ab"]}, "max_targets", 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_limit_admits_its_value_and_no_more(request_, limit, allowed):
    prepare(body(request_), Limits(**{limit: allowed}))
    assert f"MELO_{limit.upper()}" in refused("limit_exceeded", request_, **{limit: allowed - 1})


@pytest.mark.parametrize(
    "request_",
    [
        probit(choices(rows=20_000), sampler={"draws": 10**7}),
        probit(CHOICES, sampler={"algorithm": "gibbs", "burn_in": 10**9}),
        portfolio(
            returns(0, 20, 900), method="sampler", shrinkage="ledoit_wolf", sampler={"draws": 10**7}
        ),
    ],
    ids=["rows", "burn-in", "assets"],
)
def test_too_much_work_is_refused_before_it_starts(request_):
    assert "MELO_MAX_JOB_WORK_SECONDS" in refused("limit_exceeded", request_)


@pytest.mark.parametrize(
    "request_",
    [
        production(TRIAL, method="sampler"),
        MULTIPLIER | {"targets": [TARGET | {"numerator": "exp(beta)"}]},
        portfolio(returns(0, 20, 4000), shrinkage="ledoit_wolf"),
    ],
    ids=["sampler", "nonlinear", "large"],
)
def test_the_synchronous_route_sends_the_rest_to_the_queue(request_):
    refused("needs_queue", request_, synchronous=True)


def test_a_covariance_by_name_needs_no_order():
    summary = MULTIPLIER["summary"]
    (a, b), (_, c) = summary["covariance"]
    by_name = {"rho": {"rho": c, "beta": b}, "beta": {"beta": a, "rho": b}}
    request = MULTIPLIER | {"summary": summary | {"covariance": by_name}}
    assert numbers(run(request)) == numbers(run(MULTIPLIER))


ODD_VALUES = [None, True, 0, -1, 1e-300, 1e99, 1e308, -1e308, "", "x", "1/0", [], {}, [[]], [0]]
OPTIONS = {
    "standard_errors": "robust",
    "include_covariance": True,
    "intercept": False,
    "confidence_level": 1e-300,
    "method": "analytic",
    "shrinkage": "ledoit_wolf",
    "data_kind": "prices",
}


@st.composite
def damaged_examples(draw):
    """An example with one value replaced, one list cut short, or one column made constant."""
    request = copy.deepcopy(draw(st.sampled_from(list(EXAMPLES.values()))).request)
    request |= dict(draw(st.lists(st.sampled_from(list(OPTIONS.items())), max_size=1)))
    holder, key = request, draw(st.sampled_from(sorted(request)))
    while isinstance(holder[key], list | dict) and holder[key] and draw(st.integers(0, 3)):
        holder = holder[key]
        key = draw(
            st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder)))
        )
    value, odd = holder[key], draw(st.sampled_from(ODD_VALUES))
    changes = [odd, [odd] * len(value), value[:1], value * 2] if isinstance(value, list) else [odd]
    holder[key] = draw(st.sampled_from(changes))
    return request | {"sampler": {"draws": 64}}


def test_any_request_gets_a_valid_result_or_a_problem():
    answered, refusals = set(), set()

    @settings(max_examples=600)
    @given(damaged_examples())
    def check(request):
        try:
            result = unpack(prepare(body(request), Limits()).pack()).run()
        except Problem as problem:
            assert problem.status == 422 and problem.code in ERROR_CODES
            refusals.add(problem.code)
        else:
            RESULT.validate_python(json.loads(result, parse_constant=pytest.fail))
            answered.add(request["model"])

    check()
    assert answered == set(MODELS)
    assert refusals > {"invalid_request", "unknown_column", "ragged_columns"}


def test_caps_that_spread_the_weights_count_as_more_work_than_long_only():
    table = np.random.default_rng(0).normal(0.005, 0.04, (400, 500)).round(4)
    data = {f"asset{index}": column.tolist() for index, column in enumerate(table)}
    limits = Limits(max_sync_work_seconds=0.035)

    def prepare_now(**bounds):
        body = json.dumps({"model": "portfolio", "data": data, "bounds": bounds}).encode()
        return prepare(body, limits, synchronous=True)

    assert min(prepare_now(lower=0).result().weights.values()) == 0
    with pytest.raises(Problem) as refusal:
        prepare_now(lower=0, upper=0.005)
    assert refusal.value.code == "needs_queue"
