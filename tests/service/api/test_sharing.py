"""One key's heavy or stalled requests leave the API to the other keys."""

import json
from contextlib import ExitStack

import pytest
from pydantic_core import to_json

from harness.processes import wait_until
from harness.raw_clients import answer_on, begin, is_answered
from tests.support.requests import long_backtest, portfolio
from tests.support.service import Api, Service, assert_problem

MIB = 2**20
GREEDY = {"Authorization": "Bearer greedy"}
LARGE = to_json(portfolio()).ljust(2 * MIB)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("shared"),
        key="modest",
        api_keys="greedy,modest",
        intake_processes=1,
        max_sync_work_seconds=1000,
        max_open_bodies=8,
        max_body_bytes=9 * MIB,
        max_spooled_bytes=MIB,
    ) as service:
        yield service


def stall(shared, stack, sent, declared):
    headers = GREEDY | {"Content-Length": declared}
    return stack.enter_context(begin(shared.port, "POST /estimate/sync", b" " * sent, headers))


def only_refusal(connections):
    (refused,) = wait_until(lambda: list(filter(is_answered, connections)))
    status, problem = answer_on(refused)
    assert (status, problem["code"]) == (503, "busy")
    return problem["detail"]


def test_the_key_that_holds_too_many_bodies_is_the_one_refused(shared):
    greedy = Api(shared.url, "greedy").client
    with ExitStack() as stack:
        detail = only_refusal([stall(shared, stack, 1, 9) for _ in range(7)])
        assert "This key is past its share of 2 open bodies" in detail
        assert_problem(greedy.post("/estimate/sync", json=portfolio()), 503, "busy")
        assert shared.estimate(portfolio())["estimates"]
    wait_until(lambda: greedy.post("/estimate/sync", json=portfolio()).status_code == 200)


def test_the_key_that_fills_the_disk_is_the_one_refused_yet_its_largest_body_fits(shared):
    greedy = Api(shared.url, "greedy").client
    with ExitStack() as stack:
        detail = only_refusal([stall(shared, stack, size * MIB, 9 * MIB) for size in (8, 2)])
        assert f"This key is past its share of {3 * MIB:,} bytes" in detail
        assert shared.client.post("/estimate/sync", content=LARGE).status_code == 200
    largest = LARGE.ljust(9 * MIB)
    wait_until(lambda: greedy.post("/estimate/sync", content=largest).status_code == 200)


def test_heavy_requests_leave_a_process_to_another_key_and_stop_when_their_client_leaves(shared):
    slow = to_json(long_backtest(periods=60_000))
    file = "a,b\n" + "".join(f"{row % 7 / 99},{row % 11 / 99}\n" for row in range(77))
    form = {"request": json.dumps({"model": "portfolio"})}
    (first,) = shared.part("api").children()
    with ExitStack() as stack:
        heavy = [
            stack.enter_context(begin(shared.port, "POST /estimate/sync", slow, GREEDY))
            for _ in range(3)
        ]
        wait_until(lambda: len(shared.part("api").children()) == 2)
        first.suspend()  # It spares the processor, and the work lasts however slow the machine.
        stack.callback(first.resume)
        assert shared.client.post("/estimate/sync", content=LARGE).status_code == 200
        upload = shared.client.post("/estimate/upload", data=form, files={"file": file})
        assert upload.status_code == 202
        assert not any(map(is_answered, heavy))
    wait_until(lambda: len(shared.program.events("request", code="client_left")) == len(heavy))
    wait_until(lambda: {part.status() for part in shared.part("api").children()} == {"sleeping"}, 5)


def test_a_key_cannot_wait_for_another_key_s_job(shared):
    path = f"/jobs/{shared.submit(portfolio())}?wait=30"
    assert_problem(shared.client.get(path, headers=GREEDY), 404, "job_not_found")
    assert shared.client.get(path).json()["status"] == "succeeded"
