"""Clients that wait, or that stop reading, cost the API little and get true answers."""

import gzip
import json
import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from pydantic_core import to_json

from harness.processes import environment, wait_until
from harness.raw_clients import allow_connections, answer_on, begin, is_answered, response_on
from melo_service.api.answers import LARGEST_WHOLE_BYTES
from tests.support.requests import many_accounts, portfolio
from tests.support.service import ColdService, Service

MIB = 2**20
READERS = 32
POLLS = 2_000


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("patient")) as service:
        yield service


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """With glibc told to return what is freed, so that resident memory is what the API holds."""
    returning = dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**17))
    env = environment(workers=1, short_job_seconds=0) | returning
    with ColdService(tmp_path_factory.mktemp("measured"), options={"env": env}) as service:
        yield service


@pytest.mark.parametrize("encoding", ["identity", "gzip"])
@pytest.mark.parametrize("route", ["job", "sync"])
def test_a_stalled_reader_holds_under_a_mebibyte_and_can_read_on(measured, route, encoding):
    request = many_accounts()
    if route == "job":
        expected = measured.ended(measured.submit(request))
        line, body = f"GET /jobs/{expected['id']}", b""
    else:
        expected = measured.client.post("/estimate/sync", json=request).json()
        line, body = "POST /estimate/sync", to_json(request)
    api = measured.part("api")
    with ExitStack() as stack:

        def stalled():
            connection = begin(measured.port, line, body, {"Accept-Encoding": encoding})
            return response_on(stack.enter_context(connection))

        # The first ones raise the allocator's high-water mark.
        first, *_ = (stalled() for _ in range(3))
        before = api.memory_info().rss
        assert [stalled().status for _ in range(READERS)] == [200] * READERS
        assert api.memory_info().rss - before < READERS * MIB
        content = first.read()
    content = gzip.decompress(content) if encoding == "gzip" else content
    assert len(content) > 3 * MIB
    assert json.loads(content) == expected


def test_stalled_readers_are_dropped_and_their_files_closed(tmp_path):
    with Service(tmp_path, write_timeout_seconds=0.5) as service, ExitStack() as stack:
        request = many_accounts()
        job_id = service.submit(request)
        service.result(job_id)
        page = service.client.get(f"/jobs/{job_id}/report")
        assert len(page.content) > LARGEST_WHOLE_BYTES and page.text.rstrip().endswith("</html>")
        assert page.headers["content-type"] == "text/html; charset=utf-8"
        readers = [
            stack.enter_context(begin(service.port, *asked))
            for asked in [
                (f"GET /jobs/{job_id}",),
                (f"GET /jobs/{job_id}/report",),
                ("POST /estimate/sync", to_json(request)),
            ]
        ]
        responses = list(map(response_on, readers))
        wait_until(lambda: len(service.program.events("reader_dropped")) == len(readers))
        for response in responses:
            with pytest.raises(ConnectionResetError):
                response.read()
        descriptors = Path(f"/proc/{service.part('api').pid}/fd")
        wait_until(lambda: not any("deleted" in os.path.realpath(d) for d in descriptors.glob("*")))


def test_polls_that_are_read_together_each_get_their_own_answer(patient):
    ids = [patient.submit(portfolio(seed=seed)) for seed in range(3)]
    gone = patient.ended(ids[1])["id"]
    patient.client.delete(f"/jobs/{gone}")
    with ExitStack() as stack:
        polls = [
            stack.enter_context(begin(patient.port, f"GET /jobs/{i}?wait=30")) for i in ids * 3
        ]
        answers = [(status, body.get("id")) for status, body in map(answer_on, polls)]
    assert answers == [(200, ids[0]), (404, None), (200, ids[2])] * 3


def test_thousands_of_long_polls_leave_redis_alone_and_are_all_answered(patient):
    allow_connections(POLLS)
    job_id, computation, expected = patient.hold(portfolio())
    redis = patient.redis()

    def reads():
        return redis.info("commandstats")["cmdstat_hgetall"]["calls"]

    before = reads()
    with ExitStack() as stack:
        stack.callback(computation.resume)
        api = patient.part("api")
        api.suspend()  # So that they all arrive at once.
        try:
            polls = [
                stack.enter_context(begin(patient.port, f"GET /jobs/{job_id}?wait=30"))
                for _ in range(POLLS)
            ]
        finally:
            api.resume()
        wait_until(lambda: reads() - before >= POLLS)
        assert patient.job(job_id, wait=1)["status"] == "running"
        assert reads() - before < 1.1 * POLLS
        assert not any(map(is_answered, polls))
        computation.resume()
        answers = list(map(answer_on, polls))
    assert all(status == 200 and job["result"] == expected for status, job in answers)
