"""A header of two rows, as pandas writes yfinance's prices and as sheets have with merged cells."""

from itertools import zip_longest
from typing import NamedTuple

from melo_engine.data import Pair, cell_text, is_closing_price
from melo_service.readers.files.layout import Row, is_value


class Header(NamedTuple):
    row: Row
    """The names by which columns are asked for."""
    end: int
    """The position of the first row below it."""
    pairs: list[Pair] | None = None
    aliases: dict[str, str] | None = None


def with_levels(rows: list[Row], start: int) -> Header:
    """The header at `start`, with any second level in the row below it or above."""
    for top in (start, start - 1):
        if top < 0 or top + 2 >= len(rows) or _has_numbers(rows[top]):
            continue
        upper, lower = (_texts(row) for row in rows[top : top + 2])
        end, names = top + 2, _texts(rows[start])
        corner = _texts(rows[end])
        # pandas gives the name of the index a row of its own, below those of the levels.
        has_corner = not any(corner[1:]) and not is_value(rows[end][1][0])
        if has_corner:
            upper[0], lower[0] = corner[0], ""
        elif {upper[0], lower[0]} == {"Price", "Ticker"}:
            upper[0] = lower[0] = ""
        pairs = _pairs(upper, lower)
        is_data = top == start and not has_corner and _has_numbers(rows[top + 1])
        if is_data or not _are_levels(pairs):
            continue
        first = names[0]
        # Of an upper level with merged cells, only the first has the name.
        names = [pair[top != start] if all(pair) else "".join(pair) for pair in pairs]
        aliases = {first: names[0]} if first and names[0] else None
        return Header((rows[start][0], names), end + has_corner, pairs, aliases)
    return Header(rows[start], start + 1)


def _has_numbers(row: Row) -> bool:
    """Or other values, apart from TRUE, which is also a ticker."""
    return any(is_value(cell) and cell != "TRUE" for cell in row[1])


def _texts(row: Row) -> list[str]:
    return [cell_text(cell).strip() for cell in row[1]]


def _pairs(upper: list[str], lower: list[str]) -> list[Pair]:
    pairs, above = [], ""
    for own, below in zip_longest(upper, lower, fillvalue=""):
        above = (own or above) if below else ""
        pairs.append((own or above, below))
    return pairs


def _are_levels(pairs: list[Pair]) -> bool:
    """A title above the names is no level, and nor are units below them."""
    full = list(filter(all, pairs))
    upper, lower = {pair[0] for pair in full}, {pair[1] for pair in full}
    if len(set(full)) < len(full) or any(name[0] in "([" for name in lower):
        return False
    is_crossed = len(upper) < len(full) > len(lower)
    # Close is a field beside others of one ticker, or else heads a block of tickers.
    return is_crossed or any(
        any(map(is_closing_price, fields)) and (len(fields) == 1 or len(tickers) == 1)
        for fields, tickers in ((upper, lower), (lower, upper))
    )
