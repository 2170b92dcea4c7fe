"""How time and memory grow with the work, and throughput with the workers."""

import contextlib
import threading
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import Any

import psutil
from pydantic_core import to_json

from benchmarks.data import choices, estimate_market, market, returns
from benchmarks.servers import Melo, melo_serve
from benchmarks.timing import Row, digits, duration, medians
from melo_engine import Options, estimate_portfolio, estimate_probit
from melo_service.examples import load_examples

Work = Callable[[], object]

MEGABYTE = 10**6
JOBS = 12
FAR = 25.0
"""A regressor's value so far out that the probit needs its exact likelihood at either size."""


def measure() -> Iterator[Row]:
    yield _tenfold("IV, 100,000 rows", 100_000, lambda n: partial(estimate_market, market(n, 7)))
    yield _tenfold("Probit by the expansion, 100,000 rows", 100_000, _probit)
    yield _tenfold("Probit at a far point, 2,000 rows", 2000, lambda n: _probit(n, x0=FAR))
    yield _tenfold("Probit, 20,000 draws", 20_000, lambda draws: _probit(150, draws))
    table, sampler = returns(50, 240), partial(Options, method="sampler")
    yield _tenfold(
        "Portfolio sampler, 20,000 draws",
        20_000,
        lambda draws: partial(estimate_portfolio, table, options=sampler(draws=draws)),
    )
    yield _tenfold(
        "Portfolio on 2,520 periods, 200 assets",
        200,
        lambda assets: partial(estimate_portfolio, returns(assets, 2520)),
    )
    for work, request in _large_requests():
        yield _memory(work, request)
    yield _two_workers()


def _probit(rows: int, draws: int | None = None, **point: float) -> Work:
    data, options = choices(rows, 5), Options(draws=draws)
    names = list(data)[1:]
    return partial(
        estimate_probit, data, outcome="y", regressors=names, at=[point], options=options
    )


def _tenfold(name: str, size: int, of_size: Callable[[int], Work]) -> Row:
    works = of_size(size), of_size(10 * size)
    (small, large), (least, most) = medians(*works), map(_peak_bytes, works)
    return Row(
        f"{name}, times ten",
        f"{duration(large)}, {digits(most / MEGABYTE)} MB",
        f"before, {duration(small)}, {digits(least / MEGABYTE)} MB",
        f"{digits(large / small)}× the time, {digits(most / least)}× the memory",
    )


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _large_requests() -> Iterator[tuple[str, dict[str, Any]]]:
    data = choices(100_000, 9)
    roles: dict[str, Any] = {"outcome": "y", "regressors": list(data)[1:]}
    yield "a probit on 100,000 × 10", {"model": "probit", "data": data, **roles}
    data = market(1_000_000, 7)
    equation = {"outcome": "y", "endogenous": ["x"], "exogenous": list(data)[3:]}
    roles = {"equations": [equation], "instruments": ["z"]}
    yield "an IV on 1,000,000 × 10", {"model": "iv_system", "data": data, **roles}
    data = {f"asset{index}": column for index, column in enumerate(returns(2000, 2520).T)}
    yield "2,000 assets on 2,520 days", {"model": "portfolio", "data": data}


def _memory(name: str, request: dict[str, Any]) -> Row:
    body = to_json(request, fallback=lambda column: column.round(6).tolist())
    with _serve(workers=1) as service:
        service.finish(service.ask("POST", "/estimate", load_examples()["industries"].body))
        sizes, ended = [_resident(service.worker)], threading.Event()

        def watch() -> None:
            while not ended.wait(0.005):
                sizes.append(_resident(service.worker))

        threading.Thread(target=watch, daemon=True).start()
        job = service.finish(service.ask("POST", "/estimate", body))
        ended.set()
    rise = (max(sizes) - sizes[0]) / MEGABYTE
    started, finished = (datetime.fromisoformat(job[key]) for key in ("started_at", "finished_at"))
    return Row(
        f"Queued, by the sampler: {name}",
        duration((finished - started).total_seconds()),
        "the idle worker",
        f"{digits(rise)} MB more",
    )


def _serve(workers: int) -> contextlib.AbstractContextManager[Melo]:
    """Without the process for short jobs, which would count as one more worker."""
    return melo_serve(workers=workers, short_job_seconds=0)


def _resident(worker: psutil.Process) -> int:
    total = 0
    for process in [worker, *worker.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


def _two_workers() -> Row:
    body = to_json(load_examples()["challenger"].request | {"sampler": {"draws": 200_000}})

    def batch(service: Melo) -> None:
        for job in [service.ask("POST", "/estimate", body) for _ in range(JOBS)]:
            service.finish(job)

    with _serve(workers=1) as single, _serve(workers=2) as double:
        one, two = medians(partial(batch, single), partial(batch, double))
    measured = f"{digits(one / two)}× its throughput"
    work, against = f"Two workers, {JOBS} probit jobs", f"one worker, {duration(one)}"
    return Row(work, duration(two), against, measured)
