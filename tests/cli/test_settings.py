import json
import logging
import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
import structlog

from shiftlight._cli import arguments, logs
from shiftlight._cli.settings import SECTIONS, SETTINGS, load
from shiftlight._errors import SettingsError
from shiftlight._kafka.options import KafkaOptions
from shiftlight._parameters import Parameters

MANUAL = Path(__file__).parents[2] / "docs"
DOCS = (MANUAL / "settings.md").read_text()


@pytest.fixture
def chosen(tmp_path):
    def chosen(flags="", file="", encoding="utf-8", **environment):
        (tmp_path / "c.toml").write_bytes(file.encode(encoding))
        flags = arguments.parse(["serve", *flags.split()])
        return load(vars(flags), {"SHIFTLIGHT_CONFIG": str(tmp_path / "c.toml"), **environment})

    return chosen


def test_flag_then_environment_then_file_then_default(chosen):
    file = "window = 30\nsketches = 30\nsampled-columns = 30"
    got = chosen("--window 10", file, SHIFTLIGHT_WINDOW="20", SHIFTLIGHT_SKETCHES="20").of(Parameters)
    assert got == Parameters(window=10, sketches=20, sampled_columns=30)


def test_lists_and_booleans_in_each_place(chosen):
    expected = {"input_topic": ("a", "b"), "allow_warm_up": True}
    assert chosen("--input-topic a --input-topic b --allow-warm-up").values == expected
    assert chosen(SHIFTLIGHT_INPUT_TOPIC="a, b", SHIFTLIGHT_ALLOW_WARM_UP="True").values == expected
    assert chosen(file='input_topic = ["a", "b"]\nallow_warm_up = true').values == expected
    assert chosen("--no-allow-warm-up", "allow_warm_up = true").values == {"allow_warm_up": False}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(chosen, encoding):
    assert chosen(file='ignore = "é*"\r\n', encoding=encoding).values == {"ignore": ("é*",)}


def test_the_first_matching_pattern_overrides_the_detector(chosen):
    file = '[streams."db-1"]\nwindow = 20\n[streams."db-*"]\nwindow = 30'
    tuning = chosen("--window 10 --sensitivity low", file).tuning()
    assert [tuning.of(stream).window for stream in ("web", "db-1", "db-2")] == [10, 20, 30]
    assert tuning.of("db-2").sensitivity == "low"


def test_librdkafka_properties_pass_through(chosen):
    file = '[kafka]\nsasl.username = "me"\n"sasl.password" = "old"\n"enable.ssl.certificate.verification" = false'
    environment = {"SHIFTLIGHT_KAFKA_SASL_PASSWORD": "p=w", "SHIFTLIGHT_KAFKA_LOG__LEVEL": "3"}
    settings = chosen("-X client.id=a=b", file, **environment)
    assert settings.of(KafkaOptions).properties == {
        "sasl.username": "me",
        "sasl.password": "p=w",
        "enable.ssl.certificate.verification": "false",
        "log_level": "3",
        "client.id": "a=b",
    }
    assert "p=w" not in repr(settings)


def test_what_kubernetes_and_the_tests_set_is_ignored(chosen):
    names = ("SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_HTTP", "PORT", "PORT_9850_TCP_ADDR", "TEST_BOOTSTRAP")
    injected = {f"SHIFTLIGHT_{service}{name}": "tcp://10.0.0.1:9850" for name in names for service in ("", "KAFKA_")}
    del injected["SHIFTLIGHT_KAFKA_TEST_BOOTSTRAP"]
    settings = chosen(**injected, SHIFTLIGHT_WINDOW="")
    assert (settings.values, settings.properties) == ({}, {})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"file": "windw = 3"}, "c.toml: windw is not a setting; did you mean window"),
        ({"SHIFTLIGHT_WINDW": "3"}, "SHIFTLIGHT_WINDW is not a setting; did you mean SHIFTLIGHT_WINDOW"),
        ({"SHIFTLIGHT_PORT": "9000"}, "SHIFTLIGHT_PORT is not a setting"),
        ({"SHIFTLIGHT_WINDOW": "big"}, "SHIFTLIGHT_WINDOW is 'big'; expected a whole number"),
        ({"file": "window = true"}, "expected a whole number"),
        ({"flags": "--method fast"}, "--method is 'fast'; expected one of auto, paper"),
        ({"file": "window = "}, "not valid TOML"),
        ({"file": "[detector]\nwindow = 9"}, "the only tables are"),
        ({"file": '[kafka]\nbootstrap = "x"'}, "move bootstrap above"),
        ({"file": '[streams.a]\ngroup = "x"'}, "cannot be set per stream"),
        ({"file": "[streams.a]\nwindow = 1"}, r'streams."a".*window is 1'),
        ({"flags": "--config absent.toml"}, "cannot read the config file absent.toml"),
    ],
)
def test_a_mistake_is_named(chosen, given, message):
    with pytest.raises(SettingsError, match=message):
        chosen(**given).tuning()


