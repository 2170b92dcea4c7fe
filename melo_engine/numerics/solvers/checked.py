"""The rule that every solver follows: check the answer, else try another method, else fail."""

import logging
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from melo_engine.common.errors import numerical_failure

Answer = TypeVar("Answer")
log = logging.getLogger(__name__)


def first_verified(
    methods: Iterable[Callable[[], Answer | None]], is_optimal: Callable[[Answer], bool], what: str
) -> Answer:
    """The first method's answer that passes the check. A method gives up by returning None."""
    for method in methods:
        try:
            answer = method()
        except (ValueError, RuntimeError, np.linalg.LinAlgError):
            answer = None
        if answer is not None and is_optimal(answer):
            return answer
        log.debug("%s: a method gave no verified answer", what)
    raise numerical_failure(what)
