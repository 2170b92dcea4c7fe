"""HTTP under uvicorn, with what it lacks: bounds on heads and on writing, and declined upgrades."""

import asyncio
import contextlib
import socket
import struct

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from melo_service.logs import log

MAX_HEAD_BYTES = 2**16
NO_LINGER = struct.pack("ii", 1, 0)


class UpgradeIgnoringProtocol(HttpToolsProtocol):
    """Serves a request that offers another protocol as if it had not.

    The parser takes all that follows such a head for the other protocol, so uvicorn would lose
    the body. Here the head is parsed a second time, without its `Upgrade`.
    """

    _plain_head = b""

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        unread: bytes | memoryview = data
        try:
            while unread:
                unread = self._parse_up_to_upgrade(unread)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.send_400_response("Invalid HTTP request received.")

    def on_headers_complete(self) -> None:
        method = self.parser.get_method()
        # To the parser CONNECT is an upgrade, whatever its headers.
        if not self.parser.should_upgrade() or method == b"CONNECT":
            super().on_headers_complete()
            return
        lines = [b"%s %s HTTP/%s" % (method, self.url, self.parser.get_http_version().encode())]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        self._plain_head = b"\r\n".join([*lines, b"", b""])

    def on_message_complete(self) -> None:
        if not self._plain_head:
            super().on_message_complete()

    def _parse_up_to_upgrade(self, data: bytes | memoryview) -> bytes | memoryview:
        """Returns what is left to parse."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            if head := self._plain_head:
                self._plain_head = b""
                # After `Connection: close` the old parser would take no second head.
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
                self.parser.feed_data(head)
                return memoryview(data)[upgrade.args[0] :]
        return b""


class WatchedProtocol(UpgradeIgnoringProtocol):
    """Notices a client that leaves, or that stops reading.

    Each request's `state` has `departure`, a future that is done once the connection has closed.
    It gains `has_arrived` when the whole body is there.
    """

    _unwritten = 0
    _unchanged_since = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.app_state = {**self.app_state, "departure": self.loop.create_future()}

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.app_state["departure"].set_result(None)

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self.scope["state"]["has_arrived"] = True
        # After a long body uvicorn leaves reading paused, and would not see the client close.
        if self.flow.read_paused and not self.pipeline:
            self.flow.resume_reading()

    def on_response_complete(self) -> None:
        self._unwritten = 0
        super().on_response_complete()

    def resume_writing(self) -> None:
        self._unwritten = 0
        super().resume_writing()

    def drop_if_stalled(self, now: float, seconds: float) -> None:
        """Call it at intervals. Even `close` would wait for ever for what is unwritten."""
        unwritten = self.transport.get_write_buffer_size()
        if not unwritten or unwritten != self._unwritten:
            self._unwritten, self._unchanged_since = unwritten, now
        elif now - self._unchanged_since >= seconds:
            # A reset frees the kernel's buffers too.
            with contextlib.suppress(OSError):
                connection = self.transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
            self.transport.abort()
            log("reader_dropped", request_id=self.scope["state"].get("request_id"))


class BoundedProtocol(WatchedProtocol):
    """Left alone, uvicorn keeps a header of any length, and waits for its end for ever."""

    head_seconds: float
    _bytes_outside_body = 0
    _head_timer: asyncio.TimerHandle | None = None

    @classmethod
    def allowing(cls, head_seconds: float) -> type["BoundedProtocol"]:
        return type(cls.__name__, (cls,), {"head_seconds": head_seconds})

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_head_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_head_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._bytes_outside_body += len(data)
        super().data_received(data)
        if self._bytes_outside_body > MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The headers are longer than {MAX_HEAD_BYTES:,} bytes.")
        elif self.cycle is None or self.cycle.response_complete:
            self._start_head_timer()

    def on_headers_complete(self) -> None:
        self._stop_head_timer()
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._bytes_outside_body = 0
        # The rest of a refused body is read and dropped, so that its sender gets to the answer.
        self._stop_head_timer()
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._bytes_outside_body = 0
        super().on_message_complete()

    def _start_head_timer(self) -> None:
        if not self._head_timer:
            self._head_timer = self.loop.call_later(self.head_seconds, self.transport.close)

    def _stop_head_timer(self) -> None:
        if self._head_timer:
            self._head_timer.cancel()
            self._head_timer = None