@pytest.mark.parametrize(
    "words",
    [
        "-X sasl.password hunter2",
        "-X sasl.password:hunter2",
        "-X sasl.password:hunter2=",
        "--sasl-password=hunter2",
        "--sasl-password hunter2",
        "--schema-registry me:hunter2@registry",
    ],
)
def test_a_mistyped_secret_is_not_repeated(cli, words):
    done = cli("serve", *words.split(), "--window", 1)
    assert done.status == 2
    assert "hunter2" not in done.err


def test_logs_are_json_and_mask_secrets(cli, chosen, capsys):
    settings = chosen('-X sasl.password=hun"ter2 --schema-registry https://me:sesame@registry')
    logs.configure(None, settings.secrets())
    structlog.get_logger().error('refused hun"ter2', detail={"url": "https://me:sesame@registry"})
    logging.getLogger("library").error("sesame")
    first, second = map(json.loads, capsys.readouterr().err.splitlines())
    assert (first["event"], second["event"]) == ("refused ***", "***")
    assert "me:***@registry" in first["detail"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--version", 0, "shiftlight 0."),
        ("", 2, "commands:"),
        ("detect", 2, "FILE"),
        ("detect --windw 3 a.csv", 2, "did you mean --window?"),
        ("tail --window 3", 2, "--window does not apply"),
        ("send --rate 0 a.csv", 2, "above 0"),
        ("serve --window 2", 2, "window is 2"),
        ("detect absent.csv", 1, "absent.csv: No such file"),
        ("detect .", 1, "Is a directory"),
        ("demo --bootstrap localhost:1", 2, "--feed"),
    ],
)
def test_exit_statuses(cli, words, status, message):
    done = cli(*words.split())
    assert done.status == status
    assert message in done.out + done.err
    assert "Traceback" not in done.err


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "shiftlight", "serve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=dict(os.environ))
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--window" in done.stdout
    assert "argparse" in loaded
    assert not loaded & {"numba", "scipy", "confluent_kafka", "pydantic"}


def test_no_two_sections_share_a_name():
    assert len(SETTINGS) == sum("help" in field.metadata for section in SECTIONS for field in fields(section))


def test_the_docs_give_every_flag_and_default():
    manual = "".join(page.read_text() for page in MANUAL.glob("*.md"))
    tables = "".join(re.findall(r"^\| Flag \| (?:Default|Command) \|.*\n(?:\|.*\n)+", manual, re.MULTILINE))
    documented = dict(re.findall(r"^\| `(--[\w-]+)[^|]*\| ([^|]*?) ?\|", tables, re.MULTILINE))
    flags = {flag for parser in arguments.build()[1].values() for flag in parser._option_string_actions}
    assert documented.keys() == {flag for flag in flags if not flag.startswith(("--no-", "--help", "-h", "-X"))}
    for setting in SETTINGS.values():
        assert setting.flag in flags
        if setting.default not in (None, ()):
            assert setting.read(re.match("`(.*?)`", documented[setting.flag])[1], "docs") == setting.default


def test_the_example_in_the_docs_loads(chosen):
    settings = chosen(file=re.search(r"```toml\n(.*?)```", DOCS, re.DOTALL)[1])
    assert settings.tuning().of("db-1").settle_after != settings.tuning().of("web-1").settle_after
