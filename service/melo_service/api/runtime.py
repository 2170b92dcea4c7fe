"""The parts that the routes use, and their lifetime."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from starlette.requests import Request

from melo_service.api.access import Access
from melo_service.api.bodies import Body, BodyReader
from melo_service.api.intake import Intake
from melo_service.api.metrics import Metrics
from melo_service.isolation.operations import Output
from melo_service.jobs.broker import create_celery, publish
from melo_service.jobs.record import JobRecord
from melo_service.jobs.replicas import Replicas
from melo_service.jobs.store import JobStore, Submitter
from melo_service.jobs.waiting import Waiters
from melo_service.launcher.reports import report_ready
from melo_service.problems import Problem
from melo_service.settings import Settings
from melo_service.webhooks.sender import WebhookSender


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.access = Access(settings)
        self.metrics = Metrics()
        self.bodies = BodyReader(settings)
        self.intake = Intake(settings)
        self.store = JobStore(settings)
        self.waiters = Waiters(self.store)
        self.webhooks = WebhookSender(settings, self.store)
        self._replicas = Replicas(self.store, settings.redis_min_replicas)
        self._celery = create_celery(settings)
        self._publisher = ThreadPoolExecutor(1)

    @staticmethod
    def of(request: Request) -> "Runtime":
        runtime: Runtime = request.app.state.runtime
        return runtime

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        chores = [
            asyncio.create_task(self.store.watch()),
            asyncio.create_task(self._replicas.watch()),
            asyncio.create_task(self.waiters.listen()),
            asyncio.create_task(self.webhooks.run()),
            asyncio.create_task(self.access.share_counts(self.store.redis)),
        ]
        try:
            report_ready()
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores, timeout=1)
            self._publisher.shutdown(cancel_futures=True)
            self.intake.close()

    async def submit(
        self, submitter: Submitter, body: Body, prepare: Callable[[], Awaitable[Output]]
    ) -> JobRecord:
        """Store and publish the job that `prepare` makes of `body`, or find its repeat's."""
        worth_asking_first = submitter.idempotency_key is not None or not body.is_small
        job = await self.store.admit(submitter) if worth_asking_first else None
        if job is None:
            job, is_new = await self.store.create(submitter, await prepare())
            if is_new:
                self._publisher.submit(publish, self._celery, job.id, job.fields["lane"])
        await self._replicas.confirm(job.id, submitter)
        return job

    async def outcome(
        self, job: JobRecord, seconds: float, departure: asyncio.Future[None]
    ) -> JobRecord:
        """An accepted job after a wait. Whatever goes wrong meanwhile, the client gets its id."""
        if seconds and not job.has_ended:
            with contextlib.suppress(Problem):
                owner = job.fields["owner"]
                return await self.waiters.read_when_ended(job.id, owner, seconds, departure)
        return job
