"""Bodies: unpacked and limited while they stream, and kept on disk when large."""

import asyncio
import math
import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from functools import partial
from typing import IO, Self

from starlette.requests import Request

from melo_engine.common import quote
from melo_service.api.budgets import Budget, busy
from melo_service.api.fingerprint import fingerprint
from melo_service.gunzip import BadGzip, Unpacker
from melo_service.isolation.channel import Part
from melo_service.problems import Problem
from melo_service.settings import Settings
from melo_service.shares import Shares

# Up to this much is kept in memory.
SMALL_BODY_BYTES = 2**20


class Body:
    """It counts against its owner's share of the budgets until it is closed."""

    def __init__(self, owner: str, places: Budget, disk: Budget, content_type: str = "") -> None:
        places.take(owner, 1)
        self.content_type = content_type
        self.size = 0
        self._owner, self._places, self._disk = owner, places, disk
        self._chunks: list[bytes] = []
        self._file: IO[bytes] | None = None
        self._spooled = self._charged = 0

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def is_small(self) -> bool:
        return self.size <= SMALL_BODY_BYTES

    async def append(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self.size += len(chunk)
        if not self.is_small:
            self._charge()
            if self.size - self._spooled > SMALL_BODY_BYTES:
                await self._spool()

    async def put_on_disk(self, content: bytes) -> None:
        self._chunks.append(content)
        self.size += len(content)
        # Nothing limits the size of an answer, and one that never fits could never be given.
        self._charge(regardless=not self._disk.total)
        await self._spool()

    def chunks(self, most_bytes: int = SMALL_BODY_BYTES) -> Iterator[bytes]:
        """The content. Reading a large body blocks, so leave that to a thread."""
        if self._file:
            for offset in range(0, self._spooled, most_bytes):
                yield os.pread(self._file.fileno(), most_bytes, offset)
        yield from self._chunks

    def as_part(self) -> Part:
        return Part(self.size, self.chunks())

    async def fingerprint(self) -> str:
        digest = partial(fingerprint, self.content_type, self.chunks())
        return digest() if self.is_small else await asyncio.to_thread(digest)

    async def close(self) -> None:
        self._places.give_back(self._owner, 1)
        self._chunks = []
        if self._charged:
            self._disk.give_back(self._owner, self._charged)
        if self._file:
            await asyncio.to_thread(self._file.close)

    def _charge(self, *, regardless: bool = False) -> None:
        self._disk.take(self._owner, self.size - self._charged, regardless=regardless)
        self._charged = self.size

    async def _spool(self) -> None:
        try:
            await asyncio.to_thread(self._write)
        except OSError as error:
            raise busy() from error

    def _write(self) -> None:
        # The file has no name, so not even a crash leaves it behind.
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        self._file.writelines(self._chunks)
        self._file.flush()
        self._chunks, self._spooled = [], self.size


class BodyReader:
    """Bounds how many bodies are held at once, and so the work that can wait for the intake.

    Close each body that it gives, with `async with`.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        shares = Shares.of(settings)
        # One key must have room for the largest body, beside what is kept for the others.
        least_bytes = math.ceil(settings.max_body_bytes * 2 * shares.keys / (shares.keys + 1))
        disk_bytes = max(settings.max_spooled_bytes, least_bytes)
        self._disk = Budget(disk_bytes, shares, "bytes of large bodies", "MELO_MAX_SPOOLED_BYTES")
        self._places = Budget(
            settings.max_open_bodies, shares, "open bodies", "MELO_MAX_OPEN_BODIES"
        )

    async def read(self, owner: str, request: Request) -> Body:
        headers = dict(request.scope["headers"])
        self._check_size(int(headers.get(b"content-length", 0)))
        chunks = self._receive(request)
        if b"content-encoding" in headers and _is_gzip(
            ", ".join(request.headers.getlist("content-encoding"))
        ):
            chunks = self._decompress(chunks)
        return await self.hold(owner, chunks, headers.get(b"content-type", b"").decode("latin-1"))

    async def hold(self, owner: str, chunks: AsyncIterator[bytes], content_type: str = "") -> Body:
        body = Body(owner, self._places, self._disk, content_type)
        try:
            async for chunk in chunks:
                await body.append(chunk)
        except BaseException:
            await body.close()
            raise
        return body

    async def spool(self, owner: str, content: bytes) -> Body:
        body = Body(owner, self._places, self._disk)
        try:
            await body.put_on_disk(content)
        except BaseException:
            await body.close()
            raise
        return body

    async def _receive(self, request: Request) -> AsyncIterator[bytes]:
        seconds, size, more = self._settings.read_timeout_seconds, 0, True
        while more:
            try:
                if "has_arrived" in request.scope["state"]:
                    message = await request.receive()
                else:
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

    async def _decompress(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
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
