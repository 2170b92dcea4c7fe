"""`melo worker`: a Celery prefork worker for every job, with the sweeper on its event loop."""

from celery import signals

from melo_service.estimation import warm_up
from melo_service.jobs.broker import create_celery
from melo_service.jobs.consumer import chores_step, consume
from melo_service.jobs.lanes import LONG, QUEUES, SHORT
from melo_service.jobs.runner import JobRunner
from melo_service.jobs.short_worker import ShortWorker
from melo_service.jobs.sweeper import Sweeper
from melo_service.launcher.reports import report_ready
from melo_service.logs import log
from melo_service.processes import without_collection
from melo_service.settings import Settings


def run_worker(settings: Settings) -> int:
    with without_collection():
        warm_up()
    short_worker = ShortWorker(settings)
    short_worker.fork()
    celery = create_celery(settings)
    sweeper = Sweeper(settings, celery)

    def started() -> None:
        sweeper.warn_of_unsafe_server()
        sweeper.sweep()
        log("worker_ready", worker=sweeper.name, processes=settings.workers)

    def tick() -> None:
        short_worker.replace_if_dead()
        sweeper.sweep()

    celery.steps["consumer"].add(chores_step(sweeper, tick, started, sweeper.withdraw))
    signals.worker_ready.connect(lambda **_: report_ready(), weak=False)
    signals.worker_shutting_down.connect(lambda **_: short_worker.start_draining(), weak=False)
    queues = (*QUEUES[LONG], *QUEUES[SHORT])
    pool = {"pool_cls": "prefork", "concurrency": settings.workers}
    status = consume(celery, JobRunner(settings), sweeper, queues, **pool)
    short_worker.stop(waits=status == 0)
    return status
