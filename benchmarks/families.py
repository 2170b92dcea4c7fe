"""Poisson regressions against pyfixest, and conditional logits against statsmodels."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
import pyfixest
from statsmodels.discrete.conditional_models import (  # type: ignore[import-untyped]
    ConditionalLogit,
)

from benchmarks.timing import Row, faster, medians
from melo_engine import Regression, Target, estimate_ratio

REGRESSORS = [f"x{index}" for index in range(5)]
SLOPES = np.array([0.2, -0.4, 0.1, 0.1, 0.1])
TARGETS = [Target("ratio", "x0", "x1")]


def counts(rows: int, levels: tuple[int, int]) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, len(REGRESSORS))), columns=REGRESSORS)
    first, second = (rng.integers(count, size=rows) for count in levels)
    effects = rng.normal(size=levels[0])[first] / 2 + rng.normal(size=levels[1])[second] / 2
    return data.assign(y=rng.poisson(np.exp(data @ SLOPES + effects)), first=first, second=second)


def choices(count: int, size: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(count * size, len(REGRESSORS))), columns=REGRESSORS)
    utility, task = data @ SLOPES + rng.gumbel(size=len(data)), np.arange(len(data)) // size
    return data.assign(y=1 * (utility == utility.groupby(task).transform("max")), task=task)


def _poisson(levels: tuple[int, int]) -> Row:
    data, formula = counts(500_000, levels), f"y ~ {' + '.join(REGRESSORS)} | first + second"
    source = Regression(data, "y", REGRESSORS, "poisson")
    ours, theirs = medians(
        partial(
            estimate_ratio, source, targets=TARGETS, absorb=["first", "second"], cluster="first"
        ),
        partial(pyfixest.fepois, formula, data, vcov={"CRV1": "first"}),
    )
    work = f"Poisson, clustered, N = 500,000, absorbing {levels[0]:,} and {levels[1]:,} levels"
    return faster(work, ours, "pyfixest", theirs)


def _conditional_logit() -> Row:
    data = choices(20_000, 4)
    source = Regression(data, "y", REGRESSORS, "conditional_logit", group="task")
    ours, theirs = medians(
        partial(estimate_ratio, source, targets=TARGETS),
        lambda: ConditionalLogit(data.y, data[REGRESSORS], groups=data.task).fit(disp=False).bse,
    )
    work = "Conditional logit with the default draws, 20,000 choices of 4, 5 regressors"
    return faster(work, ours, "statsmodels' fit and standard errors", theirs)


def measure() -> Iterator[Row]:
    yield _poisson((500, 30))
    yield _poisson((30_000, 2000))
    yield _conditional_logit()
