"""Submissions through a planned Sentinel failover, while one replica is slow."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from harness.processes import wait_until
from harness.replication import WatchedTrio
from harness.serve import Serve
from melo_service.examples import load_examples

MOST_PER_CLIENT = 200
PAUSE_SECONDS = 0.2


def submit_through_failover(service: Serve, trio: WatchedTrio, clients: int) -> Counter[str]:
    """Counts the submissions that were refused, and the accepted ones by how they ended."""
    request = load_examples()["broiler_like"].request | {"method": "analytic"}
    accepted: list[str] = []
    refusals: list[str] = []
    is_over = threading.Event()

    def submit() -> None:
        for _ in range(MOST_PER_CLIENT):
            answer = client.post("/estimate", json=request)
            if answer.status_code == httpx.codes.SERVICE_UNAVAILABLE:
                refusals.append(answer.text)
            else:
                accepted.append(answer.raise_for_status().json()["id"])
            if is_over.wait(PAUSE_SECONDS):
                return

    def outcome(job_id: str) -> str:
        while (answer := client.get(f"/jobs/{job_id}?wait=30")).is_server_error:
            if time.monotonic() > deadline:
                return "unreadable"
            time.sleep(PAUSE_SECONDS)
        return "lost" if answer.is_client_error else str(answer.json()["status"])

    with httpx.Client(base_url=service.url, timeout=60, trust_env=False, verify=False) as client:
        with trio.slow_spare(), ThreadPoolExecutor(clients) as threads:
            submitters = [threads.submit(submit) for _ in range(clients)]
            try:
                wait_until(lambda: len(accepted) >= clients)
                trio.fail_over()
                # Its subscription shows that the service has moved.
                wait_until(lambda: trio.primary.admin.pubsub_numsub("melo:ended")[0][1])
                before = len(accepted)
                wait_until(lambda: len(accepted) >= before + 2 * clients)
            finally:
                is_over.set()
        for submitter in submitters:
            submitter.result()
        deadline = time.monotonic() + 60
        return Counter(map(outcome, accepted)) + Counter(refused=len(refusals))
