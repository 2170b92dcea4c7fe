"""The probit's default sampler, against statsmodels' maximum likelihood and R's Gibbs sampler."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import statsmodels.api as sm  # type: ignore[import-untyped]
from linearmodels.datasets import mroz

from benchmarks.data import choices
from benchmarks.timing import Row, digits, duration, medians, near_floor, unmeasured
from melo_engine import Options, estimate_probit
from melo_engine.numerics.arrays import Floats
from melo_service.examples import load_examples

MROZ = ["inlf", "nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]
SCRIPT = Path(__file__).with_name("mcmcprobit.R")


def measure() -> Iterator[Row]:
    for rows in (750, 10_000, 100_000):
        title = f"Probit with the default draws, {rows:,} rows, 7 regressors"
        yield _beside_statsmodels(title, choices(rows, 7))
    yield _beside_statsmodels("Probit, 45 events in 50,000 rows, 7 regressors", _rare(50_000, 45))
    yield _beside_statsmodels("Probit, 50,000 rows, 40 regressors", choices(50_000, 40))
    yield from _far_point()
    flights, women = load_examples()["challenger"].request["data"], mroz.load()
    challenger = {name: np.array(flights[name], float) for name in ("failure", "temperature")}
    yield _compare("Probit odds, Challenger at 45 °F", challenger, [45.0], seeds=200)
    work = {name: women[name].to_numpy(float) for name in MROZ}
    means = [float(work[name].mean()) for name in MROZ[1:]]
    yield _compare("Probit odds, Mroz at the means", work, means, seeds=40)


def _rare(rows: int, events: int) -> dict[str, Floats]:
    data = choices(rows, 7)
    latent = 0.3 * sum(list(data.values())[1:]) + np.random.default_rng(1).normal(size=rows)
    return data | {"y": 1.0 * (latent >= np.sort(latent)[-events])}


def _estimate(data: dict[str, Floats], **point: float) -> object:
    outcome, *regressors = data
    return estimate_probit(data, outcome=outcome, regressors=regressors, at=[point])


def _beside_statsmodels(work: str, data: dict[str, Floats], **point: float) -> Row:
    outcomes, *columns = data.values()
    design = np.column_stack([np.ones(len(outcomes)), *columns])
    ours, theirs = medians(
        lambda: _estimate(data, **point), lambda: sm.Probit(outcomes, design).fit(disp=False).bse
    )
    return near_floor(work, ours, "statsmodels' fit and standard errors", theirs)


def _far_point() -> Iterator[Row]:
    data, work = choices(50_000, 7), "Probit, 50,000 rows, at a point 40 standard deviations out"
    yield _beside_statsmodels(work, data, x0=40.0)
    far, near = medians(lambda: _estimate(data, x0=40.0), lambda: _estimate(data))
    yield near_floor(work, far, "a point at the means", near)


def _compare(work: str, data: dict[str, Floats], point: list[float], seeds: int) -> Row:
    if not _has_mcmcpack():
        return unmeasured(work, "R with MCMCpack")
    outcome, *regressors = data
    at, ours, theirs = [dict(zip(regressors, point, strict=True))], [], []
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table = np.column_stack(list(data.values()))
        np.savetxt(file.name, table, delimiter=",", header=",".join(data), comments="")
        command = ["Rscript", str(SCRIPT), file.name, *map(str, point)]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as r:
            assert r.stdin is not None
            assert r.stdout is not None
            for seed in range(1, seeds + 1):
                print(seed, file=r.stdin, flush=True)
                theirs.append([float(field) for field in r.stdout.readline().split()])
                options, start = Options(seed=seed), time.perf_counter()
                result = estimate_probit(
                    data, outcome=outcome, regressors=regressors, at=at, options=options
                )
                ours.append([result.estimates[0].estimate, time.perf_counter() - start])
    (our_spread, our_time), (their_spread, their_time) = map(_spread_and_time, (ours, theirs))
    ratio = their_spread**2 * their_time / (our_spread**2 * our_time)
    return Row(
        work,
        f"{duration(our_time)}, s.d. {our_spread:.2g}",
        f"MCMCprobit, {duration(their_time)}, s.d. {their_spread:.2g}",
        f"{digits(ratio)}× its precision per second",
    )


def _spread_and_time(runs: list[list[float]]) -> tuple[float, float]:
    odds, seconds = np.array(runs).T
    return float(odds.std(ddof=1)), float(np.median(seconds))


def _has_mcmcpack() -> bool:
    check = ["Rscript", "-e", "library(MCMCpack)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )
