"""A request's long columns of numbers as arrays, without a Python float for each cell.

simdjson reads them in a third of the time. It takes neither NaN nor notice of a repeated key, so
the rest of the body, and any column that it declines, goes to the usual parser.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from melo_engine.numerics import Floats

try:
    import simdjson
except ImportError:  # It has no wheels for Python 3.14.
    simdjson = None  # type: ignore[assignment]

SHORTEST_LIST_BYTES = 2**11
MOST_OTHER_LISTS = 1000
# simdjson reserves some 14 times the size of its input.
PIECE_BYTES = 2**18
LARGEST_EXACT_INTEGER = 2.0**53


def parse_by_column(body: bytes, parse: Callable[[bytes], Any]) -> Any | None:
    """None if the body has another form, or a fault, which parsing it whole will then locate."""
    # A NUL holds each list's place.
    if simdjson is None or (b"\\" in body and b"\\u0000" in body):
        return None
    spans = _long_lists(body)
    if not spans:
        return None
    pieces, position = [], 0
    for span in spans:
        pieces += [body[position : span.start], b'"\\u0000"']
        position = span.stop
    try:
        document = parse(b"".join([*pieces, body[position:]]))
        data = document.get("data") if isinstance(document, dict) else None
        # pandas' forms have a `data` of their own.
        if not isinstance(data, dict) or "data" in data:
            return None
        names = [name for name, cells in data.items() if cells == "\0"]
        if len(names) != len(spans):
            return None
        parser = simdjson.Parser()
        for name, span in zip(names, spans, strict=True):
            amounts = _amounts(body, span, parser)
            data[name] = parse(body[span]) if amounts is None else amounts
    except ValueError:
        return None
    return document


def _long_lists(body: bytes) -> list[slice]:
    """Those with no text or list in them."""
    spans, position, others = [], 0, 0
    while end := body.find(b"]", position) + 1:
        start = body.rfind(b"[", position, end)
        if start >= 0 and end - start >= SHORTEST_LIST_BYTES and body.find(b'"', start, end) < 0:
            spans.append(slice(start, end))
        elif (others := others + 1) > MOST_OTHER_LISTS:
            return []
        position = end
    return spans


def _amounts(body: bytes, span: slice, parser: Any) -> Floats | None:
    """None for what may be labels or dates, and for whatever an array would alter."""
    pieces: list[Floats] = []
    start, last = span.start + 1, span.stop - 1
    while start <= last:
        comma = body.find(b",", start + PIECE_BYTES, last)
        end = last if comma < 0 else comma
        try:
            piece = np.frombuffer(parser.parse(b"[%b]" % body[start:end]).as_buffer(of_type="d"))
        except (ValueError, TypeError, RuntimeError):
            return None
        if not (piece.size and np.vdot(piece, piece) < LARGEST_EXACT_INTEGER**2):
            return None
        if not pieces and all(map(float.is_integer, piece[:20].tolist())):
            return None
        pieces.append(piece)
        start = end + 1
    return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
