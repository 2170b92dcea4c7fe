"""A sample of the study of the solvers, with the fallback and the failure forced."""

import numpy as np
import scipy.optimize

from melo_engine.numerics.solvers import nonnegative
from studies.solver_checks import (
    BY_PEER,
    FAULTS,
    FELL_BACK,
    NOT_OPTIMAL,
    PEER_DIFFERS,
    REFUSED,
    solver_table,
    tally,
)

TRIPPED_NNLS = (2604, 3284, 3381)
"""Whether they do depends on rounding, and so on the platform."""


def spoil_first_method(monkeypatch):
    real = scipy.optimize.nnls
    monkeypatch.setattr(scipy.optimize, "nnls", lambda *a, **k: (real(*a, **k)[0] * 1.001, 0))


def test_requests_with_redundant_limits_get_optimal_weights():
    counts = tally([*range(47), *TRIPPED_NNLS])
    assert counts[BY_PEER] >= 3 and not any(counts[fault] for fault in FAULTS)
    assert "| Sent | 50 |" in solver_table(counts)


def test_the_fallback_alone_gives_optimal_weights(monkeypatch):
    spoil_first_method(monkeypatch)
    counts = tally(range(12))
    assert counts[FELL_BACK] == 12 and not any(counts[fault] for fault in FAULTS)


def test_the_study_notices_an_unchecked_wrong_answer(monkeypatch):
    monkeypatch.setattr(
        "melo_engine.models.portfolio.target.max_sharpe.MaxSharpeProgram.solve", equal_weights
    )
    counts = tally([0])
    assert counts[NOT_OPTIMAL] == counts[PEER_DIFFERS] == 1


def equal_weights(self, scatter, mean, warm_start=None):
    return np.ones(len(mean))


def test_no_weights_are_given_when_no_method_passes(monkeypatch):
    spoil_first_method(monkeypatch)
    monkeypatch.setattr(nonnegative, "_lawson_hanson", lambda matrix, *_: np.ones(len(matrix.T)))
    assert tally(range(3))[REFUSED] == 3
