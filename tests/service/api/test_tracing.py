"""A job says what was asked, so that it can be shown and repeated."""

import gzip
import hashlib
import json

import pytest

from harness.processes import ROOT
from melo_service.examples import load_examples
from melo_service.stored_request import PIECE_BYTES
from tests.support.requests import portfolio
from tests.support.service import assert_problem


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def request_of(service, job_id):
    response = service.client.get(f"/jobs/{job_id}/request")
    assert response.status_code == 200, response.text
    return response.json()


@pytest.mark.parametrize("padding", [1, 2**21], ids=["small", "large"])
def test_the_digest_is_of_the_body_as_sent_once_decompressed(service, padding):
    body = json.dumps(portfolio()).encode() + b" " * padding
    for content, headers in ((body, {}), (gzip.compress(body), {"Content-Encoding": "gzip"})):
        job = service.client.post("/estimate", content=content, headers=headers).json()
        assert (job["request_sha256"], job["file_sha256"]) == (sha256(body), None)


def test_an_upload_has_the_digest_of_its_file_too(service):
    file = gzip.compress((ROOT / "examples/files/prices.csv").read_bytes())
    request = (ROOT / "examples/files/prices.json").read_bytes()
    upload = service.client.build_request(
        "POST", "/estimate/upload", files={"file": file, "request": request}
    )
    body = upload.read()
    job = service.client.send(upload).json()
    assert (job["request_sha256"], job["file_sha256"]) == (sha256(body), sha256(file))
    assert request_of(service, job["id"]) == {"method": "sampler"} | json.loads(request)


@pytest.mark.parametrize("name", load_examples())
def test_the_request_reads_back_without_its_data_after_the_job_has_ended(service, name):
    request = load_examples()[name].request
    job_id = service.submit(request)
    service.client.post(f"/jobs/{job_id}/cancel")
    request.pop("data", None)
    if "draws" in request:
        request["draws"] = {}
    assert request_of(service, job_id) == {"method": "sampler"} | request


def test_with_its_data_again_it_repeats_the_job(service):
    request = portfolio(method=None, sampler={"draws": 2000, "seed": 5})
    job_id = service.submit(request)
    result = service.result(job_id)
    assert service.estimate(request_of(service, job_id) | {"data": request["data"]}) == result


def test_a_large_request_comes_back_whole_and_goes_with_its_job(service):
    accounts = [{"name": f"é{n:090}", "holdings": {"asset0": n + 1}} for n in range(2500)]
    job_id = service.submit(portfolio(accounts=accounts))
    service.client.post(f"/jobs/{job_id}/cancel")
    response = service.client.get(f"/jobs/{job_id}/request")
    assert len(response.content) > PIECE_BYTES
    assert response.json()["accounts"] == accounts
    service.client.delete(f"/jobs/{job_id}")
    assert_problem(service.client.get(f"/jobs/{job_id}/request"), 404, "job_not_found")
    with service.redis() as redis:
        assert not redis.exists(f"melo:request:{job_id}")
