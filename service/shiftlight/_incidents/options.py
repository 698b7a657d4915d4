"""The settings of the notifier."""

from dataclasses import dataclass, field
from typing import Literal

from shiftlight._durations import seconds_of
from shiftlight._errors import SettingsError
from shiftlight._kafka.options import check_name
from shiftlight._options import option
from shiftlight._web.options import check_url

#: Beside a worker's 9850, so that both run on one machine with no flags.
DEFAULT_LISTEN = "127.0.0.1:9851"


@dataclass(frozen=True, slots=True, repr=False)  # the receivers' URLs are secrets
class NotifyOptions:
    alertmanager: tuple[str, ...] = option((), "URL of an Alertmanager in which to keep the incidents firing")
    webhook: tuple[str, ...] = option((), "URL to post each incident to, such as a Slack webhook")
    incident_topic: str = option("incidents", "topic that takes the incidents")
    min_severity: Literal["minor", "major", "critical"] = option("major", "least severity that the receivers are sent")
    link_base: str | None = option(None, "URL of a worker's page, for the links in notifications")
    max_age: str = option("1h", "a change that was already older than this when it was found notifies nobody")
    #: How long an incident waits for more changes before its first notice, and before its last.
    gather_seconds: float = field(default=8.0)

    def __post_init__(self) -> None:
        check_name("incident_topic", self.incident_topic)
        seconds_of(self.max_age, "max_age")
        for setting in ("alertmanager", "webhook"):
            urls = tuple(dict.fromkeys(url.strip() for url in getattr(self, setting)))
            object.__setattr__(self, setting, urls)
            for number, url in enumerate(urls, start=1):
                check_url(f"{setting} {number}", url)
        if self.link_base is not None:
            check_url("link_base", self.link_base)
        if self.min_severity not in ("minor", "major", "critical"):
            raise SettingsError(f"min_severity is {self.min_severity!r}; expected minor, major or critical")
