"""Large answers in gzip, for clients that ask.

Starlette's middleware overlooks `q=0`, and takes apart the headers of every small answer too.
"""

import asyncio
import re
import zlib

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from melo_service.gunzip import GZIP_FORMAT

LARGE_ANSWER_BYTES = 2**14
# Most of a large answer is digits, on which higher levels gain little.
LEVEL = 1
CODING = re.compile(r"\s*([\w*-]+)\s*(?:;\s*q\s*=\s*(\d+\.?\d*|\.\d+)\s*)?")


def prefers_gzip(accept_encoding: str) -> bool:
    codings = filter(None, map(CODING.fullmatch, accept_encoding.lower().split(",")))
    weights = {coding[1].removeprefix("x-"): float(coding[2] or 1) for coding in codings}
    weight = weights.get("gzip", weights.get("*", 0))
    return weight > 0 and weight >= weights.get("identity", 0)


def asks_for_gzip(scope: Scope) -> bool:
    return prefers_gzip(",".join(Headers(scope=scope).getlist("accept-encoding")))


class Compression:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        forward = send

        async def send_by_size(message: Message) -> None:
            nonlocal forward
            if message["type"] == "http.response.start" and _is_large_and_plain(message):
                MutableHeaders(scope=message).add_vary_header("Accept-Encoding")
                if asks_for_gzip(scope):
                    forward = _PackedAnswer(scope, message, send).send
                    return
            await forward(message)

        await self._app(scope, receive, send_by_size)


def _is_large_and_plain(start: Message) -> bool:
    for name, value in start["headers"]:
        if name == b"content-length":
            is_large = int(value) >= LARGE_ANSWER_BYTES and start["status"] in (200, 202)
            return is_large and "content-encoding" not in Headers(raw=start["headers"])
    return False


class _PackedAnswer:
    """Holds the head back until the body's first part shows whether more will follow."""

    def __init__(self, scope: Scope, start: Message, send: Send) -> None:
        self._start: Message | None = start
        self._send = send
        self._takes_chunks = scope["http_version"] != "1.0"
        self._compressor = zlib.compressobj(LEVEL, wbits=GZIP_FORMAT)
        self._is_packed = True

    async def send(self, message: Message) -> None:
        start, self._start = self._start, None
        body, more = message.get("body", b""), message.get("more_body", False)
        # The answer to a HEAD may end at once with no body, whose packed length is then unknown.
        is_whole = bool(body) and not more
        if start:
            self._is_packed = is_whole or self._takes_chunks
        if self._is_packed:
            body = await asyncio.to_thread(self._pack, body, more)
        if start:
            if self._is_packed:
                _describe_packed(MutableHeaders(scope=start), len(body) if is_whole else None)
            await self._send(start)
        await self._send({**message, "body": body})

    def _pack(self, body: bytes, more: bool) -> bytes:
        return self._compressor.compress(body) + (b"" if more else self._compressor.flush())


def _describe_packed(headers: MutableHeaders, length: int | None) -> None:
    headers["Content-Encoding"] = "gzip"
    del headers["Content-Length"]
    if length is not None:
        headers["Content-Length"] = str(length)
    # A file's ranges and strong tag are those of its plain bytes.
    del headers["Accept-Ranges"]
    if "ETag" in headers:
        headers["ETag"] = f"W/{headers['ETag']}"
