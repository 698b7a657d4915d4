"""The settings of the HTTP port."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from shiftlight._errors import SettingsError
from shiftlight._options import option


@dataclass(frozen=True, slots=True)
class MonitoringOptions:
    listen: str = option("127.0.0.1:9850", "HOST:PORT of the page, the metrics and the health checks")
    max_stream_labels: int = option(1000, "streams with metrics of their own; the rest share one label")
    advertise_url: str | None = option(None, "URL by which the other workers' pages link to this one's")

    def __post_init__(self) -> None:
        self.address()
        if self.advertise_url is not None:
            check_url("advertise_url", self.advertise_url)
        if self.max_stream_labels < 0:
            raise SettingsError(f"max_stream_labels is {self.max_stream_labels}; expected at least 0")

    def address(self) -> tuple[str, int]:
        """The host and the port. As in Prometheus, no host means every interface; port 0 means a free one."""
        host, colon, port = self.listen.rpartition(":")
        if not (colon and port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16) or "/" in host:
            raise SettingsError(f"listen is {self.listen!r}; expected HOST:PORT, such as 127.0.0.1:9850")
        return host.strip("[]") or "0.0.0.0", int(port)


def check_url(setting: str, url: str) -> None:
    """The error does not repeat the URL, which may be a secret."""
    try:
        parts = urlsplit(url)
        good = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        good = False
    if not good or not re.fullmatch("[!-~]+", url):
        raise SettingsError(f"{setting} is no URL; expected http://HOST or https://HOST, in ASCII and with no spaces")
