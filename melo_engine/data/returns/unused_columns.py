"""What columns that the request doesn't mention say about the prices."""

import contextlib
import re
from collections.abc import Collection, Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.calendar import MOST_LISTED, listed
from melo_engine.data.cells.labels import Labels
from melo_engine.data.returns.one_ticker import FIELD
from melo_engine.data.table import Table, folded
from melo_engine.numerics.arrays import Integers
from melo_engine.results.warning_codes import ResultWarning


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])")


CURRENCY = re.compile(
    r"currenc|w(ä|ae)hrung|devise|moneda|moeda|valuta|(?<![a-z])(ccy|curr?|crncy|curcd+)(?![a-z])"
)
CURRENCY_AFFIX = re.compile(r"[\W_]*(currency|ccy|crncy|curr?)(?![a-z])[\W_]*|[()']")
FREQUENCY = _word("freq|frequency|interval|periodicity|timeframe")
UNIT = _word("units?")
FILL_FLAG = _word("stale|f?filled|interpolated|imputed")
ADJUSTED = re.compile(r"adj(usted)?([ ._]*(close|price))?|close[ ._]*adj(usted)?")
CONVERTED = _word("converted|base|usd|eur|gbp|chf|jpy|cad|aud")
CURRENCY_CODES = re.compile(
    "AED|ARS|AUD|BRL|CAD|CHF|CLP|CNH|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|"
    "MYR|NGN|NOK|NZD|PEN|PHP|PKR|PLN|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|USD|VND|ZAR"
)
SUBUNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
"""Pence and pounds give the same returns."""
YES = {"true", "1", "yes", "y", "t"}
MOST_COLUMNS = 40
"""Of a long table, that are examined."""
LARGEST_ADJUSTMENT = 0.005
"""A smaller drift of the adjusted price from the raw one may be rounding."""


def long_table_warnings(
    table: Table, used: Collection[str | None], value: str, assets: Sequence[str], places: Integers
) -> list[ResultWarning]:
    """`places` give each row's position among `assets`; any beyond them are passed over."""
    unused = [name for name in table.names[:MOST_COLUMNS] if name not in used]
    if not unused:
        return []
    if (places >= len(assets)).any():
        rows = np.flatnonzero(places < len(assets))
        table, places = table.with_rows(rows), places[rows]
    warnings = []
    for column in unused:
        name = folded(column)
        # A fault in a column that is not used is no reason to refuse.
        with contextlib.suppress(InputError):
            if ADJUSTED.fullmatch(name) and "adj" not in folded(value):
                warnings += _unadjusted(table, column, value, assets, places)
            elif FILL_FLAG.search(name):
                warnings += _flagged(column, table.labels(column), assets, places)
            elif FREQUENCY.search(name) or UNIT.fullmatch(name):
                warnings += _mixed(column, _texts(table, column), assets, places)
            elif not (FIELD.search(name) or CONVERTED.search(folded(value))) and (
                CURRENCY.search(name) or _holds_currencies(table, column)
            ):
                warnings += _currencies(column, _texts(table, column), assets, places)
    return warnings


def wide_table_warnings(
    table: Table, used: Collection[str], assets: Sequence[str]
) -> list[ResultWarning]:
    """A column of currencies for each asset, or one for all that changes over time."""
    if len(table.names) <= len(used):
        return []
    found: dict[str, list[str]] = {}
    for column in table.names:
        name = column.lower()
        if column in used or not CURRENCY.search(name):
            continue
        owner = CURRENCY_AFFIX.sub("", name)
        if owner and not any(owner in _words(asset) for asset in assets):
            continue
        with contextlib.suppress(InputError):
            for level in _as_currencies(_texts(table, column)).levels:
                found.setdefault(level, []).append(column)
    if len(found) < 2:
        return []
    shown = [f"{quote(level)} in {quote_all(columns, 3)}" for level, columns in found.items()]
    return [_currency_warning("Unused columns have", shown)]


def _words(asset: str) -> set[str]:
    return {asset.lower(), *re.split(r"[\W_]+", asset.lower())}


def _texts(table: Table, column: str) -> Labels:
    """Labels in any case, since GBp stands beside GBP."""
    return table.labels(column, ignore_case=True)


