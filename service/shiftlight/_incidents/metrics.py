"""What the notifier shows to the outside: its metrics and its health."""

import time
from collections.abc import Callable

import prometheus_client as prometheus

from shiftlight._web import metrics
from shiftlight._web.health import Health
from shiftlight._web.server import Reply, Routes


class Metrics:
    def __init__(self) -> None:
        self.health = Health(time.monotonic)
        self._registry = registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)

        def counter(name: str, help: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(f"shiftlight_notify_{name}", help, labels, registry=registry)

        def gauge(name: str, help: str, *labels: str) -> prometheus.Gauge:
            return prometheus.Gauge(f"shiftlight_notify_{name}", help, labels, registry=registry)

        self.notices = counter("notices_total", "Records published to the incident topic.", "state")
        self.skipped = counter("skipped_total", "Events that were passed over.", "reason")
        self.posts = counter("posts_total", "Posts to the receivers.", "receiver", "result")
        self.open = gauge("open_incidents", "Incidents that have not been resolved.")
        self.active = gauge("active", "1 in the instance that does the work, and 0 in one that stands by.")
        self._backlog = gauge("backlog", "Notices that a receiver has yet to take.", "receiver")
        gauge("ready", "1 while connected and restored, as /readyz.").set_function(lambda: self.health.ready)
        for state in ("open", "resolved"):
            self.notices.labels(state)
        for reason in ("muted", "old", "overflow", "unreadable"):
            self.skipped.labels(reason)

    def watch(self, receiver: str, backlog: Callable[[], int]) -> None:
        self._backlog.labels(receiver).set_function(backlog)
        for result in ("sent", "failed", "dropped"):
            self.posts.labels(receiver, result)

    def routes(self) -> Routes:
        scrape = {"/metrics": lambda _: Reply(metrics.exposition(self._registry.collect()), metrics.CONTENT_TYPE)}
        return {**scrape, **self.health.routes()}
