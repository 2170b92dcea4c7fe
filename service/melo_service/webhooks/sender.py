"""Delivers the events that ended jobs leave in Redis. Every API runs one, on its event loop.

An event is leased while it is being sent, and stays in Redis until its outcome is stored. So if
this process dies, any API sends it again, and a receiver may get it more than once.
"""

import asyncio
import contextlib
import json
import logging
import random
import secrets
import ssl
import time
from collections import Counter
from functools import cached_property
from typing import Any

from melo_service.jobs.record import JobRecord
from melo_service.jobs.scripts import milliseconds
from melo_service.jobs.store import JobStore
from melo_service.logs import log, log_fault
from melo_service.problems import Problem
from melo_service.settings import Settings
from melo_service.webhooks.signatures import parse_secret, signed_headers
from melo_service.webhooks.transport import NotDelivered, post
from melo_service.webhooks.urls import BadUrl, allowed_url, parse_prefix

POLL_SECONDS = 0.2
# Events in flight. There is no limit on their total, which slow receivers could use up together;
# the operator's list bounds the number of origins.
MOST_PER_ENDPOINT = 32
MOST_PER_ORIGIN = 256
LONGEST_DELAY_SECONDS = 6 * 3600


def retry_seconds(attempt: int) -> float:
    """1, 3, 9... seconds, less up to a fifth, so that events that failed together spread out."""
    return min(3.0 ** min(attempt - 1, 20), LONGEST_DELAY_SECONDS) * random.uniform(0.8, 1)


def event_body(job: JobRecord) -> bytes:
    summary = job.summary()
    event = {"type": f"job.{job.status}", "timestamp": summary["finished_at"], "data": summary}
    return json.dumps(event, separators=(",", ":")).encode()


class WebhookSender:
    def __init__(self, settings: Settings, store: JobStore) -> None:
        self._settings = settings
        self._store = store
        self._prefixes = list(map(parse_prefix, settings.webhook_urls))
        self._keys = list(map(parse_secret, settings.webhook_secret))
        self._name = secrets.token_hex(16)
        self._receivers: dict[str, tuple[str, str]] = {}
        """The origin and the endpoint of each job whose event is in flight."""
        self._has_room = asyncio.Event()
        self._renewed_at = 0.0

    def checked_url(self, callback_url: str) -> str:
        """The URL as it will be called; raises a 422 problem if it may not be."""
        if not self._prefixes:
            raise Problem(
                "invalid_request",
                "`callback_url`: webhooks are off. Leave it out and use `?wait`, or have the "
                "operator set MELO_WEBHOOK_URLS and MELO_WEBHOOK_SECRET.",
            )
        try:
            return str(allowed_url(callback_url, self._prefixes))
        except BadUrl as fault:
            raise Problem("invalid_request", f"`callback_url` {fault}.") from None

    async def run(self) -> None:
        """Send events as they fall due, until cancelled."""
        async with asyncio.TaskGroup() as deliveries:
            while self._prefixes:
                self._has_room.clear()
                for job in await self._take_due():
                    deliveries.create_task(self._deliver(job))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(POLL_SECONDS):
                        await self._has_room.wait()

    async def _take_due(self) -> list[JobRecord]:
        now, lease_seconds = time.monotonic(), self._settings.lease_seconds
        renews = now - self._renewed_at > lease_seconds / 4
        try:
            taken = await self._store.ask(
                "take_events",
                sender=self._name,
                lease=milliseconds(lease_seconds),
                renew=list(self._receivers) if renews else [],
                sending=Counter(name for names in self._receivers.values() for name in names),
                per_origin=MOST_PER_ORIGIN,
                per_endpoint=MOST_PER_ENDPOINT,
            )
        except Problem:
            return []
        if renews:
            self._renewed_at = now
        jobs = []
        for origin, endpoint, fields in taken:
            job = JobRecord.from_hash(fields, root_path=self._settings.root_path)
            if job.id not in self._receivers:
                self._receivers[job.id] = origin.decode(), endpoint.decode()
                jobs.append(job)
        return jobs

    async def _deliver(self, job: JobRecord) -> None:
        attempt = int(job.fields["attempt"])
        names = {"job_id": job.id, "request_id": job.fields["request_id"], "attempt": attempt}
        if not (reason := await self._failure_of_attempt(job)):
            await self._settle(job, status="delivered")
            log("webhook_delivered", **names)
        elif attempt >= self._settings.webhook_attempts:
            await self._settle(job, status="failed")
            log("webhook_abandoned", logging.ERROR, **names, reason=reason)
        else:
            delay = round(retry_seconds(attempt), 1)
            await self._settle(job, status="pending", delay=milliseconds(delay))
            log("webhook_failed", logging.WARNING, **names, reason=reason, retry_seconds=delay)
        del self._receivers[job.id]
        self._has_room.set()

    async def _failure_of_attempt(self, job: JobRecord) -> str | None:
        try:
            # The operator may have withdrawn the prefix since the job was accepted.
            url = allowed_url(job.fields["callback_url"], self._prefixes)
            body = event_body(job)
            headers = signed_headers(self._keys, f"msg_{job.id}", int(time.time()), body)
            await post(url, headers, body, self._tls, self._settings.webhook_timeout_seconds)
        except BadUrl:
            return "not_listed"
        except NotDelivered as failure:
            return str(failure)
        except Exception as error:
            log_fault(error, job_id=job.id)
            return "internal_error"
        return None

    async def _settle(self, job: JobRecord, **outcome: Any) -> None:
        """Waits out an absent Redis, which spares the receiver a repeat."""
        while True:
            with contextlib.suppress(Problem):
                await self._store.ask("settle_event", id=job.id, sender=self._name, **outcome)
                return
            await asyncio.sleep(POLL_SECONDS)

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context()
