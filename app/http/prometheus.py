"""What Prometheus sees: this process's requests, and the whole installation's jobs."""

from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trellis_hmm.core.registry.upkeep.counts import Counts

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self.collectors = CollectorRegistry()
        self.under_way = Gauge(
            "trellis_requests_under_way", "Requests and streams open now.", registry=self.collectors
        )
        self._requests = Counter(
            "trellis_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self.collectors,
        )
        self._seconds = Histogram(
            "trellis_request_seconds",
            "Time to answer, queueing included.",
            ["method", "route"],
            buckets=_SECONDS,
            registry=self.collectors,
        )
        ProcessCollector(registry=self.collectors)

    def render(self, counts: Counts | None) -> bytes:
        """`counts` is None if the database did not answer."""
        return generate_latest(self.collectors) + generate_latest(_RegistryCollector(counts))

    def count(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)


class _RegistryCollector(Collector):
    """Read from the database at each scrape, so that workers need no port of their own."""

    def __init__(self, counts: Counts | None) -> None:
        self._counts = counts

    def collect(self) -> Iterator[Metric]:
        counts = self._counts
        yield GaugeMetricFamily("trellis_database_up", "1 if it answers.", int(counts is not None))
        if counts is None:
            return
        jobs = GaugeMetricFamily("trellis_jobs", "Jobs in each state.", labels=["kind", "state"])
        for kind_and_state, count in counts.jobs.items():
            jobs.add_metric(kind_and_state, count)
        yield jobs
        yield GaugeMetricFamily(
            "trellis_oldest_queued_job_seconds", "Its age; 0 without one.", counts.longest_wait
        )
        yield GaugeMetricFamily("trellis_workers", "Those that can take a job.", counts.n_workers)
        yield GaugeMetricFamily("trellis_datasets", "Data sets.", counts.n_datasets)
        yield GaugeMetricFamily("trellis_model_versions", "Model versions.", counts.n_versions)
