"""Regressions on panels, from a pandas frame, against pyfixest. Both sides have one thread."""

import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
import pyfixest

from benchmarks.data import market
from benchmarks.timing import Row, faster, medians, near_floor
from melo_engine import Equation, Regression, Target, estimate_iv_system, estimate_ratio

CONTROLS = [f"w{index}" for index in range(8)]
CLUSTERED = {"CRV1": "state"}


def panel(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    levels = {"state": 500, "industry": 500, "firm": 30_000}
    labels = {name: rng.integers(count, size=rows) for name, count in levels.items()}
    return pd.DataFrame(market(rows, len(CONTROLS)) | labels)


def workers(rows: int, max_distance: int | None) -> pd.DataFrame:
    """Five years of each worker, in firms of 50 rows. Each year a fifth of them move: to one of
    the firms within `max_distance` on a ring or, without it, to any firm."""
    rng, n_firms, shape = np.random.default_rng(1), rows // 50, (rows // 5, 5)
    farthest = max_distance or n_firms
    moves = rng.integers(-farthest, farthest + 1, shape) * (rng.random(shape) < 0.2)
    places = (rng.integers(n_firms, size=(shape[0], 1)) + moves.cumsum(axis=1)).ravel() % n_firms
    firms = rng.permutation(n_firms)[places]
    labels = {"worker": np.arange(rows) // 5, "firm": firms}
    return pd.DataFrame(market(rows, 2) | labels)


def by_melo(data: pd.DataFrame, dummies: Sequence[str] = (), **keywords: Any) -> object:
    equation = Equation("y", ["x"], [*CONTROLS, *dummies])
    return estimate_iv_system(
        data, equations=[equation], instruments=["z"], categorical=dummies, **keywords
    )


def by_pyfixest(data: pd.DataFrame, errors: Any, absorb: Sequence[str] = ()) -> object:
    effects = f" | {' + '.join(absorb)}" if absorb else ""
    return pyfixest.feols(f"y ~ {' + '.join(CONTROLS)}{effects} | x ~ z", data, vcov=errors)


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def clustered() -> Iterator[Row]:
    data = panel(500_000)
    for work, absorb in (
        ("IV, 500 clusters, N = 500,000, 8 controls", []),
        ("The same, absorbing 500 and 30,000 levels", ["industry", "firm"]),
    ):
        ours, theirs = medians(
            partial(by_melo, data, cluster="state", absorb=absorb),
            partial(by_pyfixest, data, CLUSTERED, absorb),
        )
        yield faster(work, ours, "pyfixest", theirs)


def jackknife() -> Iterator[Row]:
    data = panel(500_000).assign(year=lambda frame: frame.industry % 10)
    regression, targets = Regression(data, "y", ["x", *CONTROLS]), [Target("ratio", "w0", "x")]
    estimate = partial(estimate_ratio, regression, targets=targets)
    for work, cluster, absorb in (
        ("Cluster jackknife, 500 clusters, N = 500,000, 9 regressors", "state", []),
        ("The same, with 30,000 clusters", "firm", []),
        ("The same, absorbing the 500 clusters and 10 years", "state", ["state", "year"]),
    ):
        plain = partial(estimate, cluster=cluster, absorb=absorb)
        ours, theirs = medians(partial(plain, standard_errors="cluster_jackknife"), plain)
        yield near_floor(work, ours, "plain clustered errors", theirs)


def categorical() -> Iterator[Row]:
    data, peaks = panel(40_000), []
    work = "IV, a categorical control of 500 levels, N = 40,000"
    for kind, errors in (("classical", "iid"), ("robust", "hetero"), ("cluster", CLUSTERED)):
        cluster = "state" if kind == "cluster" else None
        estimate = partial(by_melo, data, ["industry"], standard_errors=kind, cluster=cluster)
        ours, theirs = medians(
            estimate, partial(by_pyfixest, data, errors, ["industry"]), seconds=2
        )
        yield near_floor(f"{work}, {kind} errors", ours, "pyfixest absorbing it", theirs)
        peaks.append(peak_megabytes(estimate))
    yield Row(f"{work}, memory", "", "", f"{max(peaks):.0f} MB allocated")


def local_moves() -> Iterator[Row]:
    def estimate(data: pd.DataFrame) -> object:
        regression, targets = Regression(data, "y", ["x", "w0", "w1"]), [Target("ratio", "w0", "x")]
        return estimate_ratio(
            regression, targets=targets, absorb=["worker", "firm"], cluster="firm"
        )

    local, formula = workers(200_000, 3), "y ~ x + w0 + w1 | worker + firm"
    ours, linked, large, theirs = medians(
        partial(estimate, local),
        partial(estimate, workers(200_000, None)),
        partial(estimate, workers(2_000_000, 3)),
        partial(
            pyfixest.feols, formula, local, vcov={"CRV1": "firm"}, demeaner=pyfixest.LsmrDemeaner()
        ),
    )
    work = "Worker and firm effects, N = 200,000, moves only to nearby firms"
    yield faster(work, ours, "pyfixest's LSMR solver", theirs)
    yield near_floor(work, ours, "moves to any firm", linked)
    yield near_floor("The same, N = 2,000,000", large, "N = 200,000", ours)


def interacted() -> Iterator[Row]:
    data, terms = panel(20_000), ["w0", "industry", "industry:w0"]
    shared: Any = {"categorical": ["industry"], "cluster": "state"}
    equations, targets = [Equation("y", ["x"], terms)], [Target("ratio", "w0", "x")]
    for model, estimate, formula in (
        (
            "IV",
            partial(estimate_iv_system, data, equations=equations, instruments=["z"], **shared),
            "y ~ i(industry, w0) | industry | x ~ z",
        ),
        (
            "Least squares",
            partial(
                estimate_ratio, Regression(data, "y", ["x", *terms]), targets=targets, **shared
            ),
            "y ~ x + i(industry, w0) | industry",
        ),
    ):
        peer = partial(pyfixest.feols, formula, data, vcov=CLUSTERED)
        work = f"{model}, 500 levels with a slope each, clustered, N = 20,000"
        ours, theirs = medians(estimate, peer)
        yield faster(work, ours, "pyfixest absorbing the levels", theirs)
        own, peers = (f"{peak_megabytes(each):.0f} MB allocated" for each in (estimate, peer))
        yield Row("The same, memory", "", f"pyfixest, {peers}", own)


def measure() -> Iterator[Row]:
    yield from clustered()
    yield from jackknife()
    yield from categorical()
    yield from interacted()
    yield from local_moves()
