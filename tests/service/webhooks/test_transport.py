"""One attempt, against receivers on loopback that answer in every way."""

import asyncio
import ssl
import subprocess

import pytest

from harness.receiver import Receiver, response
from melo_service.webhooks.transport import NotDelivered, post
from melo_service.webhooks.urls import parse_url


def outcome(receiver, trusted=None, seconds=60):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if trusted:
        tls.load_verify_locations(trusted)
    try:
        asyncio.run(post(parse_url(receiver.url), {}, b"{}", tls, seconds))
    except NotDelivered as failure:
        return str(failure)
    return "delivered"


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        (response(202), "delivered"),
        (b"HTTP/1.1 103 Early Hints\r\n\r\n" + response(200), "delivered"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 9999999999\r\n\r\nnever ends", "delivered"),
        (response(404), "not_accepted"),
        (b"", "no_answer"),
        (b"not HTTP\r\n\r\n", "no_answer"),
        (b"HTTP/1.1 200 OK\r\nX: " + b"x" * 40_000, "no_answer"),
    ],
    ids=["2xx", "1xx first", "endless body", "4xx", "silence", "garbage", "endless header"],
)
def test_only_a_2xx_counts(reply, expected):
    with Receiver() as receiver:
        receiver.answer = lambda _: reply
        assert outcome(receiver) == expected


def test_a_stalled_receiver_is_left():
    with Receiver() as receiver:
        receiver.answer = lambda _: receiver.released.wait() and response(200)
        assert outcome(receiver, seconds=0.05) == "timeout"


@pytest.mark.parametrize(
    ("name", "is_trusted", "expected"),
    [
        ("IP:127.0.0.1", True, "delivered"),
        ("IP:127.0.0.1", False, "tls_failed"),
        ("DNS:other.example", True, "tls_failed"),
    ],
)
def test_https_needs_a_trusted_certificate_for_the_host(tmp_path, name, is_trusted, expected):
    command = "openssl req -x509 -newkey ed25519 -nodes -keyout key -out certificate -subj /CN=a"
    command += f" -addext subjectAltName={name}"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    with Receiver(tls) as receiver:
        assert outcome(receiver, is_trusted and tmp_path / "certificate") == expected
        assert len(receiver.deliveries) == (expected == "delivered")
