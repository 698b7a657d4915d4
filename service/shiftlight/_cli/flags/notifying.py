"""The flags of `notify`."""

from shiftlight._cli.flags import Command
from shiftlight._incidents.options import DEFAULT_LISTEN, NotifyOptions

SECTIONS: dict[type, str] = {NotifyOptions: "Notifications"}


def declare(command: Command) -> None:
    job = "group changes into incidents, and send them to Alertmanager and webhooks"
    notify = command("notify", "", job, NotifyOptions, "bootstrap", "output_topic", "group", "listen")
    listen = notify._option_string_actions["--listen"]
    listen.help = f"HOST:PORT of the metrics and the health checks (default: {DEFAULT_LISTEN})"
