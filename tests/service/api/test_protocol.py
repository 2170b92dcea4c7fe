"""Raw HTTP: offers of another protocol, and HEAD."""

import json
import socket
import time
from contextlib import contextmanager
from http.client import parse_headers

import pytest

from melo_service.api.app import openapi_document
from tests.support.requests import portfolio

OFFERS = {
    "h2c": b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAMAAABk\r\nUpgrade: h2c\r\n",
    "websocket": b"Upgrade: websocket\r\nConnection: upgrade\r\nSec-WebSocket-Version: 13\r\n",
    "several": b"Upgrade: TLS/1.2\r\nUpgrade: h2c\r\nConnection: keep-alive, Upgrade\r\nEmpty:\r\n",
}
BODY = json.dumps(portfolio()).encode()


@pytest.fixture(scope="module")
def expected(service):
    return 200, service.client.post("/estimate/sync", content=BODY).json()


@contextmanager
def connected(service):
    with (
        socket.create_connection(("127.0.0.1", service.port), 30) as connection,
        connection.makefile("rb") as answers,
    ):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection.sendall, answers


def post(headers, body=BODY, chunked=False):
    head = b"POST /estimate/sync HTTP/1.1\r\nHost: test\r\n" + headers
    if not chunked:
        return head + b"Content-Length: %d\r\n\r\n" % len(body) + body
    chunks = b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (body[:99], body[99:], b""))
    return head + b"Transfer-Encoding: chunked\r\n\r\n" + chunks


def next_head(answers):
    return int(answers.readline().split()[1]), parse_headers(answers)


def next_answer(answers):
    status, headers = next_head(answers)
    return status, json.loads(answers.read(int(headers["content-length"])))


@pytest.mark.parametrize("offer", OFFERS)
@pytest.mark.parametrize("chunked", [False, True])
def test_an_upgrade_is_ignored_and_the_connection_goes_on(service, expected, offer, chunked):
    with connected(service) as (send, answers):
        for headers, size in ((OFFERS[offer], 0), (OFFERS[offer], 2**21), (b"", 0)):
            send(post(headers, BODY.rjust(size), chunked))
            assert next_answer(answers) == expected


def test_pipelined_upgrades_are_answered_in_order(service, expected):
    offer = OFFERS["h2c"]
    get = b"GET /nowhere HTTP/1.1\r\n%s\r\n" % offer
    with connected(service) as (send, answers):
        send(post(offer) + get + post(offer, chunked=True) + post(b""))
        assert next_answer(answers) == expected
        assert next_answer(answers)[0] == 404
        assert [next_answer(answers), next_answer(answers)] == [expected] * 2


def test_an_upgrade_may_arrive_in_pieces(service, expected):
    request = post(OFFERS["h2c"])
    with connected(service) as (send, answers):
        for cut in range(len(request) - len(BODY) - 3, len(request) - len(BODY) + 2):
            send(request[:cut])
            time.sleep(0.01)
            send(request[cut:])
            assert next_answer(answers) == expected


def test_an_upgrade_that_expects_100_is_told_once_to_continue(service, expected):
    with connected(service) as (send, answers):
        send(post(OFFERS["h2c"] + b"Expect: 100-continue\r\n").removesuffix(BODY))
        assert next_head(answers)[0] == 100
        send(BODY)
        assert next_answer(answers) == expected


def test_an_upgrade_may_ask_to_close(service, expected):
    with connected(service) as (send, answers):
        send(post(b"Connection: close, Upgrade\r\nUpgrade: h2c\r\n"))
        assert next_answer(answers) == expected
        assert answers.read() == b""


def test_the_body_of_an_upgrade_is_never_taken_for_a_request(service, expected):
    with connected(service) as (send, answers):
        send(post(OFFERS["h2c"], b"GET /nowhere HTTP/1.1\r\n\r\n") + post(b""))
        assert next_answer(answers)[0] == 422
        assert next_answer(answers) == expected


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (post(OFFERS["h2c"] + b"Transfer-Encoding: chunked\r\n"), 400),
        (post(OFFERS["h2c"] + b"Transfer-Encoding: unknown\r\n").replace(b"Content-", b""), 400),
        (b"CONNECT /estimate HTTP/1.1\r\n%s\r\n" % OFFERS["h2c"], 405),
    ],
    ids=["two lengths", "no length", "connect"],
)
def test_an_upgrade_excuses_no_fault(service, request_, status):
    with connected(service) as (send, answers):
        send(request_)
        assert next_head(answers)[0] == status


def test_head_gives_the_head_of_get_on_every_route(service):
    job_id = service.ended(service.submit(portfolio()))["id"]
    documented = openapi_document()["paths"]
    assert not any("head" in operations for operations in documented.values())
    paths = [path.format(id=job_id) for path in documented if "get" in documented[path]]
    paths += ["/", "/docs", "/openapi.json", "/docs/assets/swagger-ui.css", "/jobs/none"]
    with connected(service) as (send, answers):
        for path in paths:
            # A body after the first head would be read in place of the second.
            send(f"HEAD {path} HTTP/1.1\r\n\r\nGET {path} HTTP/1.1\r\n\r\n".encode())
            (head_status, head), (get_status, get) = next_head(answers), next_head(answers)
            answers.read(int(get["content-length"]))
            assert (head_status, head["content-type"]) == (get_status, get["content-type"]), path
            assert path == "/metrics" or head["content-length"] == get["content-length"], path
    assert service.client.head("/estimate").status_code == 405
