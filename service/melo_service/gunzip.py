"""Unpacks gzip a piece at a time, so that its reader can stop at a limit."""

import zlib
from collections.abc import Iterator

GZIP_SIGNATURE = b"\x1f\x8b"
GZIP_FORMAT = 16 + zlib.MAX_WBITS
PIECE_BYTES = 2**20
# zlib copies whatever input it leaves unread, so it is given little at a time.
INPUT_BYTES = 2**14
# Empty members take time without adding to the size. bgzip writes 16 for each MiB.
MAX_MEMBERS = 100_000


class BadGzip(Exception):
    """Its text completes a sentence about the data: "The file ..."."""


class Unpacker:
    """The content can be trusted only once `finish` has returned."""

    def __init__(self) -> None:
        self._member = zlib.decompressobj(GZIP_FORMAT)
        self._members = 1

    def pieces(self, packed: bytes) -> Iterator[bytes]:
        """What these next bytes unpack to, in pieces of at most `PIECE_BYTES`."""
        piece = bytearray()
        for start in range(0, len(packed), INPUT_BYTES):
            unread = packed[start : start + INPUT_BYTES]
            while unread:
                piece += self._inflate(unread, PIECE_BYTES - len(piece))
                member = self._member
                unread = member.unused_data if member.eof else member.unconsumed_tail
                if len(piece) == PIECE_BYTES:
                    yield bytes(piece)
                    piece.clear()
        if piece:
            yield bytes(piece)

    def finish(self) -> None:
        if not self._member.eof:
            raise BadGzip("ends in the middle of its gzip data, so it may have been cut short")

    def _inflate(self, packed: bytes, most_bytes: int) -> bytes:
        if self._member.eof:
            if not GZIP_SIGNATURE.startswith(packed[:2]):
                raise BadGzip("has other bytes after the end of its gzip data")
            if self._members == MAX_MEMBERS:
                raise BadGzip(f"has more than {MAX_MEMBERS:,} gzip members")
            self._member = zlib.decompressobj(GZIP_FORMAT)
            self._members += 1
        try:
            return self._member.decompress(packed, most_bytes)
        except zlib.error as error:
            cause = str(error).rpartition(": ")[2]
            raise BadGzip(f"is not gzip data, or is damaged ({cause})") from None
