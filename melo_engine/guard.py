"""One policy for floating-point trouble, around every public estimator."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from melo_engine.errors import numerical_failure

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def estimator(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let overflow run its course, since results are checked, and explain a failed solve."""

    @wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        try:
            with np.errstate(all="ignore"):
                return function(*args, **kwargs)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise numerical_failure("The estimate") from error

    return guarded
