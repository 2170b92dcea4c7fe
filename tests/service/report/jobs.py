"""Job documents around real results, computed without a server."""

import json
import re
from html import unescape

import numpy as np

import melo_engine as engine
from melo_service.estimation import prepare
from melo_service.examples import load_examples
from melo_service.limits import Limits
from melo_service.report.page import render_report
from melo_service.schemas.results import result_json

MARKUP = '<img src=x onerror="alert(1)">&amp;'


def text_of(job):
    body = render_report(job).split("<body>")[1]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


def job(status, **fields):
    ended = status not in ("queued", "running")
    return {
        "id": "0123456789abcdef0123456789abcdef",
        "status": status,
        "model": "probit",
        "method": "sampler",
        "progress": float(status == "succeeded"),
        "attempts": 1,
        "created_at": "2026-01-05T09:30:00Z",
        "started_at": None,
        "finished_at": "2026-01-05T09:30:01Z" if ended else None,
        "expires_at": "2026-01-06T09:30:01Z" if ended else None,
        "error": None,
        "result": None,
        **fields,
    }


def failed(detail):
    error = {"type": "about:blank", "title": "Unprocessable Entity", "status": 422}
    return job("failed", error={**error, "code": "numerical_failure", "detail": detail})


def _succeeded(document):
    result = json.loads(document)
    return job("succeeded", model=result["model"], method=result["method"], result=result)


def answering(request):
    return _succeeded(prepare(json.dumps(request).encode(), Limits()).run())


def example(name, **changes):
    return answering(load_examples()[name].request | changes)


def production(linear, quadratic, noise, origin=0.0, name="feed"):
    rng = np.random.default_rng(3)
    x = np.linspace(0, 100, 30)
    y = linear * x + quadratic * x**2 + rng.normal(0, noise, 30)
    prices = {"output_price": 1, "input_price": 0.1}
    data = {name: (origin + x).tolist(), "y": y.tolist()}
    return answering(
        {"model": "quadratic_production", "output": "y", "input": name, "data": data, **prices}
    )


def probit(regressors, at, name="age"):
    rng = np.random.default_rng(1)
    age, income, site = rng.uniform(20, 70, 200), rng.uniform(1, 9, 200), rng.integers(3, size=200)
    y = 1 - ((age - 45) / 15) ** 2 + 0.2 * (income - 5) + rng.normal(size=200) > 0
    data = {name: age.tolist(), "income": income.tolist(), "y": y.tolist()}
    return answering(
        {
            "model": "probit",
            "outcome": "y",
            "regressors": regressors,
            "at": at,
            "categorical": ["site"] if "site" in regressors else [],
            "sampler": {"draws": 512},
            "data": data | {"site": [f"S{level}" for level in site]},
        }
    )


def separated():
    data = {"temperature": list(range(1, 11)), "failure": [0] * 5 + [1] * 5}
    return example("challenger", data=data, at=[{"temperature": 7}])


def instrumented(strength, direct_effect=0.0, name="x"):
    """With a direct effect the two instruments disagree."""
    z1, z2, u, v = np.random.default_rng(4).normal(size=(4, 100))
    x = strength * (z1 + z2) + v
    data = {name: x, "y": x + direct_effect * (z1 - z2) + 0.8 * v + 0.6 * u, "z1": z1, "z2": z2}
    equations = [engine.Equation("y", [name], name=name)]
    result = engine.estimate_iv_system(data, equations=equations, instruments=["z1", "z2"])
    return _succeeded(result_json(result))


def ratio(numerator, denominator, name="ratio"):
    """Both have a standard error of 1."""
    summary = {"estimates": {"a": numerator, "b": denominator}, "covariance": [[1, 0], [0, 1]]}
    targets = [{"name": name, "numerator": "a", "denominator": "b"}]
    return answering(
        {"model": "ratio", "method": "analytic", "summary": summary, "targets": targets}
    )


def portfolio(assets, mean=0.01, periods=120, **options):
    returns = np.random.default_rng(2).normal(mean, 0.04, (periods, len(assets)))
    return _succeeded(result_json(engine.estimate_portfolio(returns, assets=assets, **options)))


def book_request(accounts, assets=("A", "B", "C"), **changes):
    """Three uncorrelated assets, which MELO all holds. Their prices are 10, 20 and 40."""
    covariance = np.diag([0.001, 0.002, 0.004]).tolist()
    moments = {"assets": assets, "mean": [0.004, 0.007, 0.012], "covariance": covariance}
    return {
        "model": "portfolio",
        "method": "analytic",
        "moments": moments | {"n_obs": 600},
        "periods_per_year": 12,
        "bounds": {"lower": 0},
        "orders": {"prices": dict(zip(assets, (10, 20, 40), strict=True))},
        "account_errors": "report",
        "accounts": accounts,
        **changes,
    }


def book(*arguments, **changes):
    return answering(book_request(*arguments, **changes))
