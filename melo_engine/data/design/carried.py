"""What a regression's rows carry: clusters, weights and fixed effects."""

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.groupings import Grouping, groupings
from melo_engine.data.sample import CLUSTER, EFFECT, FREQUENCY, SECOND_CLUSTER, WEIGHT, RowRoles
from melo_engine.data.table import Table
from melo_engine.data.terms import Term
from melo_engine.numerics.arrays import Floats, Mask

MOST_OBSERVATIONS = 1e12
MOST_EFFECTS = 8


class RowSources:
    """The columns behind what rows carry."""

    def __init__(self, roles: RowRoles, table: Table) -> None:
        if len(roles.absorb) > MOST_EFFECTS:
            raise InputError("invalid_request", f"`absorb` takes at most {MOST_EFFECTS} columns.")
        clusters = groupings(roles.clusters, table, "cluster")
        effects = groupings(roles.absorb, table, "absorb")
        self.clusters = [each.name for each in clusters]
        self.effects = [each.name for each in effects]
        self.absorbed_columns = [column for each in effects for column in each.columns]
        """The effects span the dummies of each of these."""
        self.codes = {each.name: each.codes(table) for each in dict.fromkeys(clusters + effects)}
        self._are_frequencies = roles.weights_kind == "frequency"
        self.weights: Floats | None = None
        self.columns = {
            column: self.codes[column] if column in self.codes else Grouping((column,)).codes(table)
            for each in clusters + effects
            for column in each.columns
        }
        """NaN is a gap."""
        if roles.weights is not None:
            term = Term.of(roles.weights, table)
            self.weights = _read_weights(term, table, self._are_frequencies)
            self.columns[term.text] = self.weights

    def carried(self, kept: Mask) -> dict[str, Floats]:
        roles = zip((CLUSTER, SECOND_CLUSTER), self.clusters, strict=False)
        rows = slice(None) if np.count_nonzero(kept) == len(kept) else kept
        found = {role: self.codes[name][rows] for role, name in roles}
        for name in self.effects:
            found[f"{EFFECT} {name}"] = renumbered(self.codes[name][rows])
        if self.weights is not None:
            weights = self.weights[kept]
            if self._are_frequencies:
                found[FREQUENCY] = weights
            else:
                weights = weights / weights.max()
                found[WEIGHT] = weights / weights.mean()
        return found


def renumbered(codes: Floats) -> Floats:
    """From 0, without the levels that no row has."""
    places = codes.astype(np.intp)
    return np.asarray((np.cumsum(np.bincount(places) > 0) - 1.0)[places])


def _read_weights(term: Term, table: Table, are_frequencies: bool) -> Floats:
    sources = {column: table.numbers(column) for column in term.columns.values()}
    weights = term.evaluate(sources)
    is_gap = np.isnan(np.sum(list(sources.values()), axis=0))
    faults = [
        (~np.isfinite(weights) & ~is_gap, "a weight is a finite number"),
        (weights < 0, "a weight cannot be negative"),
    ]
    if are_frequencies:
        cause = "a frequency is a whole number. For other weights, change `weights_kind`"
        faults.append((weights % 1 > 0, cause))
        faults.append((np.nancumsum(weights) > MOST_OBSERVATIONS, "frequencies may sum to 1e12"))
    for flags, rule in faults:
        if flags.any():
            row = int(flags.argmax())
            raise InputError(
                "invalid_weights",
                f"The weight {quote(term.text)} is {weights[row]:g} in {table.row_name(row)}, but "
                f"{rule}.",
            )
    return weights
