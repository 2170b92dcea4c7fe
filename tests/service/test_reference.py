"""Requests on real data, over HTTP, against the answers of an independent implementation."""

import json

import pandas as pd
import pytest
from pytest import approx

from tests.support.data import SHARED, needs_shared

pytestmark = needs_shared
CASES = json.loads((SHARED / "reference.json").read_text()) if SHARED.is_dir() else []
PROBIT_ROUNDING = 5e-5


def request_of(case):
    table = pd.read_csv(SHARED / "data" / case["file"])
    table = table.query(case["rows"]) if "rows" in case else table
    return {
        **case["request"],
        "data": json.loads(table.to_json(orient="records", double_precision=15)),
    }


def pairs(case, result):
    def key(entry):
        return entry.get("equation"), entry["name"], str(entry.get("at"))

    found = {key(entry): entry for entry in result["estimates"]}
    assert list(found) == [key(entry) for entry in case["estimates"]]
    return [(found[key(entry)], entry) for entry in case["estimates"]]


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["request"]["model"] != "probit"], ids=lambda c: c["name"]
)
def test_the_closed_form(service, case):
    response = service.client.post("/estimate/sync", json=request_of(case))
    assert response.status_code == 200, response.text
    for found, expected in pairs(case, response.json()):
        for field in ("estimate", "std_error"):
            assert found[field] == approx(expected[field], rel=case["relative_tolerance"])
    assert service.estimate({**request_of(case), "method": "analytic"}) == response.json()


@pytest.mark.parametrize("case", CASES, ids=lambda c: c["name"])
def test_the_sampler(service, case):
    result = service.estimate(request_of(case))
    rounding = PROBIT_ROUNDING if result["model"] == "probit" else 0
    assert result["method"] == "sampler"
    for found, expected in pairs(case, result):
        assert abs(found["estimate"] - expected["estimate"]) <= 4 * found["mc_error"] + rounding
        assert found["std_error"] == approx(expected["std_error"], rel=0.05)
