"""A result as it is stored, and as gzip.

A large result is cut into pieces that are compressed apart, each as whole deflate blocks. So a
reader needs one piece in memory at a time, and the pieces can go into a gzip stream as they are.
A small result, and any of formats 1 and 2, is plain JSON.
"""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

FIRST_COMPRESSED_VERSION = 3
LARGEST_PLAIN_BYTES = 2**14
PIECE_BYTES = 2**17
# Most of a large result is digits, on which higher levels gain little.
LEVEL = 1
RAW_DEFLATE = -zlib.MAX_WBITS
GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
CRC_POLYNOMIAL = 0xEDB88320


@dataclass(frozen=True)
class StoredResult:
    pieces: list[bytes]
    fields: dict[str, int]
    """For the job's record. Only a compressed result has `result_crc32`."""

    @classmethod
    def of(cls, result: bytes, version: int, tick: Callable[[], None]) -> "StoredResult":
        """In the job's own format, since during an upgrade the API that made it may read it.

        `tick` is called after every few megabytes.
        """
        fields = {"result_bytes": len(result)}
        compresses = version >= FIRST_COMPRESSED_VERSION and len(result) > LARGEST_PLAIN_BYTES
        if compresses:
            fields["result_crc32"] = zlib.crc32(result)
        pieces = []
        for start in range(0, len(result), PIECE_BYTES):
            piece = result[start : start + PIECE_BYTES]
            pieces.append(_deflate(piece) if compresses else piece)
            if len(pieces) % 32 == 0:
                tick()
        sizes = {"result_chunks": len(pieces), "result_stored_bytes": sum(map(len, pieces))}
        return cls(pieces, fields | sizes)

    @property
    def size(self) -> int:
        return self.fields["result_stored_bytes"]


def inflate(piece: bytes) -> bytes:
    return zlib.decompressobj(RAW_DEFLATE).decompress(piece)


def gzip_ends(before: bytes, crc32: int, size: int, after: bytes) -> tuple[bytes, bytes]:
    """What goes around a result's pieces to make the gzip of `before`, the result and `after`."""
    crc32 = zlib.crc32(after, _joined_crc32(zlib.crc32(before), crc32, size))
    trailer = struct.pack("<II", crc32, (len(before) + size + len(after)) % 2**32)
    return GZIP_HEADER + _deflate(before), zlib.compress(after, LEVEL, RAW_DEFLATE) + trailer


def _deflate(content: bytes) -> bytes:
    compressor = zlib.compressobj(LEVEL, wbits=RAW_DEFLATE)
    return compressor.compress(content) + compressor.flush(zlib.Z_SYNC_FLUSH)


def _joined_crc32(first: int, second: int, second_size: int) -> int:
    """The checksum of two texts in a row, from each one's. Python's zlib lacks `crc32_combine`.

    Appending n bytes multiplies the first checksum by x^(8n), modulo the CRC's polynomial.
    """
    power = 1 << 23  # x^8, since the highest bit stands for x^0.
    while second_size:
        if second_size & 1:
            first = _product(first, power)
        power, second_size = _product(power, power), second_size >> 1
    return first ^ second


def _product(left: int, right: int) -> int:
    product = 0
    for bit in range(31, -1, -1):
        if left >> bit & 1:
            product ^= right
        right = right >> 1 ^ (CRC_POLYNOMIAL if right & 1 else 0)
    return product
