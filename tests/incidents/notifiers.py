"""Real `notify` processes beside a Deployment."""

import json

from shiftlight._incidents import alertmanager
from shiftlight._incidents.options import NotifyOptions
from tests.integration.deployment import FORKS, Worker
from tests.integration.launcher import launch


def _launch_hurried(gather_seconds, *arguments):
    """Only the waits for people's sake are shortened."""
    alertmanager.LEAST_FIRING_SECONDS = 2
    NotifyOptions.__init__.__defaults__ = (*NotifyOptions.__init__.__defaults__[:-1], gather_seconds)
    launch(*arguments)


class Notifier(Worker):
    def __init__(self, deployment, *flags, gather_seconds=1, session_ms=3000):
        command = ["notify", "--bootstrap", deployment.broker.bootstrap, "--listen", "127.0.0.1:0", *flags]
        command += ["--group", deployment.group, "--output-topic", deployment.output]
        command += ["--incident-topic", f"{deployment.group}.incidents"]
        command += ["-X", f"session.timeout.ms={session_ms}", "-X", "heartbeat.interval.ms=300"]
        self._log_path, self._awaited = deployment.folder / f"notify-{len(deployment.workers)}.log", False
        self._log_path.write_bytes(b"")
        arguments = gather_seconds, command, None, {}, self._log_path, self._log_path
        self.process = FORKS.Process(target=_launch_hurried, args=arguments, daemon=True)
        self.process.start()
        deployment.workers.append(self)


def publish(deployment, *events):
    for event in events:
        deployment.send(event.model_dump_json().encode(), event.stream, deployment.output)
    deployment.flush()


def incidents(deployment):
    return [json.loads(message.value()) for message in deployment.read(f"{deployment.group}.incidents")]
