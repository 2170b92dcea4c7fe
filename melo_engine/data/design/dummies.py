"""The columns that stand for terms with categorical parts.

Which levels they keep follows patsy: a term spans what the terms of fewer parts leave of it.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.coded_columns import Dummies, Part
from melo_engine.data.sample import Quotas
from melo_engine.data.terms import Term
from melo_engine.numerics.arrays import Floats

Levels = Mapping[str, Mapping[int, str]]
"""Each categorical source's levels, by code."""
Block = dict[str, bool]
"""Categorical sources that are crossed, and whether each keeps its base level."""
FEW_DUMMIES = 2
"""So many take no more room than their codes."""


@dataclass(frozen=True)
class Dummy:
    """The product of `numbers` in the rows that have these codes, and zero in the others."""

    codes: dict[str, int]
    numbers: Sequence[Term]


def dummy_name(term: str, level: str) -> str:
    return f"{term}[{level}]"


def choose_blocks(
    terms: Sequence[Term], levels: Levels, intercept: bool, absorbed: Collection[str]
) -> dict[str, list[Block]]:
    """For each term that has a categorical part."""
    spanned: dict[tuple[str, ...], set[frozenset[str]]] = {}
    if intercept or absorbed:
        spanned[()] = {frozenset(), *(frozenset([column]) for column in absorbed)}
    blocks: dict[str, list[Block]] = {}
    for term in sorted(terms, key=lambda term: len(term.parts)):
        sources = tuple(str(part.source) for part in term.parts if part.source in levels)
        numbers = sorted(
            f for part in term.parts if part.source not in levels for f in part.meaning
        )
        if len(set(sources)) < len(sources):
            raise InputError("duplicate_role", f"{quote(term.text)} has a categorical part twice.")
        taken = spanned.setdefault(tuple(numbers), set())
        subsets = (some for n in range(len(sources) + 1) for some in combinations(sources, n))
        new = [some for some in subsets if frozenset(some) not in taken]
        taken.update(map(frozenset, new))
        if sources:
            # A term that adds nothing keeps its columns, for the fit to refuse by name.
            blocks[term.text] = _merged([dict.fromkeys(some, False) for some in new or [sources]])
    return blocks


def _merged(blocks: list[Block]) -> list[Block]:
    """A block, and the same crossed with a source's other levels, are one with all its levels."""
    for (index, short), (_, long) in combinations(enumerate(blocks), 2):
        if len(long) == len(short) + 1 and short.items() <= long.items():
            long |= dict.fromkeys(long.keys() - short.keys(), True)
            return _merged(blocks[:index] + blocks[index + 1 :])
    return blocks


def name_dummies(
    terms: Mapping[str, Term], blocks: Mapping[str, list[Block]], levels: Levels, quotas: Quotas
) -> dict[str, dict[str, Dummy]]:
    """For each term, its columns by name."""
    count = 0
    for text, own in blocks.items():
        for block in own:
            count += math.prod(len(levels[source]) - 1 + whole for source, whole in block.items())
        quotas.enforce("max_dummies", count, f"dummies with those of {quote(text)}")
    return {
        text: dict(each for block in own for each in _dummies(terms[text], block, levels))
        for text, own in blocks.items()
    }


def block_columns(
    block: Block, levels: Levels, sources: Mapping[str, Floats], amounts: Floats | None
) -> list[Part]:
    """In the order of their names."""
    entered = _entered(block, levels)
    width, places = math.prod(map(len, entered)), np.zeros(len(next(iter(sources.values()))), int)
    for source, codes in zip(block, entered, strict=True):
        ranks = np.full(max(levels[source]) + 1, width)
        ranks[codes] = np.arange(len(codes))
        places = np.minimum(places * len(codes) + ranks[sources[source].astype(np.intp)], width)
    dummies = Dummies(width, places, amounts)
    return [dummies] if width > FEW_DUMMIES else list(map(dummies.column, range(width)))


def _entered(block: Block, levels: Levels) -> list[list[int]]:
    return [list(levels[source])[not whole :] for source, whole in block.items()]


def _dummies(term: Term, block: Block, levels: Levels) -> Iterator[tuple[str, Dummy]]:
    numbers = [part for part in term.parts if part.source not in levels]
    for chosen in product(*_entered(block, levels)):
        codes, names = dict(zip(block, chosen, strict=True)), []
        for part in term.parts:
            # A name with back quotes in it could not be put in back quotes.
            text = part.text.replace("`", "") if term.interacted else part.text
            if part.source in codes:
                names.append(dummy_name(text, levels[part.source][codes[part.source]]))
            elif part.source not in levels:
                names.append(text)
        yield ":".join(names), Dummy(codes, numbers)
