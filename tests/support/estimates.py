"""Requests run in this process, through the function that every route calls."""

import json
from pathlib import Path

import pytest

from melo_service.estimation import prepare, unpack
from melo_service.limits import Limits
from melo_service.problems import Problem


def fault(name):
    """A request that an earlier release got wrong."""
    return json.loads((Path(__file__).parents[1] / f"fixtures/faults/{name}.json").read_text())


def body(request):
    return json.dumps(request, default=lambda frame: frame.to_dict("list")).encode()


def run(request, **limits):
    """The result of a queued job: prepared, stored, opened and run."""
    return json.loads(unpack(prepare(body(request), Limits(**limits)).pack()).run())


def refused(code, request, synchronous=False, **limits):
    """The detail with which the request is refused at submission, or by the synchronous route."""
    with pytest.raises(Problem) as caught:
        estimation = prepare(body(request), Limits(**limits), synchronous=synchronous)
        if synchronous:
            estimation.run()
    assert (caught.value.status, caught.value.code) == (422, code), caught.value
    return caught.value.detail


def numbers(result):
    return [
        value for entry in result["estimates"] for value in (entry["estimate"], entry["std_error"])
    ]


def warning_codes(result):
    return [warning["code"] for warning in result["warnings"]]


def production(data, **fields):
    roles = {"output": "weight", "input": "feed", "output_price": 0.3, "input_price": 0.06}
    return {"model": "quadratic_production", "method": "analytic", "data": data, **roles, **fields}


def probit(data, **fields):
    return {"model": "probit", "data": data, "outcome": "y", "regressors": ["a", "b"], **fields}


def iv_system(data, endogenous=("x1",), exogenous=("w",), **fields):
    equations = [{"outcome": "y", "endogenous": endogenous, "exogenous": exogenous}]
    roles = {"equations": equations, "instruments": ["z1", "z2"]}
    return {"model": "iv_system", "method": "analytic", "data": data, **roles, **fields}


def portfolio(data, **fields):
    return {"model": "portfolio", "method": "analytic", "data": data, **fields}
