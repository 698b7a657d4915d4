"""`shiftlight notify`."""

from argparse import Namespace
from contextlib import closing

import structlog

from shiftlight._cli.settings import Settings
from shiftlight._cli.signals import stop_event
from shiftlight._incidents.notifier import Notifier
from shiftlight._incidents.options import DEFAULT_LISTEN, NotifyOptions
from shiftlight._kafka.options import KafkaOptions
from shiftlight._web.options import MonitoringOptions
from shiftlight._web.server import Server
from shiftlight._worker.options import ServiceOptions

log = structlog.get_logger()


def run(_flags: Namespace, settings: Settings) -> None:
    stop, options = stop_event(), settings.of(NotifyOptions)
    notifier = Notifier(settings.of(KafkaOptions), settings.of(ServiceOptions).group, options)
    address = MonitoringOptions(settings.values.get("listen", DEFAULT_LISTEN)).address()
    if not options.alertmanager and not options.webhook:
        log.warning(f"with no --alertmanager or --webhook, incidents go only to the topic {options.incident_topic}")
    with closing(Server(*address, notifier.metrics.routes())) as server:
        log.info("the metrics and the health checks are up", url=server.url)
        notifier.run(stop)