def _holds_currencies(table: Table, column: str) -> bool:
    if not table.n_rows or not CURRENCY_CODES.fullmatch(table.text(column, 0).strip().upper()):
        return False
    return all(map(CURRENCY_CODES.fullmatch, _as_currencies(_texts(table, column)).levels))


def _as_currencies(labels: Labels) -> Labels:
    """A number, such as an exchange rate, is no currency."""
    names = [SUBUNITS.get(level.upper(), level.upper()) for level in labels.levels]
    levels = sorted(
        {name for name in names if not re.fullmatch(r"-?[0-9.,]+([E][-+]?[0-9]+)?", name)}
    )
    position = {level: code for code, level in enumerate(levels)}
    codes = np.array([*(position.get(name, -1) for name in names), -1])
    return Labels(codes[labels.codes], levels)


def _by_level(labels: Labels, assets: Sequence[str], places: Integers) -> list[str]:
    return [
        f"{quote(level)} for {_owners(assets, places[labels.codes == code])}"
        for code, level in enumerate(labels.levels[:MOST_LISTED])
    ]


def _owners(assets: Sequence[str], places: Integers) -> str:
    return quote_all([assets[place] for place in np.unique(places)], 5)


def _currencies(
    column: str, labels: Labels, assets: Sequence[str], places: Integers
) -> list[ResultWarning]:
    labels = _as_currencies(labels)
    if len(labels.levels) < 2:
        return []
    return [_currency_warning(f"Column {quote(column)} has", _by_level(labels, assets, places))]


def _currency_warning(subject: str, shown: Sequence[str]) -> ResultWarning:
    return _caution(
        f"The data seem to be in several currencies. {subject} "
        f"{listed(shown[:MOST_LISTED], len(shown))}. Returns in different currencies leave out "
        "the exchange rates' gains and risk. Convert them to one currency, and then remove or "
        "update the column."
    )


def _mixed(
    column: str, labels: Labels, assets: Sequence[str], places: Integers
) -> list[ResultWarning]:
    # A column of many units counts the shares that are held.
    if len(labels.levels) < 2 or not all(any(map(str.isalpha, text)) for text in labels.levels):
        return []
    shown = listed(_by_level(labels, assets, places), len(labels.levels))
    return [
        _caution(
            f"Column {quote(column)} has {shown}. All the rows are taken to have one frequency "
            "and one unit: convert them, or remove the column if they do."
        )
    ]


def _flagged(
    column: str, labels: Labels, assets: Sequence[str], places: Integers
) -> list[ResultWarning]:
    is_flagged = np.array([*(level.lower() in YES for level in labels.levels), False])[labels.codes]
    counts = np.bincount(places[is_flagged], minlength=len(assets))
    shares = counts / np.maximum(np.bincount(places, minlength=len(assets)), 1)
    worst = int(shares.argmax())
    # Holidays are filled in a few rows of a hundred, and do little harm.
    if shares[worst] < 0.1:
        return []
    return [
        _caution(
            f"Column {quote(column)} marks {shares[worst]:.0%} of the rows of "
            f"{quote(assets[worst])}, but every row is taken to have a fresh price. Filled prices "
            "understate an asset's risk: use a frequency at which they are fresh."
        )
    ]


def _unadjusted(
    table: Table, column: str, value: str, assets: Sequence[str], places: Integers
) -> list[ResultWarning]:
    raw = table.numbers(value)
    if not np.nanmin(raw, initial=1) > 0:
        return []
    with np.errstate(all="ignore"):
        ratios = np.log(table.numbers(column) / raw)
    lowest, highest = np.full(len(assets), np.inf), np.full(len(assets), -np.inf)
    np.fmin.at(lowest, places, ratios)
    np.fmax.at(highest, places, ratios)
    if not (differ := np.flatnonzero(highest > lowest + LARGEST_ADJUSTMENT)).size:
        return []
    return [
        _caution(
            f"Column {quote(column)} gives other returns than {quote(value)} for "
            f"{_owners(assets, differ)}. Prices that are not adjusted leave out dividends and "
            f"count splits as losses: set value_column to {quote(column)}."
        )
    ]


def _caution(text: str) -> ResultWarning:
    return ResultWarning("implausible_input", text, "caution")
