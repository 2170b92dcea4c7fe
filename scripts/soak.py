"""Push jobs through `melo serve` while killing its parts at random, and then while its Redis
fails over, and check every one.

No job may be lost or end twice, and each result must equal that of an undisturbed run. Each
job's end must reach a receiver that is sometimes slow and sometimes refuses, under one id.
"""

import argparse
import contextlib
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import httpx
import psutil
from standardwebhooks import WebhookVerificationError

from harness.planned_failover import submit_through_failover
from harness.processes import wait_until
from harness.receiver import SECRET, Delivery, Receiver, response
from harness.replication import NamedPair, Pair, WatchedPair, WatchedTrio
from harness.serve import Serve
from melo_service.examples import load_examples
from melo_service.launcher.embedded import server_binary
from melo_service.launcher.programs import installed_programs

Document = dict[str, Any]

CLIENTS = 24
KILL_CHANCE = 0.1
REFUSAL_CHANCE = 0.2
FAILOVERS = 4
PATIENCE_SECONDS = 600
VICTIMS = ("computation", "pool child", "worker", "api", "redis", "everything")


class UnreliableReceiver(Receiver):
    """It dawdles, so that kills meet events in flight, and refuses some first attempts."""

    def __init__(self) -> None:
        super().__init__()
        self.answer = self._answer
        self.accepted: dict[str, Document] = {}
        self.badly_signed = 0

    def _answer(self, delivery: Delivery) -> bytes:
        try:
            event = delivery.verified()
        except WebhookVerificationError:
            self.badly_signed += 1
            return response(401)
        chance = random.Random(delivery.job_id)
        time.sleep(chance.uniform(0, 1))
        if chance.random() < REFUSAL_CHANCE and len(self.of(delivery.job_id)) == 1:
            return response(503)
        self.accepted[delivery.job_id] = event
        return response(204)


class Service(Serve):
    """`melo serve` with one folder, port, log and receiver through all its restarts."""

    def __init__(self, folder: Path, **settings: Any) -> None:
        folder.mkdir(exist_ok=True)
        self.receiver = UnreliableReceiver()
        settings |= {"webhook_urls": self.receiver.url, "webhook_secret": SECRET}
        # Chance alone would kill some job three times, and the service would rightly fail it.
        super().__init__(folder, max_attempts=100, workers=2, **settings)
        self._client = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self.receiver.__exit__()

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        """The first answer that is not a 503, as a careful client would get it."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with contextlib.suppress(httpx.TransportError):
                answer = self._client.request(method, path, **options)
                if answer.status_code != 503:
                    return answer.raise_for_status()
            time.sleep(0.2)
        raise TimeoutError(f"{method} {path} got no answer")

    def total(self, metric: str) -> int:
        lines = self.ask("GET", "/metrics").text.splitlines()
        return round(sum(float(line.split()[-1]) for line in lines if line.startswith(metric)))

    def kill(self, victim: str, chance: random.Random) -> bool:
        """SIGKILL for one such process; false if there is none just now."""
        if victim == "everything":
            self.kill_and_restart()
            return True
        generations = {"pool child": 1, "computation": 2}.get(victim, 0)
        with contextlib.suppress(psutil.NoSuchProcess, IndexError):
            found = self.parts("worker" if generations else victim)
            for _ in range(generations):
                found = [child for process in found for child in process.children()]
            chance.choice(found).kill()
            return True
        return False


def make_requests(count: int, chance: random.Random) -> list[Document]:
    """The examples in turn, each with a seed of its own, so that no two results are alike."""
    examples = [example.request for example in load_examples().values()]
    sampled = [request for request in examples if request.get("method", "sampler") == "sampler"]
    return [
        sampled[seed % len(sampled)]
        | {"sampler": {"seed": seed, "draws": chance.choice([2_000, 20_000, 200_000])}}
        for seed in range(count)
    ]


def see_through(service: Service, number: int, request: Document) -> Document:
    """Submit a job, and return it as it is first seen to have ended."""
    headers, query = {"Idempotency-Key": str(number)}, {"callback_url": service.receiver.url}
    accepted = service.ask("POST", "/estimate", json=request, headers=headers, params=query)
    job: Document = accepted.json()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not job["finished_at"] and time.monotonic() < deadline:
        job = service.ask("GET", f"/jobs/{job['id']}?wait=30").json()
    return job


def run_jobs(
    service: Service, requests: list[Document], disturb: Callable[[int], None] = lambda _: None
) -> list[Document]:
    """The jobs. `disturb` is told how many have ended, as each one does."""
    with ThreadPoolExecutor(CLIENTS) as clients:
        jobs = [clients.submit(see_through, service, *numbered) for numbered in enumerate(requests)]
        # Paced by the jobs that end, so that faults meet work in progress on any machine.
        for ended, _ in enumerate(as_completed(jobs), 1):
            disturb(ended)
    return [job.result() for job in jobs]


def soak_with_kills(
    folder: Path, requests: list[Document], expected: list[Document], chance: random.Random
) -> Document:
    kills: Counter[str] = Counter()

    def kill(_ended: int) -> None:
        while chance.random() < KILL_CHANCE:
            time.sleep(chance.uniform(0, 0.3))
            victim = chance.choice(VICTIMS)
            kills[victim] += service.kill(victim, chance)

    with Service(folder) as service:
        return {"kills": kills} | soak(service, requests, expected, kill)


def soak_with_failovers(
    kind: type[Pair], folder: Path, requests: list[Document], expected: list[Document]
) -> Document:
    """The replica has every write at each failover, so no job at all may be lost."""
    failovers: list[Document] = []

    def count_ended() -> int:
        return int(pair.primary.admin.hget("melo:totals", "ended:succeeded") or 0)

    def fail_over(ended: int) -> None:
        is_due = ended >= len(requests) * (len(failovers) + 1) // (FAILOVERS + 2)
        if not is_due or len(failovers) == FAILOVERS:
            return
        started = time.monotonic()
        pair.fail_over()
        before = count_ended()
        wait_until(lambda: count_ended() > before or before == len(requests), PATIENCE_SECONDS)
        seconds = round(time.monotonic() - started, 1)
        failovers.append({"jobs left": len(requests) - before, "seconds until one ended": seconds})

    with kind(redis_program(), folder) as pair, Service(folder, redis_url=pair.url) as service:
        return {"failovers": failovers} | soak(service, requests, expected, fail_over)


def soak_with_planned_failovers(folder: Path, min_replicas: int) -> Document:
    """With no replicas to wait for, jobs may be lost, which shows that the trial can lose them."""
    counts: Counter[str] = Counter()
    for number in range(FAILOVERS):
        place = folder / str(number)
        with (
            WatchedTrio(redis_program(), place) as trio,
            Serve(place, redis_url=trio.url, redis_min_replicas=min_replicas) as service,
        ):
            counts.update(submit_through_failover(service, trio, CLIENTS))
    unfinished = counts.total() - counts["refused"] - counts["succeeded"]
    return {"jobs": counts, "faults": {"not succeeded": unfinished} if min_replicas else {}}


def redis_program() -> str:
    return next(iter(installed_programs()), None) or str(server_binary())


def soak(
    service: Service,
    requests: list[Document],
    expected: list[Document],
    disturb: Callable[[int], None],
) -> Document:
    started = time.monotonic()
    jobs = run_jobs(service, requests, disturb)
    with contextlib.suppress(TimeoutError):
        wait_until(lambda: not service.total("melo_webhooks_pending"), PATIENCE_SECONDS)
    return {
        "jobs": len(jobs),
        "seconds": round(time.monotonic() - started),
        "jobs by attempts": Counter(job["attempts"] for job in jobs),
        "events by times sent": Counter(len(service.receiver.of(job["id"])) for job in jobs),
        "faults": count_faults(service, jobs, expected)
        | count_event_faults(service.receiver, jobs),
    }


def count_faults(service: Service, jobs: list[Document], expected: list[Document]) -> Document:
    service.ask("GET", "/health/ready")
    endings = Counter(event["job_id"] for event in service.program.events("job_ended"))
    latest = [service.ask("GET", f"/jobs/{job['id']}").json() for job in jobs]
    return {
        "not succeeded": sum(job["status"] != "succeeded" for job in jobs),
        "different result": sum(
            job["result"] != calm["result"] for job, calm in zip(jobs, expected, strict=True)
        ),
        "changed after ending": sum(
            now != job | {"callback": now["callback"]}
            for now, job in zip(latest, jobs, strict=True)
        ),
        "not marked as delivered": sum(job["callback"]["status"] != "delivered" for job in latest),
        "logged as ended twice": sum(count > 1 for count in endings.values()),
        "surplus submissions": service.total("melo_jobs_submitted_total") - len(jobs),
        "surplus endings": service.total("melo_jobs_ended_total") - len(jobs),
        "internal errors": len(service.program.events("internal_error")),
    }


def count_event_faults(receiver: UnreliableReceiver, jobs: list[Document]) -> Document:
    def is_announced(job: Document) -> bool:
        data = receiver.accepted.get(job["id"], {}).get("data", {})
        return all(data.get(name) == job[name] for name in job.keys() - {"result", "callback"})

    versions = {(delivery.headers["webhook-id"], delivery.body) for delivery in receiver.deliveries}
    return {
        "not announced": sum(not is_announced(job) for job in jobs),
        "surplus events": len(versions) - len(receiver.accepted),
        "badly signed": receiver.badly_signed,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    requests = make_requests(arguments.jobs, chance)

    with tempfile.TemporaryDirectory() as folder:
        with Service(Path(folder, "calm")) as calm:
            expected = run_jobs(calm, requests)
        report = {"kills": soak_with_kills(Path(folder, "kills"), requests, expected, chance)}
        for name, kind in (("demotions", NamedPair), ("sentinel", WatchedPair)):
            report[name] = soak_with_failovers(kind, Path(folder, name), requests, expected)
        for replicas in (0, 1):
            name = f"planned, MELO_REDIS_MIN_REPLICAS={replicas}"
            report[name] = soak_with_planned_failovers(Path(folder, str(replicas)), replicas)

    print(json.dumps(report, indent=2, sort_keys=True))
    return int(any(any(part["faults"].values()) for part in report.values()))


if __name__ == "__main__":
    sys.exit(main())
