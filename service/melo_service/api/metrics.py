"""Prometheus metrics: requests for this API process, jobs for the whole service."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from melo_service.jobs.store import Survey

LATENCY_BOUNDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._requests = Counter(
            "melo_http_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self._registry,
        )
        self._latency = Histogram(
            "melo_http_request_duration_seconds",
            "Time to answer a request.",
            ["method", "route"],
            buckets=LATENCY_BOUNDS,
            registry=self._registry,
        )
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        labels = method, route, status
        if labels not in self._series:
            self._series[labels] = (
                self._requests.labels(*labels),
                self._latency.labels(method, route),
            )
        requests, latency = self._series[labels]
        requests.inc()
        latency.observe(seconds)

    def render(self, survey: Survey | None) -> bytes:
        """The exposition text; `survey` is None when Redis does not answer."""
        return generate_latest(self._registry) + generate_latest(QueueCollector(survey))


class QueueCollector(Collector):
    def __init__(self, survey: Survey | None) -> None:
        self._survey = survey

    def collect(self) -> Iterator[Metric]:
        survey = self._survey
        yield GaugeMetricFamily("melo_redis_up", "Whether Redis answers.", int(survey is not None))
        if survey is None:
            return
        yield GaugeMetricFamily("melo_workers", "Live Celery workers.", survey.workers)
        yield GaugeMetricFamily("melo_queue_depth", "Jobs waiting for a worker.", survey.queued)
        yield GaugeMetricFamily("melo_jobs_running", "Jobs being run.", survey.running)
        for name, text, value in (
            ("memory_bytes", "Memory that Redis uses.", survey.memory_bytes),
            ("memory_limit_bytes", "Redis's maxmemory; 0 if unset.", survey.memory_limit_bytes),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"melo_redis_{name}", text, value)
        for name, text in (("submitted", "Jobs accepted."), ("interrupted", "Attempts cut short.")):
            yield CounterMetricFamily(f"melo_jobs_{name}", text, survey.totals.get(name, 0))
        ended = CounterMetricFamily("melo_jobs_ended", "Jobs ended.", labels=["status"])
        for status in ("succeeded", "failed", "cancelled"):
            ended.add_metric([status], survey.totals.get(f"ended:{status}", 0))
        yield ended
        yield from _webhooks(survey)
        yield _durations(survey, "run", "melo_job_duration_seconds", "Time of the last attempt.")
        yield _durations(survey, "wait", "melo_job_wait_seconds", "Time to the first attempt.")


def _webhooks(survey: Survey) -> Iterator[Metric]:
    pending = survey.totals.get("events:recorded", 0)
    settled = CounterMetricFamily("melo_webhooks", "Events settled.", labels=["status"])
    for status in ("delivered", "failed"):
        count = survey.totals.get(f"events:{status}", 0)
        settled.add_metric([status], count)
        pending -= count
    yield settled
    yield GaugeMetricFamily("melo_webhooks_pending", "Events yet to be delivered.", pending)


def _durations(survey: Survey, prefix: str, name: str, text: str) -> Metric:
    bounds = [f"{bound:g}" for bound in survey.duration_bounds] + ["+Inf"]
    counts = accumulate(survey.totals.get(f"{prefix}:{bound}", 0) for bound in bounds)
    seconds = survey.totals.get(f"{prefix}:milliseconds", 0) / 1000
    return HistogramMetricFamily(name, text, list(zip(bounds, counts, strict=True)), seconds)
