"""Bodies: unpacked and limited while they stream, and kept on disk when large."""

import asyncio
import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from typing import IO

from starlette.requests import Request

from melo_engine.common import quote
from melo_service.api.fingerprint import fingerprint
from melo_service.gunzip import BadGzip, Unpacker
from melo_service.isolation.channel import Part
from melo_service.problems import Problem
from melo_service.settings import Settings

# Up to this much is kept in memory.
SMALL_BODY_BYTES = 2**20


def busy() -> Problem:
    return Problem(
        "busy",
        "Too many requests are being read. Try again shortly, or have the operator add an API "
        "process or raise MELO_MAX_OPEN_BODIES and MELO_MAX_SPOOLED_BYTES.",
        503,
        {"Retry-After": "2"},
    )


class Body:
    def __init__(self, content_type: str) -> None:
        self.content_type = content_type
        self.size = 0
        self._chunks: list[bytes] = []
        self._file: IO[bytes] | None = None
        self._spooled = 0

    @property
    def is_small(self) -> bool:
        return self.size <= SMALL_BODY_BYTES

    async def append(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self.size += len(chunk)
        if self.size - self._spooled > SMALL_BODY_BYTES:
            try:
                await asyncio.to_thread(self._spool)
            except OSError as error:
                raise busy() from error

    def chunks(self) -> Iterator[bytes]:
        """The content. Reading a large body blocks, so leave that to a thread."""
        if self._file:
            for offset in range(0, self._spooled, SMALL_BODY_BYTES):
                yield os.pread(self._file.fileno(), SMALL_BODY_BYTES, offset)
        yield from self._chunks

    def as_part(self) -> Part:
        return Part(self.size, self.chunks())

    async def fingerprint(self) -> str:
        digest = partial(fingerprint, self.content_type, self.chunks())
        return digest() if self.is_small else await asyncio.to_thread(digest)

    async def close(self) -> None:
        if self._file:
            await asyncio.to_thread(self._file.close)

    def _spool(self) -> None:
        # The file has no name, so not even a crash leaves it behind.
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        self._file.writelines(self._chunks)
        self._file.flush()
        self._chunks, self._spooled = [], self.size


class BodyReader:
    """Bounds how many bodies are held at once, and so the work that can wait for the intake."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._disk_budget = max(settings.max_spooled_bytes, settings.max_body_bytes)
        self._spooled_bytes = 0
        self._open_bodies = 0

    def read(self, request: Request) -> AbstractAsyncContextManager[Body]:
        headers = request.headers
        self._check_size(int(headers.get("content-length", 0)))
        chunks = self._receive(request)
        if (encodings := headers.getlist("content-encoding")) and _is_gzip(", ".join(encodings)):
            chunks = self._unpack(chunks)
        return self.hold(chunks, headers.get("content-type", ""))

    @asynccontextmanager
    async def hold(
        self, chunks: AsyncIterator[bytes], content_type: str = ""
    ) -> AsyncIterator[Body]:
        """The whole content, which counts against the budgets until the block ends."""
        if self._open_bodies >= self._settings.max_open_bodies:
            raise busy()
        self._open_bodies += 1
        body, counted = Body(content_type), 0
        try:
            async for chunk in chunks:
                await body.append(chunk)
                if not body.is_small:
                    self._spooled_bytes += body.size - counted
                    counted = body.size
                    if self._spooled_bytes > self._disk_budget:
                        raise busy()
            yield body
        finally:
            self._open_bodies -= 1
            self._spooled_bytes -= counted
            await body.close()

    async def _receive(self, request: Request) -> AsyncIterator[bytes]:
        seconds, size, more = self._settings.read_timeout_seconds, 0, True
        while more:
            try:
                async with asyncio.timeout(seconds):
                    message = await request.receive()
            except TimeoutError:
                detail = f"No more of the body came for {seconds:g} s. Send the request again."
                raise Problem("body_timeout", detail, 408, {"Connection": "close"}) from None
            if message["type"] != "http.request":
                raise Problem("body_incomplete", "The client left before the body's end.", 400)
            chunk, more = message.get("body", b""), message.get("more_body", False)
            size += len(chunk)
            self._check_size(size)
            yield chunk

    async def _unpack(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        unpacker, size = Unpacker(), 0
        try:
            async for chunk in chunks:
                pieces = unpacker.pieces(chunk)
                while piece := await asyncio.to_thread(next, pieces, b""):
                    size += len(piece)
                    self._check_size(size, "The unpacked body")
                    yield piece
            unpacker.finish()
        except BadGzip as fault:
            raise Problem(
                "invalid_gzip",
                f"The body {fault}. Compress it afresh, or send it plain without Content-Encoding.",
            ) from None

    def _check_size(self, size: int, what: str = "The body") -> None:
        if size > self._settings.max_body_bytes:
            raise Problem(
                "body_too_large",
                f"{what} is larger than {self._settings.max_body_bytes:,} bytes. Leave out "
                "unused columns, or have the operator raise MELO_MAX_BODY_BYTES.",
                413,
            )


def _is_gzip(content_encoding: str) -> bool:
    """False for a plain body; any other encoding is refused."""
    names = (name.strip() for name in content_encoding.lower().split(","))
    codings = [name for name in names if name not in ("", "identity")]
    if codings not in ([], ["gzip"], ["x-gzip"]):
        raise Problem(
            "unsupported_encoding",
            f"The body's Content-Encoding is {quote(content_encoding)}. Send it plain, or "
            "compressed once with gzip.",
            415,
            {"Accept-Encoding": "gzip"},
        )
    return bool(codings)
