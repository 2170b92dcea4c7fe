"""Columns that were computed from others, such as a stored square, log or product."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from melo_engine.expressions.spelling import spelt
from melo_engine.numerics.arrays import Floats, Integers

MOST_PARTS = 100
"""Pairs are tried among this many columns."""
SCREENED_ROWS, VERIFIED_ROWS = 48, 5000
MOST_TRIES = 10
SPARE_ROWS = 3
CLOSE = 0.005
"""An exact relation leaves less than this share of a column's spread, or only its rounding."""
ROUGHLY = 0.06
CURVED = 0.3
"""And it leaves less than this share of what a straight line leaves."""
MOST_MULTIPLES, VALUES_PER_MULTIPLE, FEWEST_VALUES = 12, 4, 6
"""A column that is a few multiples of another is its product with something discrete, if it has
many more values than there are multiples."""
SAME = 1e-5
"""Single precision rounds a ratio by less than this share."""
OFF = 0.01
"""A point is off a relation by more than this share of the column's spread."""


@dataclass(frozen=True)
class Form:
    spelling: str
    features: Callable[..., list[Floats]]
    """With a constant, they span the form under any change of the result's units and origin."""


PRODUCT = Form("{}*{}", lambda first, second: [first, second, first * second])
FORMS = [
    Form("log({})", lambda part: [np.log(part)]),
    Form("log(1 + {})", lambda part: [np.log1p(part)]),
    Form("{}^2", lambda part: [part, part * part]),
    Form("sqrt({})", lambda part: [np.sqrt(part)]),
    Form("{}^3", lambda part: [part * part * part]),
    Form("1/{}", lambda part: [1 / part]),
]


@dataclass(frozen=True)
class Dependence:
    column: str
    parts: tuple[str, ...]
    form: Form
    coefficients: Floats
    """Of the constant and the form's features."""
    spread: float
    unexplained: float
    """As a share of the column's spread."""

    @property
    def term(self) -> str:
        return self.form.spelling.format(*map(spelt, self.parts))

    @property
    def rank(self) -> float:
        """Lower is likelier. A product must fit far better than a function of one column."""
        return max(self.unexplained, 1e-6) * len(self.parts) ** 2

    def holds_at(self, point: Mapping[str, float]) -> bool:
        with np.errstate(all="ignore"):
            features = self.form.features(*(np.float64(point[part]) for part in self.parts))
        gap = point[self.column] - self.coefficients @ [1.0, *features]
        return bool(abs(gap) <= (OFF + 3 * self.unexplained) * self.spread)


def find_dependences(
    columns: Mapping[str, Floats],
    suspects: Sequence[str],
    parts: Sequence[str],
    involving: str | None = None,
) -> list[Dependence]:
    """The best relation for each of `suspects` that has one, with `involving` as a part."""
    singles = [involving] if involving else list(parts[:MOST_PARTS])
    pairs = [(involving, part) for part in parts] if involving else combinations(singles, 2)
    guesses: list[tuple[Form, tuple[str, ...]]] = [(f, (name,)) for f in FORMS for name in singles]
    guesses += [(PRODUCT, pair) for pair in pairs]
    if not suspects or not guesses:
        return []
    with np.errstate(all="ignore"):
        found = []
        for suspect, likely in _screen(columns, suspects, guesses):
            fits = filter(None, (_verify(columns, suspect, *guess) for guess in likely))
            found.append(min(fits, key=lambda fit: fit.rank, default=None))
    # A square and its root are one relation. The derived column is named after its part, or
    # else comes later.
    ranked = sorted(filter(None, found), key=lambda fit: (-fit.rank, fit.parts[0] in fit.column))
    distinct = {frozenset((fit.column, *fit.parts)): fit for fit in ranked}
    return sorted(distinct.values(), key=lambda fit: suspects.index(fit.column))


