import gzip
import json
import socket

import pytest

from harness.processes import ROOT
from melo_service.api.compression import prefers_gzip
from tests.support.requests import portfolio
from tests.support.service import assert_problem

BODY = json.dumps(portfolio()).encode()
PACKED = gzip.compress(BODY)
GZIP = {"Content-Encoding": "gzip"}
PLAIN = {"Accept-Encoding": "identity"}


@pytest.mark.parametrize(
    ("encoding", "content"),
    [
        ("gzip", PACKED),
        ("X-GZip", PACKED),
        ("identity, gzip", PACKED),
        ("gzip", gzip.compress(BODY[:99]) + gzip.compress(BODY[99:])),
        ("gzip", gzip.compress(BODY.rjust(3 * 2**20))),
        ("identity", BODY),
        ("", BODY),
    ],
    ids=["gzip", "old name", "list", "members", "large", "identity", "none"],
)
def test_a_packed_body_gives_the_plain_ones_result(service, encoding, content):
    headers, chunks = {"Content-Encoding": encoding}, iter([content[:5], content[5:]])
    response = service.client.post("/estimate/sync", content=chunks, headers=headers)
    assert response.json() == service.client.post("/estimate/sync", content=BODY).json()


@pytest.mark.parametrize("encoding", ["br", "deflate", "zstd", "gzip, gzip", "gzip, br"])
def test_another_encoding_is_refused_by_name(service, encoding):
    headers = [("Content-Encoding", name) for name in encoding.split(", ")]
    response = service.client.post("/estimate", content=PACKED, headers=headers)
    assert encoding in assert_problem(response, 415, "unsupported_encoding")
    assert response.headers["accept-encoding"] == "gzip"


@pytest.mark.parametrize(
    ("content", "words"),
    [(PACKED[:-1], "cut short"), (PACKED + b"more", "other bytes"), (BODY, "not gzip")],
    ids=["short", "long", "plain"],
)
def test_faulty_gzip_is_refused_though_its_json_is_whole(service, content, words):
    response = service.client.post("/estimate", content=content, headers=GZIP)
    assert words in assert_problem(response, 422, "invalid_gzip")


def test_a_repeat_is_known_however_it_is_packed(service):
    def submit(content, **headers):
        headers["Idempotency-Key"] = "packed"
        return service.client.post("/estimate", content=content, headers=headers)

    first = submit(gzip.compress(BODY, mtime=1), **GZIP).json()["id"]
    assert submit(gzip.compress(BODY, 1, mtime=2), **GZIP).json()["id"] == first
    assert submit(BODY).json()["id"] == first
    assert submit(gzip.compress(BODY + b" "), **GZIP).status_code == 422


def test_an_upload_may_be_packed_as_a_file_or_as_a_form(service):
    table, request = (
        (ROOT / f"examples/files/maize.{kind}").read_bytes() for kind in ("csv", "json")
    )

    def result(file, pack=bytes, **headers):
        route = "/estimate/upload?wait=30"
        form = service.client.build_request("POST", route, files={"file": file, "request": request})
        headers["Content-Type"] = form.headers["content-type"]
        job = service.client.post(route, content=pack(form.read()), headers=headers).json()
        return service.result(job["id"])

    assert result(table) == result(gzip.compress(table)) == result(table, gzip.compress, **GZIP)


@pytest.mark.parametrize(
    "header", ["gzip", "br, GZIP ; q=0.5", "*", "x-gzip", "gzip;q=1.0,*;q=0", "gzip, identity"]
)
def test_gzip_is_asked_for(header):
    assert prefers_gzip(header)


@pytest.mark.parametrize(
    "header",
    [
        "",
        "br",
        "gzip;q=0",
        "gzip; q=0.000, *",
        "*;q=0",
        "gzip;q=0.5, identity",
        "gzip;q=x",
        "ungzip",
    ],
)
def test_gzip_is_not_asked_for(header):
    assert not prefers_gzip(header)


def test_large_answers_are_packed_for_those_who_ask(service):
    job_id = service.ended(service.submit(portfolio(100, 200)))["id"]
    paths = [f"/jobs/{job_id}", f"/jobs/{job_id}/report", "/docs/assets/swagger-ui.css"]
    for path in paths:
        packed, plain = service.client.get(path), service.client.get(path, headers=PLAIN)
        assert packed.content == plain.content
        assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 2
        assert packed.headers["vary"] == plain.headers["vary"] == "Accept-Encoding"
        head = service.client.head(path).headers
        for name in ("content-encoding", "content-length"):
            assert head.get(name) == packed.headers.get(name)


def test_small_answers_and_ranges_stay_plain(service):
    small = service.client.post("/estimate/sync", content=BODY)
    part = service.client.get("/docs/assets/swagger-ui.css", headers={"Range": "bytes=0-49999"})
    assert (small.status_code, part.status_code) == (200, 206)
    assert "content-encoding" not in {*small.headers, *part.headers}


def test_a_packed_asset_is_revalidated_by_its_own_tag(service):
    path = "/docs/assets/swagger-ui.css"
    tag = service.client.get(path).headers["etag"]
    assert tag != service.client.get(path, headers=PLAIN).headers["etag"]
    assert service.client.get(path, headers={"If-None-Match": tag}).status_code == 304


def test_a_client_that_knows_no_chunks_gets_a_stream_plain(service):
    path = "/docs/assets/swagger-ui.css"
    with socket.create_connection(("127.0.0.1", service.port), 30) as connection:
        connection.sendall(f"GET {path} HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n".encode())
        with connection.makefile("rb") as answer:
            assert answer.read().partition(b"\r\n\r\n")[2] == service.client.get(path).content
