"""JSON text to Python values, within the limits."""

import codecs
from typing import Any

import jiter
import numpy as np

from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.json_columns import parse_by_column

LONG_BODY_BYTES = 2**18
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b'"[]{}'))
_ALL_BUT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_CHUNK_BYTES = 2**22
_SCANNED_BYTES = 2**16
_VALUES_BESIDE_THE_DATA = 100_000


def parse_json(
    body: bytes, limits: Limits, subject: str = "The request", *, with_arrays: bool = False
) -> Any:
    """The value of `body`. A bare NaN is accepted; a key that an object repeats is not.

    `with_arrays` lets long columns of numbers in its `data` be arrays.
    """
    try:
        body = _as_utf8(body)
        _enforce_limits(body, limits)
        if with_arrays and len(body) >= LONG_BODY_BYTES:
            return parse_by_column(body, _parse) or _parse(body)
        return _parse(body)
    except ValueError as error:
        cause = str(error) if body.strip() else "it is empty"
        if len(cause) > 200:
            cause = f"{cause[:100]}…{cause[-60:]}"
        raise Problem(
            "invalid_json", f"{subject} is not valid JSON: {cause}. Correct it and send it again."
        ) from None


def _parse(text: bytes) -> Any:
    return jiter.from_json(text, allow_inf_nan=True, catch_duplicate_keys=True)


def _as_utf8(body: bytes) -> bytes:
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return body.decode("utf-16").encode()
    return body.removeprefix(codecs.BOM_UTF8)


def _enforce_limits(body: bytes, limits: Limits) -> None:
    # Records and pandas' forms spend up to two values a row on what is not a cell.
    most_values = limits.max_cells + 2 * min(limits.max_rows, limits.max_cells)
    most_values += _VALUES_BESIDE_THE_DATA
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    may_be_too_long = len(body) > most_values
    marks = body.translate(None, _ALL_BUT_STRUCTURE) if may_be_too_long else _brackets(body)
    if not may_be_too_long and marks.count(b"[") + marks.count(b"{") <= limits.max_nesting:
        return
    depth, values = _depth_and_values(marks.replace(b'""', b""))
    limits.enforce("max_nesting", depth, "levels of nesting")
    if values > most_values:
        limits.enforce("max_cells", values, "values")


def _brackets(body: bytes) -> bytes:
    """With the quotes. Among numbers they are few, and numpy finds them sooner."""
    if len(body) < _SCANNED_BYTES:
        return body.translate(None, _ALL_BUT_BRACKETS)
    pieces, signs = [], np.frombuffer(body, np.uint8)
    for start in range(0, len(body), _SCANNED_BYTES):
        chunk = signs[start : start + _SCANNED_BYTES]
        may_be_mark = (chunk >= ord("[")) | (chunk == ord('"'))
        if np.count_nonzero(may_be_mark) < len(chunk) // 50:
            chunk = chunk[may_be_mark]
        pieces.append(chunk.tobytes().translate(None, _ALL_BUT_BRACKETS))
    return b"".join(pieces)


def _depth_and_values(marks: bytes) -> tuple[int, int]:
    """The deepest nesting and the count of values, from the quotes, brackets and commas alone."""
    deepest = depth = values = 0
    in_string = False
    for start in range(0, len(marks), _CHUNK_BYTES):
        chunk = np.frombuffer(marks[start : start + _CHUNK_BYTES], np.uint8)
        quoted = np.logical_xor.accumulate(chunk == ord('"')) ^ in_string
        in_string = bool(quoted[-1])
        chunk = chunk[~quoted]
        opens = (chunk == ord("[")) | (chunk == ord("{"))
        closes = (chunk == ord("]")) | (chunk == ord("}"))
        values += int(np.count_nonzero(opens | (chunk == ord(","))))
        if chunk.size:
            depths = (opens.view(np.int8) - closes.view(np.int8)).cumsum(dtype=np.int32)
            deepest = max(deepest, depth + int(depths.max()))
            depth += int(depths[-1])
    return deepest, values
