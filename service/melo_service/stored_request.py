"""A request without its data, kept as long as its job so that it can be read back.

Its JSON is cut into pieces that are compressed one by one. So a request with thousands of accounts
is sent on a piece at a time, and never unpacked whole.
"""

import base64
import zlib

PIECE_BYTES = 2**17


def pack_request(request_json: bytes) -> dict[str, str]:
    """The arguments by which the `create` script stores it."""
    starts = range(0, len(request_json), PIECE_BYTES)
    pieces = (zlib.compress(request_json[start : start + PIECE_BYTES], 1) for start in starts)
    return {
        "request": b" ".join(map(base64.b64encode, pieces)).decode(),
        "request_bytes": str(len(request_json)),
    }


def unpack_piece(piece: bytes) -> bytes:
    return zlib.decompress(base64.b64decode(piece))
