"""`shiftlight serve`."""

from argparse import Namespace
from contextlib import closing

import structlog

from shiftlight._cli.settings import Settings
from shiftlight._cli.signals import stop_event
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.options import KafkaOptions
from shiftlight._limits import Limits
from shiftlight._web.options import MonitoringOptions
from shiftlight._worker.options import ServiceOptions

log = structlog.get_logger()


def run(_flags: Namespace, settings: Settings) -> None:
    stop = stop_event()
    kafka, options, tuning = settings.of(KafkaOptions), settings.of(ServiceOptions), settings.tuning()
    ingest, limits, monitoring = settings.of(IngestOptions), settings.of(Limits), settings.of(MonitoringOptions)

    # These take seconds to load: by now a signal is handled, and wrong settings have been refused.
    from shiftlight._cli.compiling import announced
    from shiftlight._web.monitor import Monitor
    from shiftlight._worker.worker import serve

    with closing(Monitor(monitoring)) as monitor, announced(stop):
        log.info("the page, the metrics and the health checks are up", url=monitor.start())
        serve(kafka, options, tuning, ingest, limits, monitor, stop)
