"""`shiftlight tail`."""

import sys
from argparse import Namespace

import structlog

from shiftlight._cli.output import Output, write_line
from shiftlight._cli.settings import Settings
from shiftlight._cli.signals import stop_event
from shiftlight._kafka.events import read_event
from shiftlight._kafka.follower import follow
from shiftlight._kafka.options import KafkaOptions

log = structlog.get_logger()


def run(flags: Namespace, settings: Settings) -> None:
    kafka, output = settings.of(KafkaOptions), Output()
    log.info(f"following the topic {kafka.output_topic} at {kafka.bootstrap}")
    for value in follow(kafka, kafka.output_topic, stop_event(), from_start=not flags.new):
        try:
            event = read_event(value)
        except ValueError:
            log.warning(f"skipped a message that is no event of this release: {value[:80]!r}")
            continue
        if sys.stdout.isatty():
            output.write(event)
        else:
            write_line(value.replace(b"\n", b" "))  # as published, with any fields that a later release adds
