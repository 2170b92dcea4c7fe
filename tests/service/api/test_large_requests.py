"""The sizes that users really bring are accepted, and larger ones refused, under a memory cap."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import orjson
import pytest

from harness.processes import is_alive
from melo_service.api.intake import LIGHT_BODY_BYTES
from melo_service.isolation.parent import RETIRE_AFTER_BYTES
from tests.support.requests import challenger, portfolio
from tests.support.service import Service, assert_problem

MIB = 2**20
SLOPE = 2


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    caps = {"intake_memory_bytes": 1024 * MIB, "job_memory_bytes": 1024 * MIB}
    caps["max_sync_work_seconds"] = 60  # No deadline depends on the machine's speed.
    with Service(tmp_path_factory.mktemp("capped"), intake_processes=1, **caps) as service:
        yield service


def to_json(request):
    return orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)


def iv_request(rows, n_controls):
    rng = np.random.default_rng(0)
    instrument, shock, *controls = rng.standard_normal((n_controls + 2, rows))
    regressor = instrument + shock + rng.standard_normal(rows)
    named = {f"control{index}": column for index, column in enumerate(controls)}
    columns = {"y": SLOPE * regressor + shock, "x": regressor, "z": instrument, **named}
    return {
        "model": "iv_system",
        "method": "analytic",
        "equations": [{"outcome": "y", "endogenous": ["x"], "exogenous": list(named)}],
        "instruments": ["z"],
        "data": columns,
    }


def with_dummies(rows, levels):
    request = iv_request(rows, 1)
    data = {name: column.round(1) for name, column in request["data"].items()}
    data["control0"] = [row % levels for row in range(rows)]
    return request | {"data": data, "categorical": ["control0"]}


def send_while_watching(service, method, path, body=None):
    """The answer to a heavy request, which must neither stall the API nor swell it."""
    api, small = service.part("api"), to_json(portfolio())
    idle_bytes, longest = api.memory_info().rss, 0.0

    def peak_bytes():
        peak = idle_bytes
        while not answer.done():
            peak = max(peak, api.memory_info().rss)
            time.sleep(0.02)
        return peak

    # In pieces, since httpx copies all that is left of a body after each write.
    pieces = body and (body[start : start + MIB] for start in range(0, len(body), MIB))
    headers = body and {"Content-Length": str(len(body))}
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(service.client.request, method, path, content=pieces, headers=headers)
        peak = pool.submit(peak_bytes)
        while not answer.done():
            for probe in (
                service.client.get("/health/live"),
                service.client.post("/estimate/sync", content=small),
            ):
                assert probe.status_code == 200
                longest = max(longest, probe.elapsed.total_seconds())
            time.sleep(0.1)
    assert longest < 2
    # The API holds the stored input, here under 100 MB, but no parsed body or working copy.
    assert peak.result() - idle_bytes < 150 * MIB
    return answer.result()


def result_of_large(service, request):
    response = send_while_watching(service, "POST", "/estimate", to_json(request))
    assert response.status_code == 202, response.text
    return service.result(response.json()["id"])


def test_a_million_rows_by_ten_columns(capped):
    result = result_of_large(capped, iv_request(1_000_000, 7))
    (slope,) = (estimate for estimate in result["estimates"] if estimate["name"] == "x")
    assert result["n_obs"] == 1_000_000
    assert abs(slope["estimate"] - SLOPE) < 4 * slope["std_error"] < 0.01


def test_two_thousand_assets_on_ten_years_of_days(capped):
    result = result_of_large(capped, portfolio(2000, 2520))
    assert (len(result["weights"]), result["n_obs"]) == (2000, 2520)
    assert sum(result["weights"].values()) == pytest.approx(1)


def test_a_small_body_that_expands_to_a_large_design_is_kept_out_of_the_api(capped):
    request = with_dummies(rows=12_000, levels=1000)
    assert len(to_json(request)) < LIGHT_BODY_BYTES
    assert len(result_of_large(capped, request)["estimates"]) == 1001


def test_a_result_of_many_chunks_arrives_whole_and_as_a_page(capped):
    request = portfolio(700, 900, include_covariance=True)
    job_id = capped.submit(request)
    assert capped.result(job_id) == capped.client.post("/estimate/sync", json=request).json()
    path, plain = f"/jobs/{job_id}", {"Accept-Encoding": "identity"}
    packed = send_while_watching(capped, "GET", path)
    assert packed.num_bytes_downloaded < len(packed.content) / 2 > 4 * MIB
    assert capped.client.head(path).headers["content-encoding"] == "gzip"
    for response in (
        capped.client.head(path, headers=plain),
        capped.client.get(path, headers=plain),
    ):
        assert int(response.headers["content-length"]) == len(packed.content)
    assert job_id in send_while_watching(capped, "GET", f"/jobs/{job_id}/report").text


def portfolio_body(data):
    return b'{"model": "portfolio", "data": %s}' % data


def zeros(count):
    return b"[%s0]" % (b"0," * (count - 1))


TOO_MUCH = {
    "NESTING": lambda: b"[" * 20_000_000,
    "ROWS": lambda: portfolio_body(b'{"a": %s}' % zeros(5_000_001)),
    "COLUMNS": lambda: to_json(portfolio(assets=5_001, periods=3)),
    "CELLS": lambda: portfolio_body(b"[%s[]]" % (b"[]," * 20_000_000)),
    "DUMMIES": lambda: to_json(with_dummies(rows=30_000, levels=30_000)),
    "POINTS": lambda: to_json(challenger() | {"at": [{}] * 200_000}),
    "DRAWS": lambda: to_json(challenger(draws=10**12)),
    "JOB_WORK_SECONDS": lambda: to_json(challenger(algorithm="gibbs", burn_in=10**12)),
}


@pytest.mark.parametrize("limit", TOO_MUCH)
def test_past_a_limit_the_refusal_names_it_before_memory_runs_out(capped, limit):
    api = capped.part("api")
    response = send_while_watching(capped, "POST", "/estimate", TOO_MUCH[limit]())
    assert f"MELO_MAX_{limit}." in assert_problem(response, 422, "limit_exceeded")
    assert is_alive(api)


def test_a_hundred_thousand_bad_cells_get_one_short_error(capped):
    request = portfolio(assets=2, periods=100_000)
    request["data"] = {"good": [0.01] * 100_000, "asset1": ["x"] * 100_000}
    response = capped.client.post("/estimate", content=to_json(request))
    assert response.status_code == 422
    assert "asset1" in response.json()["detail"]
    assert len(response.content) < 1000
    assert response.elapsed.total_seconds() < 5


def test_a_process_waits_for_the_next_request_and_is_replaced_unasked(capped):
    api, request = capped.part("api"), to_json(portfolio())
    waiting = api.children()
    assert waiting
    for _ in range(3):
        assert capped.client.post("/estimate/sync", content=request + b" " * MIB).status_code == 200
    assert api.children() == waiting
    for _ in waiting:
        retiring = request + b" " * RETIRE_AFTER_BYTES
        assert capped.client.post("/estimate/sync", content=retiring).status_code == 200
    (replacement,) = api.children()
    assert replacement not in waiting
