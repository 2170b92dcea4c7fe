"""The API's own limits, set low. Each refusal is clear, and the service goes on."""

import gzip
import json
import socket
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest

from harness.processes import is_alive, wait_until
from tests.support.requests import portfolio
from tests.support.service import Service, assert_problem

MIB = 2**20
MAX_BODY_BYTES = 24 * MIB
MAX_OPEN_BODIES = 3
ROUTES = ["/estimate", "/estimate/sync", "/estimate/upload"]


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("strict"),
        max_body_bytes=MAX_BODY_BYTES,
        max_spooled_bytes=MAX_BODY_BYTES,
        max_open_bodies=MAX_OPEN_BODIES,
        read_timeout_seconds=3,
        intake_processes=1,
        intake_memory_bytes=64 * MIB,
    ) as service:
        yield service


def connect(service, opening):
    connection = socket.create_connection(("127.0.0.1", service.client.base_url.port), 60)
    connection.sendall(opening.encode())
    return connection


def begin_post(service, route, header):
    return connect(service, f"POST {route} HTTP/1.1\r\nHost: test\r\n{header}\r\n\r\n")


def refusal(connection):
    response = HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read())["code"]


def padded(request, size):
    return json.dumps(request).encode().ljust(size)


@pytest.mark.parametrize("route", ROUTES)
def test_a_declared_size_is_refused_before_any_of_the_body(strict, route):
    with begin_post(strict, route, f"Content-Length: {MAX_BODY_BYTES + 1}") as connection:
        assert refusal(connection) == (413, "body_too_large")


@pytest.mark.parametrize("route", ROUTES)
def test_an_undeclared_size_is_refused_before_the_body_ends(strict, route):
    with begin_post(strict, route, "Transfer-Encoding: chunked") as connection:
        connection.sendall(b"%x\r\n" % (2 * MAX_BODY_BYTES) + b" " * (MAX_BODY_BYTES + 1))
        assert refusal(connection) == (413, "body_too_large")


def test_a_client_that_sends_all_of_too_large_a_body_hears_why(strict):
    response = strict.client.post("/estimate", content=b" " * (2 * MAX_BODY_BYTES))
    assert "MELO_MAX_BODY_BYTES" in assert_problem(response, 413, "body_too_large")


def test_a_body_of_exactly_the_limit_gives_the_same_result(strict):
    response = strict.client.post("/estimate/sync", content=padded(portfolio(), MAX_BODY_BYTES))
    assert response.json() == strict.client.post("/estimate/sync", json=portfolio()).json()


@pytest.mark.parametrize("route", ROUTES)
def test_a_packed_body_is_refused_once_it_unpacks_past_the_limit(strict, route):
    header = f"Content-Encoding: gzip\r\nContent-Length: {MIB}"
    with begin_post(strict, route, header) as connection:
        connection.sendall(
            gzip.compress(b" " * MIB) * (MAX_BODY_BYTES // MIB) + gzip.compress(b" ")
        )
        assert refusal(connection) == (413, "body_too_large")


def test_an_endless_header_is_cut_off(strict):
    with connect(strict, "GET /health/live HTTP/1.1\r\nX-Filler: " + "x" * 2**16) as connection:
        assert connection.recv(1000).startswith(b"HTTP/1.1 400")


def test_stalled_clients_are_bounded_in_number_and_then_dropped(strict):
    with ExitStack() as stack:
        silent, half_a_head, second_head = (
            stack.enter_context(connect(strict, text))
            for text in ("", "GET / HT", "GET /nowhere HTTP/1.1\r\n\r\n")
        )
        assert refusal(second_head) == (404, "not_found")
        second_head.sendall(b"GET / HT")
        bodies = [
            stack.enter_context(begin_post(strict, "/estimate", "Content-Length: 9"))
            for _ in range(MAX_OPEN_BODIES + 1)
        ]
        assert strict.client.get("/health/ready").status_code == 200
        expected = [(408, "body_timeout")] * MAX_OPEN_BODIES + [(503, "busy")]
        assert sorted(map(refusal, bodies)) == expected
        assert [idle.recv(1) for idle in (silent, half_a_head, second_head)] == [b""] * 3
    assert strict.estimate(portfolio())["estimates"]


def test_large_bodies_share_a_disk_budget_and_give_it_back(strict):
    with ExitStack() as stack:
        bodies = [
            stack.enter_context(begin_post(strict, "/estimate", f"Content-Length: {20 * MIB}"))
            for _ in range(2)
        ]
        for connection in bodies:
            connection.sendall(b" " * (16 * MIB))
        assert (503, "busy") in list(map(refusal, bodies))
    large = padded(portfolio(), MAX_BODY_BYTES)
    wait_until(lambda: strict.client.post("/estimate", content=large).status_code == 202)


def test_a_body_that_needs_too_much_memory_costs_only_the_process_reading_it(strict):
    api = strict.part("api")
    column = b",".join([b"0.5"] * 4_000_000)
    body = b'{"model": "portfolio", "data": {"a": [%s]}}' % column
    response = strict.client.post("/estimate", content=body)
    assert "MELO_INTAKE_MEMORY_BYTES" in assert_problem(response, 422, "memory_limit_exceeded")
    assert strict.client.post("/estimate", content=padded(portfolio(), 2 * MIB)).status_code == 202
    assert is_alive(api)
