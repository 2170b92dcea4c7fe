"""What the API spends on clients that wait, stall or ask for too much."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil

from benchmarks.data import daily_returns
from benchmarks.timing import Row, digits
from harness.raw_clients import allow_connections, answer_on, begin, response_on
from harness.serve import Serve

POLLS = 2_000
POLL_SECONDS = 30
JOBS = 200
READERS = 150


def measure() -> Iterator[Row]:
    allow_connections(POLLS)
    for row in (_polls, _stalled_jobs, _stalled_estimates):
        with tempfile.TemporaryDirectory() as folder, Serve(Path(folder)) as service:
            yield from row(service)


def _portfolio(assets: int, periods: int, **fields: Any) -> bytes:
    table = daily_returns(assets, periods).round(6)
    data = {f"asset{index}": column.tolist() for index, column in enumerate(table.T)}
    return json.dumps({"model": "portfolio", "method": "analytic", "data": data, **fields}).encode()


def _accounts() -> bytes:
    """Its result has about 15 MB."""
    accounts = [{"name": str(index), "holdings": {"asset0": index + 1}} for index in range(3_200)]
    return _portfolio(60, 120, accounts=accounts)


def _ask(service: Serve, line: str, body: bytes = b"") -> dict[str, Any]:
    with begin(service.port, line, body) as connection:
        return answer_on(connection)[1]


def _cpu_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def _polls(service: Serve) -> Iterator[Row]:
    """The worker is frozen, so every poll lasts its whole time."""
    service.part("worker").suspend()
    for child in service.part("worker").children(recursive=True):
        child.suspend()
    ids = [_ask(service, "POST /estimate", _portfolio(3, 60))["id"] for _ in range(JOBS)]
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
    job_id = _ask(service, "POST /estimate?wait=30", _accounts())["id"]
    yield _stalled(service, "`GET /jobs/{id}`", READERS, f"GET /jobs/{job_id}")


def _stalled_estimates(service: Serve) -> Iterator[Row]:
    yield _stalled(service, "`/estimate/sync`", READERS // 5, "POST /estimate/sync", _accounts())


def _stalled(service: Serve, route: str, readers: int, line: str, body: bytes = b"") -> Row:
    """Every second reader asks for gzip."""
    size = len(json.dumps(_ask(service, line, body), separators=(",", ":")))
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
