"""Prometheus's HTTP API: the login, retries, and the server's own words on an error."""

import base64
import re
import ssl
import time
import zlib
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit
from urllib.request import Request, urlopen

import orjson
import structlog

from shiftlight._errors import SettingsError, ShiftlightError

log = structlog.get_logger()

#: Seconds before each further attempt.
PAUSES = (0.5, 1, 2, 4, 8)
MOST_BYTES = 2**26
#: Longer than Prometheus's own two minutes, so that its words arrive.
_TIMEOUT = 150
_PASSING = (408, 429, 500, 502, 503, 504)
_TOO_MUCH = re.compile(r"too many samples|exceed|timed out|cannot select more|too many points", re.IGNORECASE)


class Refused(ShiftlightError):
    """The server will not answer this request."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class TooMuch(Refused):
    """Ask for less."""


class _Away(ShiftlightError):
    """Try again, after at least `seconds`."""

    def __init__(self, message: str, seconds: float = 0) -> None:
        super().__init__(message)
        self.seconds = seconds


class Api:
    def __init__(self, url: str, token: str | None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not url.isprintable():
                raise ValueError
        except ValueError:
            # It may hold a password, so it is not repeated.
            raise SettingsError("--prometheus is not a URL such as http://localhost:9090") from None
        path = re.sub(r"/(api/v1(/query(_range)?)?|graph|query)/?$|/+$", "", parts.path)
        #: Without the login.
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        self._extra = dict(parse_qsl(parts.query))
        if token and not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise SettingsError("prometheus_token has characters that no token has")
        pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
        self._secret = token or (parts.username and base64.b64encode(pair.encode()).decode())
        self._login = self._secret and f"{'Bearer' if token else 'Basic'} {self._secret}"

    def get(self, path: str, parameters: dict[str, str], *, patient: bool = True) -> dict[str, Any]:
        """A successful answer. Raises ShiftlightError."""
        for pause in PAUSES * patient:
            try:
                return self._get(path, parameters)
            except _Away as away:
                log.warning(f"{away}; trying again in {(pause := max(pause, away.seconds)):g} s")
                time.sleep(pause)
        return self._get(path, parameters)

    def _get(self, path: str, parameters: dict[str, str]) -> dict[str, Any]:
        status, body, wait = self._exchange(f"{self.url}/api/v1/{path}?{urlencode(self._extra | parameters)}")
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        if status == 200 and isinstance(answer, dict) and answer.get("status") == "success":
            return answer
        words = str(answer["error"]) if isinstance(answer, dict) and "error" in answer else _text_of(body)
        words = (words.replace(self._secret, "***") if self._secret else words)[:500]
        message = f"{self.url} answered {status}: {words or 'nothing more'}"
        if _TOO_MUCH.search(words) and status != 429:
            raise TooMuch(message, status)
        if status in _PASSING:
            raise _Away(message, min(int(wait), 60) if wait.isdecimal() else 0)
        if status in (401, 403):
            message += "; put USER:PASSWORD@ in SHIFTLIGHT_PROMETHEUS, or set SHIFTLIGHT_PROMETHEUS_TOKEN"
        elif status in (200, 404) and not (isinstance(answer, dict) and "error" in answer):
            message += "; expected Prometheus's API below this URL, at api/v1/"
        raise Refused(message, status)

    def _exchange(self, url: str) -> tuple[int, bytes, str]:
        """The status, the body and Retry-After."""
        request = Request(url, headers={"Accept-Encoding": "gzip", "User-Agent": "shiftlight"})
        if self._login:
            request.add_unredirected_header("Authorization", self._login)  # a redirect may lead anywhere
        try:
            try:
                response = urlopen(request, timeout=_TIMEOUT)
            except HTTPError as error:
                response = error
            with response:
                body = response.read(MOST_BYTES + 1)
                is_whole = len(body) >= int(response.headers.get("Content-Length", 0))
            if response.headers.get("Content-Encoding") == "gzip":
                body = (inflater := zlib.decompressobj(wbits=31)).decompress(body, MOST_BYTES + 1)
                is_whole = inflater.eof
        except (OSError, HTTPException, ValueError, zlib.error) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise ShiftlightError(f"{self.url}: {cause.verify_message}; name its CA in SSL_CERT_FILE") from None
            raise _Away(f"no answer from {self.url} ({cause})") from None
        if len(body) > MOST_BYTES:
            raise TooMuch(f"{self.url} answers with more than {MOST_BYTES:,} bytes; query fewer series", 0)
        if not is_whole:
            raise _Away(f"the answer from {self.url} is cut short")
        return response.status, body, response.headers.get("Retry-After", "")


def _text_of(body: bytes) -> str:
    """A proxy's error is often a web page."""
    return " ".join(re.sub(r"<[^<>]*>", " ", body[:4000].decode(errors="replace")).split())
