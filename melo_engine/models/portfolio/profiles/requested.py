"""A profile as the caller gives it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Annotated

from melo_engine.common.errors import InputError, quote
from melo_engine.common.fields import NumbersByName, Positive, Range
from melo_engine.models.portfolio.constraints.feasible_set import Bounds, Group
from melo_engine.models.portfolio.constraints.requested import Constraints

SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Profile:
    """A portfolio for accounts to follow. With neither target, it is the MELO portfolio."""

    target_weights: NumbersByName | None = None
    """Your own model portfolio. With `cash_weight` the weights sum to 1, and an asset that is left
    out is not held."""
    target_volatility: Positive | None = None
    """The volatility of the whole account, as a fraction. It is annual if `periods_per_year` is
    given, and otherwise per period."""
    cash_weight: Annotated[float, Range(ge=0, le=1)] = 0.0
    """The share that is kept in cash. With `target_volatility` it is the least share."""
    bounds: Bounds | None = None
    """Limits on each weight of what is invested, in place of the request's."""
    groups: Sequence[Group] | None = None
    """Limits on sums of those weights, in place of the request's."""

    def constraints(self, of_request: Constraints) -> Constraints:
        """An asset that `target_weights` holds needs its history, whatever the limits say."""
        held = {str(asset) for asset, weight in (self.target_weights or {}).items() if weight}
        found = replace(
            of_request,
            bounds=of_request.bounds if self.bounds is None else self.bounds,
            groups=of_request.groups if self.groups is None else self.groups,
        )
        if needed := held & found.excluded_assets:
            return replace(found, needed_assets=found.needed_assets | needed)
        return found

    def is_cross_validated(self, has_risk: bool) -> bool:
        return self.target_weights is None and (has_risk or self.target_volatility is not None)

    def check(self) -> None:
        if self.target_weights is not None and self.target_volatility is not None:
            raise _invalid("Give `target_weights` or `target_volatility`, not both.")
        if self.target_volatility is not None and self.cash_weight == 1:
            raise _invalid("A `cash_weight` of 1 leaves nothing to meet `target_volatility` with.")
        if self.target_weights is None:
            return
        total = sum(self.target_weights.values())
        if not math.isclose(total + self.cash_weight, 1, abs_tol=SUM_TOLERANCE):
            remedy = "Write weights as fractions, such as 0.6 for 60%."
            if 0 <= total < 1:
                remedy = f"If the rest is cash, set `cash_weight` to {1 - total:.9g}."
            raise _invalid(
                f"`target_weights` and `cash_weight` sum to {total + self.cash_weight:.9g}, and "
                f"must sum to 1. {remedy}"
            )
        if total < SUM_TOLERANCE and any(self.target_weights.values()):
            raise _invalid("`target_weights` must have a positive sum, or all be zero.")


@contextmanager
def naming_profile(name: str) -> Iterator[None]:
    """Say in which profile a refusal arose."""
    try:
        yield
    except InputError as error:
        raise InputError(error.code, f"In the profile {quote(name)}: {error}") from None


def _invalid(message: str) -> InputError:
    return InputError("invalid_request", message)
