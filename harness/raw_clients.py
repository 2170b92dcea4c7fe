"""Clients on bare sockets, which can stall, leave, or be held by the thousand."""

import json
import resource
import socket
from collections.abc import Mapping
from http.client import HTTPResponse
from typing import Any


def begin(
    port: int, line: str, body: bytes = b"", headers: Mapping[str, object] | None = None
) -> socket.socket:
    """Send a request, such as `GET /jobs`, to a server on loopback, and read nothing yet."""
    fields = {"Host": "test", "Content-Length": len(body), **(headers or {})}
    head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    connection = socket.create_connection(("127.0.0.1", port), 60)
    connection.sendall(f"{line} HTTP/1.1\r\n{head}\r\n".encode() + body)
    return connection


def response_on(connection: socket.socket) -> HTTPResponse:
    """With its head read."""
    response = HTTPResponse(connection)
    response.begin()
    return response


def answer_on(connection: socket.socket) -> tuple[int, dict[str, Any]]:
    response = response_on(connection)
    return response.status, json.load(response)


def is_answered(connection: socket.socket) -> bool:
    timeout = connection.gettimeout()
    connection.setblocking(False)
    try:
        return bool(connection.recv(1, socket.MSG_PEEK))
    except BlockingIOError:
        return False
    finally:
        connection.settimeout(timeout)


def allow_connections(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < 2 * count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (2 * count, hard))
