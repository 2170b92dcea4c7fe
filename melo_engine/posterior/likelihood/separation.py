"""Complete and quasi-complete separation, under which the likelihood has no maximum."""

import numpy as np

from melo_engine.common.errors import quote, quote_all
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats, Mask, row_norms
from melo_engine.numerics.solvers.nonnegative import nonnegative_least_squares
from melo_engine.posterior.likelihood.prior import SEPARATION_SD
from melo_engine.results.warning_codes import ResultWarning

SCREENED_PER_COLUMN = 64
IN_CONE = 1e-6
"""The distance within which a vector counts as a positive combination of the rows."""


def is_separated(rows: Floats) -> bool:
    """Whether some β ≠ 0 has rows·β ≥ 0, for a likelihood's standardised recession rows.

    By Stiemke's theorem there is none exactly when positive weights make the rows sum to zero.
    """
    stride = len(rows) // (SCREENED_PER_COLUMN * rows.shape[1])
    if stride > 1:
        # Rows that span every direction and are not separated stay so whatever is added.
        few = rows[::stride]
        spans = np.linalg.eigvalsh(few.T @ few)[0] > 0.01 * len(few)
        if spans and _in_cone(few, -few.sum(axis=0)):
            return False
    return not _in_cone(rows, -rows.sum(axis=0))


def leaves_unbounded(rows: Floats, gradient: Floats) -> bool:
    """Whether gradient·β moves along some β with rows·β ≥ 0, by Farkas's lemma."""
    length = np.linalg.norm(gradient)
    return bool(0 < length < np.inf) and not all(
        _in_cone(rows, gradient / side) for side in (length, -length)
    )


def separated_rows(rows: Floats) -> Mask:
    """The rows that some such β makes positive. Their likelihood tends to one.

    What no positive weights can cancel of the rows' sum is such a β. The rows that it leaves at
    zero may have another.
    """
    separated = np.zeros(len(rows), dtype=bool)
    while len(rest := rows[~separated]):
        direction = -_beyond_cone(rest, -rest.sum(axis=0))
        length = np.linalg.norm(direction)
        if length <= IN_CONE:
            break
        margins = rest @ direction / length
        # The solver's error shows in the negative margins.
        positive = margins > np.maximum(1e-8 * row_norms(rest), -100 * margins.min())
        positive[margins.argmax()] = True
        separated[~separated] = positive
    return separated


def _in_cone(rows: Floats, vector: Floats) -> bool:
    return bool(np.linalg.norm(_beyond_cone(rows, vector)) <= IN_CONE)


def _beyond_cone(rows: Floats, vector: Floats) -> Floats:
    """The vector less the nearest combination of the rows that has no negative weight."""
    weights, _ = nonnegative_least_squares(rows.T, vector, "The test for separation")
    return vector - weights @ rows


def separated_levels(sample: Sample, separated: Mask) -> str | None:
    """Names the levels of categorical columns, if the separated rows are just those levels'."""
    if len(separated) != sample.n_rows:
        return None
    named, bases, explained = [], [], np.zeros_like(separated)
    for term, names in sample.dummies.items():
        members = [column != 0 for column in sample.columns(names)]
        for name, rows in zip([*names, None], [*members, ~np.any(members, axis=0)], strict=True):
            if rows.any() and separated[rows].all() and not explained[rows].all():
                explained |= rows
                if name is None:
                    bases.append(f"the base level of {quote(term)}")
                else:
                    named.append(name)
    if separated.all() or not np.array_equal(explained, separated):
        return None
    text = " and ".join(([quote_all(named)] if named else []) + bases)
    return text[0].upper() + text[1:]


def separating_columns(rows: Floats, intercept: bool) -> list[int]:
    """Every regressor that separates alone or, failing that, a minimal set that does."""
    base = [0] if intercept else []
    regressors = list(range(len(base), rows.shape[1]))
    if alone := [column for column in regressors if is_separated(rows[:, [*base, column]])]:
        return alone
    for column in list(regressors):
        rest = [other for other in regressors if other != column]
        if rest and is_separated(rows[:, base + rest]):
            regressors = rest
    return regressors


def separation_warning(culprits: str, separated: Mask, default_prior: bool) -> ResultWarning:
    prior = (
        f"the weakly informative prior N(0, {SEPARATION_SD}²)" if default_prior else "your prior"
    )
    if separated.all():
        extent = "all rows. Maximum likelihood then doesn't exist, so the plug-in is null."
    else:
        extent = (
            f"{separated.sum():,} of {len(separated):,} rows. The plug-in and the robust set leave "
            "those rows out, and are null for what the other rows cannot tell."
        )
    message = f"{culprits} predicts the outcome perfectly in {extent} MELO uses {prior}."
    return ResultWarning("separation", message)
