"""A small sample of the study of counts and choices."""

import numpy as np

from studies.families import DESIGNS, family_table, replicate


def test_the_intervals_cover_or_a_warning_says_why_not():
    outcomes = [replicate(design, 10, seed=1) for design in DESIGNS]
    covers, credible, error, _, warned = np.concatenate(outcomes).reshape(-1, 5).T
    is_quiet = warned == 0
    assert 0.75 < is_quiet.mean() < 0.95
    assert covers[is_quiet].mean() > 0.9
    assert credible[is_quiet].mean() > 0.9
    assert abs(error.mean()) < 0.05
    assert family_table(outcomes).count("\n") == 1 + 2 * len(DESIGNS)
