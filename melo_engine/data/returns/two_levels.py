"""One block of a table whose header has two levels, such as yfinance's field and ticker."""

import re
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.returns.feed import ReturnRoles
from melo_engine.data.table import Pair, Table, folded

_PART = r"""(?:'([^']*)'|"([^"]*)"|(-?[0-9]+))"""
# So pandas spells a column's two names, in Parquet, Arrow and JSON alike.
_PAIR = re.compile(rf"\({_PART}, {_PART}\)")
_ADJUSTED = re.compile(r"adj(usted)?[ ._]*close")

Block = dict[int, str]
"""The asset at each position."""


def is_closing_price(name: str) -> bool:
    return folded(name) == "close" or bool(_ADJUSTED.fullmatch(folded(name)))


def pairs_of(table: Table) -> list[Pair] | None:
    """Each column's names. A column with one name has an empty text for the other."""
    if table.pairs is not None:
        return table.pairs + [(name, "") for name in table.names[len(table.pairs) :]]
    if not any(name.startswith("(") for name in table.names[:3]):
        return None
    pairs = []
    for name in table.names:
        parts = match.groups("") if (match := _PAIR.fullmatch(name)) else (name,)
        pairs.append(("".join(parts[:3]), "".join(parts[3:])))
    return pairs if any(map(all, pairs)) else None


def chosen_block(roles: ReturnRoles, table: Table) -> tuple[ReturnRoles, Table]:
    """The table with one level of names, and the roles in its terms."""
    pairs, wanted = pairs_of(table), roles.value_column
    if pairs is None:
        if wanted is None:
            return roles, table
        raise InputError(
            "invalid_request",
            "`value_column` goes with `asset_column` in a long table, or picks a block under a "
            "header of two levels. This header has one: set `asset_column`, or list the `assets`.",
        )
    are_whole_names = roles.assets and all(table.names.count(name) == 1 for name in roles.assets)
    block = _default_block(table, pairs) if wanted is None else _block(pairs, wanted)
    if wanted is None and are_whole_names and not set(roles.assets or ()) & set(block.values()):
        return roles, table
    if not block:
        if wanted is None and len(set(table.names)) == len(table.names):
            return roles, table
        upper, lower = (dict.fromkeys(side) for side in zip(*filter(all, pairs), strict=True))
        raise InputError(
            "unknown_column" if wanted else "ambiguous_column",
            f"The header has two levels, and no block {quote(wanted or 'Close')}. Set "
            f"`value_column` to the block to use: one level has {quote_all(upper)}, the other "
            f"{quote_all(lower)}.",
        )
    names = {place: "".join(pair) for place, pair in enumerate(pairs) if not all(pair)}
    dates = [name for place, name in names.items() if table.looks_like_dates(table.names[place])]
    names |= block
    known = set(map(folded, names.values()))

    def kept(name: str | None) -> str | None:
        """A column with a role may stand under any block."""
        if name is None or folded(name) in known or (own := table.find(name)) is None:
            return name
        return names.setdefault(table.names.index(own), own)

    def kept_grouping(text: str) -> str:
        parts = text.split(":") if table.find(text) is None else [text]
        return ":".join(kept(part) or part for part in parts)

    roles = replace(
        roles,
        date_column=kept(roles.date_column),
        cluster=list(map(kept_grouping, roles.clusters)) or None,
        risk_free_per_period=kept(roles.rate_column) or roles.risk_free_per_period,
    )
    return roles, table.with_columns(dict(sorted(names.items())), [*table.index_names, *dates])


def _block(pairs: list[Pair], field: str) -> Block:
    wanted = folded(field)
    for level in (0, 1):
        block = {
            place: pair[1 - level]
            for place, pair in enumerate(pairs)
            if all(pair) and folded(pair[level]) == wanted
        }
        if block:
            return block
    return {}


def _default_block(table: Table, pairs: list[Pair]) -> Block:
    names = dict.fromkeys(name for pair in pairs if all(pair) for name in pair)
    field = next((name for name in names if _ADJUSTED.fullmatch(folded(name))), None)
    closes = _block(pairs, "Close")
    if field is None:
        return closes
    adjusted = _block(pairs, field)
    if not (lacking := set(closes.values()) - set(adjusted.values())):
        return adjusted
    # yfinance adds an empty Adj Close for a ticker that it could not fetch.
    if np.isnan(table.with_columns(adjusted, ()).matrix(list(adjusted.values()))).all():
        return closes
    raise InputError(
        "ambiguous_column",
        f"The block {quote(field)} lacks {quote_all(sorted(lacking))}, which 'Close' has. Set "
        "`value_column` to the block to use.",
    )
