"""Logins by token, and those that cannot work."""

import base64
import json
import shlex
import sys
import time
from urllib.parse import parse_qs, urlsplit

import pytest

from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.login import token_source
from shiftlight._kafka.options import KafkaOptions

OAUTH = {"security.protocol": "sasl_plaintext", "sasl.mechanism": "OAUTHBEARER"}


def jwt(seconds):
    parts = {"alg": "none"}, {"sub": "bearer", "iat": time.time(), "exp": time.time() + seconds}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


def source(config):
    return token_source(OAUTH | {"sasl.oauthbearer.config": config})


def test_a_worker_outlives_its_tokens_and_a_time_without_one(private_deployment, tmp_path):
    deployment, path = private_deployment.create(1), tmp_path / "token"

    def issue(seconds):
        (tmp_path / "next").write_text(jwt(seconds))
        return (tmp_path / "next").replace(path).read_text()

    first = issue(10)
    properties = OAUTH | {"sasl.oauthbearer.config": f"file={path}"}
    worker = deployment.start("--bootstrap", deployment.broker.sasl_bootstrap, properties=properties)
    deployment.wait(lambda: issue(10) and worker.ready())
    path.unlink()
    deployment.wait(lambda: worker.said("could not get a token"))
    issue(3600)
    time.sleep(2.5)  # the first token has expired by now
    deployment.send_rows(10)
    deployment.wait(lambda: worker.metric("samples_total") == 10)
    assert first not in worker.log


def test_a_token_that_the_broker_refuses_is_named_without_the_token(private_deployment, tmp_path):
    (path := tmp_path / "token").write_text("hunter2-token\n")
    properties = OAUTH | {"sasl.oauthbearer.config": f"file={path}", "debug": "all"}
    worker = private_deployment.start("--bootstrap", private_deployment.broker.sasl_bootstrap, properties=properties)
    assert "refused the login" in worker.refusal()
    assert "hunter2" not in worker.log


def test_a_command_gives_a_token_that_lasts_as_long_as_it_says():
    token = jwt(7200)
    given, expiry = source("command=" + shlex.join([sys.executable, "-c", f"print({token!r})"]))()
    assert (given, expiry) == (token, pytest.approx(time.time() + 7200, abs=60))


def test_amazons_signer_gives_a_token_for_the_region(monkeypatch):
    given = {"ACCESS_KEY_ID": "AKIDEXAMPLE", "SECRET_ACCESS_KEY": "made-up", "EC2_METADATA_DISABLED": "true"}
    for name, value in given.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    token, expiry = source("aws-region=eu-west-1")()
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    assert (url.hostname, parse_qs(url.query)["Action"]) == ("kafka.eu-west-1.amazonaws.com", ["kafka-cluster:Connect"])
    assert expiry == pytest.approx(time.time() + 900, abs=60)


@pytest.mark.parametrize(
    ("properties", "kind", "words"),
    [
        (OAUTH, SettingsError, "needs a source of tokens"),
        (OAUTH | {"sasl.mechanism": "AWS_MSK_IAM"}, SettingsError, "only for Java"),
        (OAUTH | {"sasl.mechanism": "GSSAPI"}, SettingsError, "Kerberos .* is not in confluent-kafka's wheel"),
        ({"security.protocol": "sasl_ssl"}, SettingsError, "also the default of sasl.mechanism"),
        (OAUTH | {"sasl.oauthbearer.config": "file=no-such-file"}, ShiftlightError, "No such file"),
        (OAUTH | {"sasl.oauthbearer.config": "command=false"}, ShiftlightError, "exited with status 1"),
        (OAUTH | {"sasl.oauthbearer.config": "command=echo two words"}, ShiftlightError, "the token alone"),
    ],
)
def test_a_login_that_cannot_work_says_why_at_once(private_broker, properties, kind, words):
    with pytest.raises(kind, match=words):
        Connection(KafkaOptions(private_broker.sasl_bootstrap, properties=properties))
