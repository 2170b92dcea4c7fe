"""Another program's estimates and covariance, as parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import OR_INFINITE, DataByName, Length, Matrix, Range
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.numerics.arrays import Floats, chosen, finite_array, symmetric_matrix
from melo_engine.posterior.labelled import by_name, in_order
from melo_engine.posterior.parameters.student import StudentParameters
from melo_engine.posterior.student import (
    StudentPosterior,
)


@dataclass(frozen=True)
class Summary:
    """Another program's output. The posterior is normal, or t with `degrees_of_freedom`.

    A pandas Series will do for a mapping by name, and a frame with labels for the covariance.
    """

    estimates: Annotated[DataByName, Length(1)]
    """`{name: value}`."""
    covariance: Matrix | Mapping[str, DataByName] | None = None
    """Rows in the order of `estimates`; or `{name: {name: value}}`, which needs no order."""
    degrees_of_freedom: Annotated[float, Range(gt=2), OR_INFINITE] | None = None
    """Makes the posterior Student's t rather than normal."""
    std_errors: DataByName | None = None
    """`{name: value}`, in place of `covariance`, for independent estimates."""

    @property
    def named(self) -> dict[str, float]:
        return by_name(self.estimates, "summary.estimates", "invalid_request")


def summary_parameters(source: Summary) -> StudentParameters:
    named = source.named
    estimate = finite_array(list(named.values()), "summary.estimates")
    nu = math.inf if source.degrees_of_freedom is None else source.degrees_of_freedom
    covariance = symmetric_matrix(
        _in_order(source, list(named)), len(estimate), "summary.covariance"
    )
    scale = np.sqrt(covariance.diagonal())
    scale[scale == 0] = 1
    # On small matrices, this takes a third of the time of numpy's `eigh`.
    variances, directions, failed = lapack.dsyevd(covariance / scale / scale[:, None], lower=1)
    if failed:
        raise np.linalg.LinAlgError("eigenvalues did not converge")
    if variances[0] < -1e-9 * variances[-1]:
        raise InputError(
            "invalid_covariance",
            "summary.covariance is not positive semi-definite. Check its order, and send it with "
            "more digits.",
        )
    root = scale[:, None] * directions * np.sqrt(np.maximum(variances, 0))
    posterior = StudentPosterior(estimate, root, nu, NO_ROWS)
    return StudentParameters(list(named), posterior, "flat")


def _in_order(summary: Summary, names: list[str]) -> ArrayLike:
    matrix = summary.covariance
    if (matrix is None) == (summary.std_errors is None):
        raise InputError(
            "invalid_request", "A summary takes exactly one of `covariance` and `std_errors`."
        )
    if matrix is None:
        return np.diag(_std_errors(summary, names) ** 2)
    if not isinstance(matrix, Mapping):
        return in_order(matrix, names, "summary.covariance")
    try:
        keys = list(summary.estimates.keys())
        return [[matrix[row][column] for column in keys] for row in keys]
    except KeyError as error:
        detail = f"`summary.covariance` lacks an entry for {quote(error.args[0])}."
        raise InputError("invalid_covariance", detail) from None


def _std_errors(summary: Summary, names: list[str]) -> Floats:
    given = by_name(summary.std_errors, "summary.std_errors", "invalid_covariance")
    if odd := sorted(set(names) ^ set(given)):
        detail = f"`summary.std_errors` and `summary.estimates` don't both have {quote_all(odd)}."
        raise InputError("invalid_covariance", detail)
    errors = finite_array([given[name] for name in names], "summary.std_errors")
    if negative := chosen(names, errors < 0):
        detail = f"`summary.std_errors` is negative for {quote_all(negative)}."
        raise InputError("invalid_covariance", detail)
    return errors
