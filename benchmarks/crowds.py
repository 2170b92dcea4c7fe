"""What the API spends on clients that wait, stall or ask for too much."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil

from benchmarks.data import daily_returns
from benchmarks.timing import Row, digits, near_floor
from harness.processes import Program, environment
from harness.raw_clients import allow_connections, answer_on, begin, is_answered, response_on
from harness.serve import Serve

POLLS = 2_000
POLL_SECONDS = 30
JOBS = 200
READERS = 150
SYNC_SECONDS = 0.5


def measure() -> Iterator[Row]:
    allow_connections(POLLS)
    for row in (_polls, _stalled_jobs, _stalled_estimates):
        with tempfile.TemporaryDirectory() as folder, Serve(Path(folder)) as service:
            yield from row(service)
    yield from _overruns()


def _portfolio(assets: int, periods: int, **fields: Any) -> bytes:
    table = daily_returns(assets, periods).round(6)
    data = {f"asset{index}": column.tolist() for index, column in enumerate(table.T)}
    return json.dumps({"model": "portfolio", "method": "analytic", "data": data, **fields}).encode()


def _accounts() -> bytes:
    """Its result has about 15 MB."""
    accounts = [{"name": str(index), "holdings": {"asset0": index + 1}} for index in range(3_200)]
    return _portfolio(60, 120, accounts=accounts)


def _ask(port: int, line: str, body: bytes = b"") -> dict[str, Any]:
    with begin(port, line, body) as connection:
        return answer_on(connection)[1]


def _cpu_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def _polls(service: Serve) -> Iterator[Row]:
    """The worker is frozen, so every poll lasts its whole time."""
    service.part("worker").suspend()
    for child in service.part("worker").children(recursive=True):
        child.suspend()
    ids = [_ask(service.port, "POST /estimate", _portfolio(3, 60))["id"] for _ in range(JOBS)]
    parts = [service.part("api"), service.part("redis")]

    def spent() -> float:
        return sum(map(_cpu_seconds, parts))

    with ExitStack() as stack:
        before = spent()
        lines = [f"GET /jobs/{ids[poll % JOBS]}?wait={POLL_SECONDS}" for poll in range(POLLS)]
        polls = [stack.enter_context(begin(service.port, line)) for line in lines]
        time.sleep(POLL_SECONDS / 3)
        settled = spent()
        time.sleep(POLL_SECONDS / 3)
        waiting = (spent() - settled) / (POLL_SECONDS / 3)
        refused = sum(answer_on(poll)[0] != 200 for poll in polls)
        whole = (spent() - before) / POLL_SECONDS
    yield Row(
        f"{POLLS:,} long polls of {POLL_SECONDS} s, of which {refused} failed",
        f"{digits(100 * waiting)}% while they wait",
        "one core, for the API and Redis",
        f"{digits(100 * whole)}% with their arrival and answers",
    )


def _stalled_jobs(service: Serve) -> Iterator[Row]:
    job_id = _ask(service.port, "POST /estimate?wait=30", _accounts())["id"]
    yield _stalled(service, "`GET /jobs/{id}`", READERS, f"GET /jobs/{job_id}")


def _stalled_estimates(service: Serve) -> Iterator[Row]:
    yield _stalled(service, "`/estimate/sync`", READERS, "POST /estimate/sync", _accounts())


def _stalled(service: Serve, route: str, readers: int, line: str, body: bytes = b"") -> Row:
    """Every second reader asks for gzip."""
    size = len(json.dumps(_ask(service.port, line, body), separators=(",", ":")))
    api = service.part("api")
    before = api.memory_info().rss
    with ExitStack() as stack:
        for reader in range(readers):
            headers = {"Accept-Encoding": "gzip" if reader % 2 else "identity"}
            response_on(stack.enter_context(begin(service.port, line, body, headers)))
        time.sleep(2)
        grown = (api.memory_info().rss - before) / 2**20
    return Row(
        f"{readers} clients that stop reading {route}",
        f"{digits(grown)} MiB more",
        f"an answer of {digits(size / 1e6)} MB",
        f"{digits(grown / readers)} MiB for each",
    )


def _overruns() -> Iterator[Row]:
    """A long backtest, in a body of 200 KB, to an API that takes it for no work at all."""
    limits = {"bounds": {"lower": -0.1, "upper": 0.4}, "max_gross_leverage": 1.1}
    slow = _portfolio(4, 5_000, backtest={"window": 60}, shrinkage="ledoit_wolf", **limits)
    small, line = _portfolio(12, 120), "POST /estimate/sync"
    with tempfile.TemporaryDirectory() as folder:
        settings = environment(
            port=0, redis_url=f"unix://{folder}/none", max_sync_work_seconds=SYNC_SECONDS
        )
        command = [sys.executable, "-m", "harness.blind_api"]
        with Program(command, Path(folder, "log"), settings) as api:
            port = int(api.first_event("listening")["url"].rpartition(":")[2])
            _ask(port, line, small)
            longest, sent = 0.0, time.perf_counter()
            with begin(port, line, slow) as connection:
                while not is_answered(connection):
                    start = time.perf_counter()
                    _ask(port, line, small)
                    longest = max(longest, time.perf_counter() - start)
                    time.sleep(0.01)
                stopped = time.perf_counter() - sent
                if answer_on(connection)[1].get("code") != "needs_queue":
                    raise RuntimeError("The backtest was too quick to be stopped.")
    work = "`/estimate/sync` stops work that it took for light"
    yield near_floor(work, stopped, "its deadline", 2 * SYNC_SECONDS)
    yield near_floor("The slowest small request meanwhile", longest, "that work", stopped)
