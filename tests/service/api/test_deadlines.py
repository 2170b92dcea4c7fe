"""Work that runs far longer than its estimate is moved aside and stopped."""

import sys

import pytest
from pydantic_core import to_json

from harness.processes import Program, environment, is_alive, wait_until
from harness.raw_clients import answer_on, begin, is_answered
from melo_service.api.intake import LIGHT_BODY_BYTES
from tests.support.requests import long_backtest, portfolio
from tests.support.service import Api, assert_problem


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blind")
    settings = environment(port=0, redis_url=f"unix://{folder}/none", max_sync_work_seconds=0.25)
    command = [sys.executable, "-m", "harness.blind_api"]
    with Program(command, folder / "log", settings) as program:
        api = Api(program.first_event("listening")["url"])
        api.program = program
        assert api.client.get("/health/live").status_code == 200
        yield api


def test_a_small_request_overtakes_light_work_that_overruns_and_is_then_stopped(blind):
    slow = to_json(long_backtest())
    assert len(slow) < LIGHT_BODY_BYTES
    expected = blind.client.post("/estimate/sync", json=portfolio()).json()
    with begin(blind.client.base_url.port, "POST /estimate/sync", slow) as connection:
        for _ in range(3):
            assert blind.client.post("/estimate/sync", json=portfolio()).json() == expected
        assert not is_answered(connection)
        status, problem = answer_on(connection)
    assert (status, problem["code"]) == (422, "needs_queue")
    assert "stopped after 0.5 s" in problem["detail"]


def test_a_process_that_was_stopped_serves_the_next_request(blind):
    (process,) = blind.program.process.children()
    padding = b" " * LIGHT_BODY_BYTES
    response = blind.client.post("/estimate/sync", content=to_json(long_backtest()) + padding)
    assert "POST /estimate?wait" in assert_problem(response, 422, "needs_queue")
    after = blind.client.post("/estimate/sync", content=to_json(portfolio()) + padding)
    assert after.json() == blind.client.post("/estimate/sync", json=portfolio()).json()
    assert blind.program.process.children() == [process]
    assert not blind.program.events("internal_error")


def test_a_process_that_cannot_be_interrupted_is_killed(blind):
    (process,) = blind.program.process.children()
    slow = to_json(long_backtest()) + b" " * LIGHT_BODY_BYTES
    idle_seconds = process.cpu_times().user
    with begin(blind.client.base_url.port, "POST /estimate/sync", slow) as connection:
        wait_until(lambda: process.cpu_times().user > idle_seconds + 0.02)
        process.suspend()
        assert answer_on(connection)[1]["code"] == "needs_queue"
    assert not is_alive(process)
