"""A receiver of webhooks on loopback, which keeps what it is sent."""

import contextlib
import json
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from standardwebhooks import Webhook

from harness.processes import wait_until

SECRET = "whsec_YSBzZWNyZXQgZm9yIHRlc3RzIGFsb25lLCAzMiBCLg=="


@dataclass(frozen=True)
class Delivery:
    target: str
    headers: dict[str, str]
    body: bytes

    @property
    def job_id(self) -> str:
        return str(json.loads(self.body)["data"]["id"])

    def verified(self, secret: str = SECRET) -> Any:
        """The event, as Standard Webhooks' own library reads it; raises if it is not signed."""
        return Webhook(secret).verify(self.body, self.headers)


def response(status: int, *headers: str, body: bytes = b"") -> bytes:
    lines = [f"HTTP/1.1 {status} Status", f"Content-Length: {len(body)}", *headers, "", ""]
    return "\r\n".join(lines).encode() + body


class Receiver(ThreadingHTTPServer):
    """`answer` gives the raw reply to a delivery, and may first wait for `released`."""

    request_queue_size = 512

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.answer: Callable[[Delivery], bytes] = lambda _: response(204)
        self.released = threading.Event()
        self.deliveries: list[Delivery] = []
        self.connections = 0
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def of(self, job_id: str, at_least: int = 0) -> list[Delivery]:
        """A job's deliveries, once there are that many."""

        def found() -> list[Delivery]:
            return [delivery for delivery in self.deliveries if delivery.job_id == job_id]

        wait_until(lambda: len(found()) >= at_least)
        return found()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.released.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Receiver

    def handle(self) -> None:
        self.server.connections += 1
        # The sender may be killed at any point.
        with contextlib.suppress(OSError):
            super().handle()

    def do_POST(self) -> None:
        size = int(self.headers["Content-Length"])
        if len(body := self.rfile.read(size)) == size:
            headers = {name.lower(): value for name, value in self.headers.items()}
            delivery = Delivery(self.path, headers, body)
            self.server.deliveries.append(delivery)
            self.wfile.write(self.server.answer(delivery))
