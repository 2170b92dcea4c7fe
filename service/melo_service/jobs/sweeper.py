"""A worker's heartbeat, and the recovery of jobs whose lease or message has lapsed."""

import contextlib
import json
import logging
import os
import socket
from typing import Any

from celery import Celery
from redis import RedisError

from melo_service.jobs.broker import publish
from melo_service.jobs.claim import attempt_rules
from melo_service.jobs.connections import connect
from melo_service.jobs.faults import is_silence, report
from melo_service.jobs.job_ids import new_job_id
from melo_service.jobs.lanes import QUEUES
from melo_service.jobs.permissions import LOST_WITHOUT, NEEDED, require
from melo_service.jobs.primary import primary_of
from melo_service.jobs.scripts import WORKERS_KEY, Scripts, milliseconds
from melo_service.logs import log
from melo_service.settings import Settings

MOST_PUBLISHED = 200


class Sweeper:
    def __init__(self, settings: Settings, celery: Celery) -> None:
        self.name = f"{os.getpid()}@{socket.gethostname()}"
        self.interval_seconds = min(settings.lease_seconds / 10, 1)
        self.primary = primary_of(settings)
        self._warned: set[str] = set()
        self._missing: dict[str, int] = {}
        self._grace_seconds = settings.lease_seconds / 2
        self._rules = attempt_rules(settings)
        self._celery = celery
        self._redis = connect(settings)
        self._scripts = Scripts(self._redis)

    def check_server(self) -> None:
        """Raise unless it is a primary that allows all that a worker does."""
        self.primary.follow()
        require(self._scripts("denied", commands=NEEDED))

    def sweep(self) -> None:
        answer = self._ask(
            "sweep",
            worker=self.name,
            grace=milliseconds(self._grace_seconds),
            queues=QUEUES,
            most=MOST_PUBLISHED,
            **self._rules,
        )
        if answer is None:
            return
        found = json.loads(answer)
        for job_id, status in found["lapsed"]:
            fields = {"job_id": job_id, "status": status}
            log("job_interrupted", logging.WARNING, **fields, reason="LeaseLapsed")
        messages = list(found["requeued"])
        for lane, missing in found["missing"].items():
            # A message may be on its way to or from the broker, but not for two sweeps running.
            lost = max(min(missing, self._missing.get(lane, 0), MOST_PUBLISHED), 0)
            self._missing[lane] = missing - lost
            messages += [(new_job_id(), lane) for _ in range(lost)]
        for job_id, lane in messages:
            if not publish(self._celery, job_id, lane):
                break

    def probe(self) -> None:
        """Notice a server that has fallen silent or been demoted, as a sweep would."""
        self._ask("denied", commands=[])

    def warn_of_unsafe_server(self) -> None:
        with contextlib.suppress(RedisError):
            denied = self._scripts("denied", commands=list(LOST_WITHOUT))
            for command in denied:
                self._warn_once("redis_permission_advised", LOST_WITHOUT[command.decode()])
            if b"INFO memory" in denied:
                return
            server = self._redis.info()
            if not server.get("aof_enabled") or server.get("maxmemory_policy") != "noeviction":
                advice = "Jobs can be lost: set appendonly yes and maxmemory-policy noeviction."
                self._warn_once("redis_not_durable", advice)

    def withdraw(self) -> None:
        with contextlib.suppress(RedisError):
            self._redis.zrem(WORKERS_KEY, self.name)

    def _ask(self, script: str, /, **arguments: Any) -> Any:
        era = self.primary.era
        try:
            return self._scripts(script, **arguments)
        except RedisError as error:
            report(error)
            if is_silence(error):
                self.primary.end_era(era)
            return None

    def _warn_once(self, event: str, advice: str) -> None:
        if advice not in self._warned:
            self._warned.add(advice)
            log(event, logging.WARNING, advice=advice)