def may_depend_on(variables: Sequence[Floats], others: Sequence[Floats]) -> bool:
    """False if none of `others` is near any form of `variables`, alone or with another of them.

    One regression on all the forms at once tells that far sooner than `find_dependences`.
    """
    width = len(others) + len(variables) * (len(FORMS) + 1 + len(variables) + len(others))
    if width > MOST_PARTS:
        return True
    step = max(len(others[0]) // (2 * width + SCREENED_ROWS), 1)
    few = np.array([column[::step] for column in (*variables, *others)])
    own, centred = few[: len(variables)], few - np.add.reduce(few, 1, keepdims=True) / len(few[0])
    products = (centred[: len(variables), None] * centred).reshape(-1, len(few[0]))
    curves = (form.features(own)[-1] for form in FORMS)
    features = np.concatenate([centred[len(variables) :], products, own, *curves])
    means = np.add.reduce(features, 1) / len(few[0])
    features -= means[:, None]
    features[~np.isfinite(means)] = 0
    gram = features @ features.T
    # A slight ridge, since the forms may be collinear, or zero where they are undefined.
    squares = gram.diagonal() * (1 + 1e-10) + 1e-300
    gram.flat[:: width + 1] = squares
    # The inverse's diagonal holds 1/RSS of each feature on all the rest.
    upper, failed = lapack.dpotrf(gram)
    inflation = (lapack.dpotri(upper)[0].diagonal() * squares)[: len(others)].tolist()
    is_constant = min(squares[: len(others)].tolist()) < 1e-200
    return bool(failed) or is_constant or not all(each < ROUGHLY**-2 for each in inflation)


def discrete_products(
    variables: Sequence[Floats], suspects: Sequence[Floats]
) -> Iterator[tuple[int, int]]:
    """The places of a variable and of a suspect that is it times a dummy or a count, which need not
    be among the columns: it may be absorbed, or categorical, or left out of the model."""
    step = max(len(variables[0]) // (4 * SCREENED_ROWS), 1)
    few = np.array([suspect[::step] for suspect in suspects])
    # So many variables at a time keep the array of ratios small.
    at_once = 1 + MOST_PARTS // len(suspects)
    for start in range(0, len(variables), at_once):
        ratios = [few / variable[::step] for variable in variables[start : start + at_once]]
        n_values, *by_variable = _n_distinct(np.array([few, *ratios])).tolist()
        for own, n_multiples in enumerate(by_variable, start):
            for place, multiples in enumerate(n_multiples):
                is_suspect = multiples <= MOST_MULTIPLES and n_values[place] > multiples
                if is_suspect and _is_discrete_product(variables[own], suspects[place]):
                    yield own, place


def _is_discrete_product(variable: Floats, suspect: Floats) -> bool:
    rows = _some_rows([variable, suspect], VERIFIED_ROWS)
    variable, suspect = variable[rows], suspect[rows]
    is_set = suspect != 0
    if not (is_set.any() and variable[is_set].all()):
        return False
    n_values, n_multiples = _n_distinct(np.array([suspect, suspect / variable])[:, is_set])
    fewest = max(VALUES_PER_MULTIPLE * n_multiples, FEWEST_VALUES)
    varies = n_multiples > 1 or variable[~is_set].any()
    return bool(varies and n_multiples <= MOST_MULTIPLES and n_values >= fewest)


def _n_distinct(values: Floats) -> Integers:
    """Along the last axis, but for NaN."""
    values.sort()
    is_new = values[..., 1:] - values[..., :-1] > SAME * np.abs(values[..., 1:])
    return np.asarray(1 + np.add.reduce(is_new, -1))


def _some_rows(columns: Sequence[Floats], count: int) -> Integers:
    """Evenly spread, with each column's extremes, so that a rare dummy varies among them."""
    spread = np.linspace(0, len(columns[0]) - 1, min(count, len(columns[0]))).astype(int)
    extremes = [end for column in columns for end in (column.argmin(), column.argmax())]
    return np.asarray(np.union1d(spread, extremes))


def _standardised(values: Floats) -> Floats:
    """Along the last axis. What is constant or undefined becomes zero."""
    centred = values - values.mean(axis=-1, keepdims=True)
    lengths = np.sqrt(np.vecdot(centred, centred))[..., None]
    return np.where((lengths > 0) & (lengths < np.inf), centred / lengths, 0)


def _orthonormal(features: Floats) -> Floats:
    """Gram and Schmidt's bases of many small sets at once. A dependent feature becomes zero."""
    bases = _standardised(features)
    for index in range(1, bases.shape[1]):
        own, earlier = bases[:, index : index + 1], bases[:, :index]
        own -= own @ earlier.mT @ earlier
        own -= own @ earlier.mT @ earlier  # Again, for what rounding left.
        lengths = np.sqrt(np.vecdot(own, own))[..., None]
        own *= np.where(lengths > 1e-9, 1 / lengths, 0)
    return bases


def _screen(
    columns: Mapping[str, Floats],
    suspects: Sequence[str],
    guesses: list[tuple[Form, tuple[str, ...]]],
) -> Iterator[tuple[str, list[tuple[Form, tuple[str, ...]]]]]:
    """Each suspect with the guesses that nearly fit it on a few rows, the simplest first."""
    rows = _some_rows([columns[name] for name in suspects[:MOST_PARTS]], SCREENED_ROWS)
    few = {name: column[rows] for name, column in columns.items()}
    features = np.zeros((len(guesses), 3, len(rows)))
    for block, (form, parts) in zip(features, guesses, strict=True):
        own = form.features(*(few[part] for part in parts))
        block[: len(own)] = own
    bases = _orthonormal(features).reshape(-1, len(rows))
    targets = _standardised(np.array([few[suspect] for suspect in suspects]))
    for suspect, target in zip(suspects, targets, strict=True):
        explained = ((bases @ target).reshape(-1, 3) ** 2).sum(axis=1)
        near = np.flatnonzero(explained > 1 - ROUGHLY**2)
        near = near[np.argsort(-explained[near].round(10), kind="stable")]
        likely = [guesses[index] for index in near if suspect not in guesses[index][1]]
        yield suspect, likely[:MOST_TRIES]


def _verify(
    columns: Mapping[str, Floats], suspect: str, form: Form, parts: tuple[str, ...]
) -> Dependence | None:
    rows = _some_rows([columns[name] for name in (suspect, *parts)], VERIFIED_ROWS)
    values, sources = columns[suspect][rows], [columns[part][rows] for part in parts]
    features = form.features(*sources)
    if not np.isfinite(features).all() or len(rows) < len(features) + 1 + SPARE_ROWS:
        return None
    if len(parts) == 1 and len(np.unique(values)) < 3:
        # A parabola fits any dummy of a column with three values.
        return None
    coefficients, left = _fit(features, values)
    straight, spread = _fit(sources, values)[1], float(values.std())
    step = _rounding_step(values)
    allowed = max(CLOSE * spread, step / 2 if step < spread / 5 else 0)
    # The medians keep one huge row from passing for a relation.
    is_curved = left.std() < CURVED * straight.std() and np.median(np.abs(left)) <= (
        CURVED * np.median(np.abs(straight)) + 1e-9 * spread
    )
    if not (left.std() <= allowed and is_curved and straight.std() > 1e-9 * spread):
        return None
    return Dependence(suspect, parts, form, coefficients, spread, float(left.std()) / spread)


def _fit(features: Sequence[Floats], values: Floats) -> tuple[Floats, Floats]:
    """Least squares with a constant: the coefficients and the residuals."""
    design = np.array(features)
    means, scale = design.mean(axis=1), design.std(axis=1)
    scale[scale == 0] = 1
    standard, centred = (design.T - means) / scale, values - values.mean()
    slopes = np.linalg.lstsq(standard, centred)[0]
    constant = values.mean() - means @ (slopes / scale)
    return np.append(constant, slopes / scale), centred - standard @ slopes


def _rounding_step(values: Floats) -> float:
    """The last decimal place that the values have, if it is among the first four."""
    for places in range(5):
        if np.allclose(values, values.round(places), rtol=1e-7, atol=0):
            return float(10.0**-places)
    return 0.0
