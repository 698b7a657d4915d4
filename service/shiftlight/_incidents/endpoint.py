"""Posting JSON to a URL that is a secret: no error repeats any part of it."""

import base64
import hashlib
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

_ANSWER_SECONDS = 10
_LONGEST_WAIT_SECONDS = 300
#: These say that the body is at fault, so that sending it again will not help.
_REFUSALS = {400, 413, 422}


class DeliveryError(Exception):
    def __init__(self, cause: str, *, refused: bool = False, wait: float = 0) -> None:
        super().__init__(cause)
        self.refused = refused
        #: Seconds, if the receiver asked for a pause.
        self.wait = wait


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow with a GET that has no body, and report success."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Endpoint:
    def __init__(self, url: str, path: str = "") -> None:
        """`path` is added to the URL's own, unless that already ends with it."""
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        path = parts.path.rstrip("/").removesuffix(path) + path if path else parts.path
        self._url = parts._replace(netloc=host, path=path, fragment="").geturl()
        self._host = parts.hostname or ""
        self._headers = {"Content-Type": "application/json", "User-Agent": "shiftlight"}
        if login:
            pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        self._opener = build_opener(_NoRedirects)
        #: Names it in the stored state. The login is left out, so that a new password loses nothing.
        self.key = hashlib.sha256(self._url.encode()).hexdigest()[:16]

    def post(self, body: bytes, headers: Mapping[str, str]) -> None:
        try:
            self._opener.open(Request(self._url, body, {**self._headers, **headers}), timeout=_ANSWER_SECONDS).close()
        except HTTPError as error:
            with error:
                asked = error.headers.get("Retry-After", "")
            wait = min(float(asked), _LONGEST_WAIT_SECONDS) if asked.isdecimal() else 0
            raise DeliveryError(f"it answered {error.code}", refused=error.code in _REFUSALS, wait=wait) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, URLError) else error
            words = str(cause) if isinstance(cause, OSError) else type(cause).__name__
            raise DeliveryError(words.replace(self._host, "[its host]")) from None
