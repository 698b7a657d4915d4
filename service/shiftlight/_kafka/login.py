"""The logins that librdkafka leaves to its caller, and those that its wheel cannot do."""

import base64
import json
import shlex
import subprocess
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from shiftlight._errors import SettingsError, ShiftlightError

#: The token, and when it expires in seconds since the epoch.
Token = tuple[str, float]

_CONFIG = "sasl.oauthbearer.config"
#: How long a token that does not say is taken to last.
_LIFETIME_SECONDS = 300
#: The Kafka client waits 10 s for its first token.
_COMMAND_SECONDS = 8
#: A worker makes several clients at once, and they can share one token.
_REUSE_SECONDS = 1


class Tokens:
    """Fetches OAUTHBEARER tokens. The clients call it from threads of their own, before each token expires."""

    def __init__(self, fetch: Callable[[], Token]) -> None:
        self._fetch = fetch
        self._lock = threading.Lock()
        self._last: tuple[float, Token] | None = None
        #: The latest tokens, to cut from messages.
        self.issued: list[str] = []

    def __call__(self, _config: str = "") -> Token:
        with self._lock:
            if self._last is None or time.monotonic() - self._last[0] > _REUSE_SECONDS:
                token, expiry = self._fetch()
                if not token or not token.isascii() or not token.isprintable() or " " in token:
                    raise ShiftlightError("could not get a token for Kafka: expected the token alone, on one line")
                if expiry <= time.time():
                    raise ShiftlightError("could not get a token for Kafka: the one given has expired")
                self._last, self.issued = (time.monotonic(), (token, expiry)), [*self.issued[-3:], token]
            return self._last[1]


def token_source(properties: Mapping[str, str]) -> Tokens | None:
    """None where librdkafka logs in by itself."""
    if not properties.get("security.protocol", "").lower().startswith("sasl"):
        return None
    mechanism = (properties.get("sasl.mechanism") or properties.get("sasl.mechanisms", "")).upper()
    if mechanism == "AWS_MSK_IAM":
        raise SettingsError(
            "AWS_MSK_IAM exists only for Java. For MSK's IAM login, set "
            f"sasl.mechanism=OAUTHBEARER and {_CONFIG}=aws-region=REGION"
        )
    by_itself = properties.get("sasl.oauthbearer.method", "").lower() == "oidc" or properties.get(
        "enable.sasl.oauthbearer.unsecure.jwt", ""
    ).lower() in ("true", "t", "1")
    if mechanism != "OAUTHBEARER" or by_itself:
        return None
    kind, _, value = properties.get(_CONFIG, "").partition("=")
    if kind not in _SOURCES or not value.strip():
        raise SettingsError(
            f"OAUTHBEARER needs a source of tokens: set {_CONFIG} to aws-region=REGION (Amazon MSK), file=PATH or "
            "command=COMMAND, or use sasl.oauthbearer.method=oidc"
        )
    return Tokens(lambda: _SOURCES[kind](value.strip()))


def explained(refusal: str) -> str:
    """librdkafka's refusal of a property, in words that someone who installed a wheel can act on."""
    if "GSSAPI" in refusal or "kerberos" in refusal.lower():
        return (
            "Kerberos (GSSAPI, also the default of sasl.mechanism) is not in confluent-kafka's wheel. Set "
            "sasl.mechanism to PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER, or build confluent-kafka against a "
            "librdkafka that has Cyrus SASL: pip install --force-reinstall --no-binary confluent-kafka confluent-kafka"
        )
    return f"a Kafka property is wrong: {refusal}"


def _from_aws(region: str) -> Token:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise SettingsError('the IAM login of Amazon MSK needs an extra: pip install ".[msk]"') from None
    try:
        token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # the signer lets through whatever botocore raises
        raise ShiftlightError(f"could not get a token for Kafka; check the AWS credentials: {error}") from None
    return token, expiry_ms / 1000


def _from_file(path: str) -> Token:
    try:
        return _dated(Path(path).read_bytes())
    except OSError as error:
        raise ShiftlightError(f"could not get a token for Kafka from {path}: {error.strerror}") from None


def _from_command(command: str) -> Token:
    try:
        done = subprocess.run(
            shlex.split(command), stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMMAND_SECONDS
        )
    except subprocess.TimeoutExpired:
        cause = f"took more than {_COMMAND_SECONDS} s"
    except (OSError, ValueError) as error:
        cause = f"did not start: {error}"
    else:
        if not done.returncode:
            return _dated(done.stdout)
        cause = f"exited with status {done.returncode}: {done.stderr.decode(errors='replace').strip()[-300:]}"
    raise ShiftlightError(f"could not get a token for Kafka: the command {cause}")


def _dated(raw: bytes) -> Token:
    token = raw.decode("utf-8-sig", "replace").strip()
    try:
        return token, float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    except (ValueError, LookupError, TypeError):  # not a JWT
        return token, time.time() + _LIFETIME_SECONDS


_SOURCES = {"aws-region": _from_aws, "file": _from_file, "command": _from_command}
