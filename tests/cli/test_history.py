"""Backtests and priming from Prometheus."""

import base64
import gzip
import json
import re
import socket
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from shiftlight._ingest.files.exports import api
from shiftlight._ingest.files.exports.history import History
from shiftlight._ingest.files.options import HistoryOptions
from tests.deploy.programs import program, run
from tests.files.prometheus import DAY, END, OUTAGE, START, STEP, STREAM, real_prometheus, samples, shop, stand_in
from tests.integration.deployment import Deployment

WEEKS = ["--since", "21d", "--until", END]
PLAIN = '{__name__=~"cpu|disk_write|queue|requests_total"}'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("prometheus")


@pytest.fixture(scope="module")
def prometheus(folder):
    with real_prometheus(folder) as url:
        yield url


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(api, "PAUSES", (0,) * 3)


def told(done):
    return "\n".join(json.loads(line)["event"] for line in done.err.splitlines())


def gist(events):
    """Without what a table cannot say: labels, and the external one in the columns' names."""
    return [json.loads(json.dumps(event | {"labels": None}).replace("{site=007}", "")) for event in events]


def when(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize("step", [[], ["--step", "5m"]])
def test_the_backtest_gives_the_events_of_the_same_rows_from_a_file(cli, prometheus, step):
    shop().loc[: END - 1].to_csv("shop.csv")
    expected = cli("detect", "shop.csv", "--stream", STREAM, "--counters", "*_total").events
    span = ["--since", f"{END - STEP - START}s", "--until", END - STEP]
    done = cli("detect", "--prometheus", prometheus, "--query", PLAIN, *span, *step)
    assert (done.status, gist(done.events)) == (0, gist(expected))
    assert f"{STREAM}: 6,048 rows of 4 columns" in told(done)
    changes = [event for event in done.events if event["type"] == "change"]
    assert any(abs(when(change["onset_time"]) - OUTAGE) <= STEP for change in changes)

    weeks = re.findall(rf"^{STREAM} +(2026-\S+) +(\d+) +(\d+) +(\d+)$", told(done), re.MULTILINE)
    assert [week for week, *_ in weeks] == ["2026-03-02", "2026-03-09", "2026-03-16"]
    for at, (_, *counts) in enumerate(weeks):
        severities = [change["severity"] for change in changes if (when(change["time"]) - START) // (7 * DAY) == at]
        assert [*map(int, counts)] == [*map(severities.count, ("critical", "major", "minor"))]
    leaders = [change["dimensions"][0]["name"] for change in changes]
    count, name = re.search(r"NOISIEST COLUMNS\n +(\d+) +1 +(.*)", told(done)).groups()
    assert int(count) == leaders.count(name) == max(map(leaders.count, leaders))


def test_promtool_s_exports_give_the_events_of_the_server(cli, prometheus, folder):
    promtool = program("promtool")
    Path("dump").write_text(run(promtool, "tsdb", "dump", folder / "data"))
    served = cli("detect", "--prometheus", prometheus, "--query", '{job="shop"}', *WEEKS).events
    assert served
    assert gist(cli("detect", "dump").events) == gist(cli("detect", folder / "history.om").events) == gist(served)


def test_an_expression_names_its_column_and_a_short_history_is_told(cli, prometheus):
    query = "abs(queue)"
    done = cli("detect", "--prometheus", prometheus, "--query", query, "--since", "30d", "--until", END, "--step", "5m")
    assert {event["dimensions"][0]["name"] for event in done.events if "dimensions" in event} == {query + "{site=007}"}
    assert "no samples before 2026-03-02 00:00 UTC" in told(done)


@pytest.mark.parametrize(
    ("query", "words"),
    [("rate(cpu", "unclosed left parenthesis"), ("{}", "non-empty matcher"), ("typo", "no samples from 2026-03-02")],
)
def test_an_error_has_the_server_s_own_words(cli, prometheus, query, words):
    done = cli("detect", "--prometheus", prometheus, "--query", query, *WEEKS)
    assert (done.status, words in told(done)) == (1, True)


def test_a_primed_worker_finds_a_missed_job_on_its_first_night_and_pages_nobody_for_the_past(
    cli, prometheus, broker, tmp_path
):
    history = ["--prometheus", prometheus, "--query", '{job="shop"}', *WEEKS]
    backtest = cli("detect", *history).events
    with closing(Deployment(broker, tmp_path)) as deployment:
        worker = deployment.create(2).start(window=None)
        assert cli("send", *history, "--bootstrap", broker.bootstrap, "--input-topic", deployment.input).status == 0
        deployment.wait(lambda: deployment.caught_up() and worker.metric("samples_total") > 6040)
        # Twenty minutes later, as the adapter sends it: one sample a message, and no key.
        for name, labels, time, value in sorted(samples(END + 1200, END + 6 * 3600), key=lambda sample: sample[2]):
            sample = {"name": name, "labels": labels | {"__name__": name, "site": "007"}, "value": str(value)}
            deployment.send(
                json.dumps(sample | {"timestamp": f"{datetime.fromtimestamp(time, UTC):%FT%TZ}"}), partition=0
            )
        deployment.flush()
        deployment.wait(lambda: deployment.caught_up() and worker.metric("samples_total") > 6048 + 64)
        worker.stop()
        ((stream, lines),) = deployment.events().items()
    events = [json.loads(line) for line in lines]
    past, live = events[: len(backtest)], [event for event in events[len(backtest) :] if event["type"] == "change"]
    assert (stream, past) == (STREAM, [event | {"muted": True} if "muted" in event else event for event in backtest])
    assert any(event.get("muted") for event in past)
    assert [(change["dimensions"][0]["name"], change["muted"]) for change in live] == [("disk_write{site=007}", False)]
    assert 2 <= (when(live[0]["time"]) - END) / 3600 < 4


def test_priming_in_steps_ends_with_a_day_of_the_samples_themselves(prometheus):
    options = HistoryOptions(prometheus, query="cpu", since="3d", until=str(END - 1), step="1h")
    times = [time // 10**9 for points in History(options, UTC, priming=True).pieces() for time in points.times]
    assert times == [*range(END - 1 - 3 * DAY, END - 1 - DAY, 3600), *range(END - DAY, END, STEP)]


def steps(request):
    """An API that has only query_range."""
    if not request["path"].endswith("/api/v1/query_range"):
        return 404, b"404 page not found"
    times = range(int(request["start"]), int(request["end"]) + 1, int(request["step"]))
    assert len(times) <= 11_000
    result = [{"metric": {"__name__": "up"}, "values": [[time, "1"] for time in times]}]
    return 200, {"status": "success", "data": {"resultType": "matrix", "result": result}, "warnings": ["partial"]}


def test_another_server_is_read_in_pieces_through_faults(cli, monkeypatch):
    monkeypatch.setattr(api, "MOST_BYTES", 100_000)

    def answer(request):
        status, body = steps(request)
        whole = gzip.compress(json.dumps(body).encode()) if status == 200 else b""
        faults = {8: (503, b"<h1>busy</h1>"), 4: (429, b"", {"Retry-After": 0}), 9: (200, b"{", {"Content-Length": 9})}
        faults[5] = 200, whole[:-20], {"Content-Encoding": "gzip"}
        return faults.get(len(requests), (200, whole, {"Content-Encoding": "gzip"}) if whole else (status, body))

    with stand_in(answer) as (url, requests):
        done = cli("detect", "--prometheus", f"{url}/mimir/", "--query", "up", *WEEKS)
    assert (done.status, requests[0]["path"]) == (0, "/mimir/api/v1/query")
    for words in ("answered 503: busy; trying again", "the server warns: partial", "prometheus: 30,241 rows"):
        assert words in told(done)


def test_the_login_comes_from_the_environment_and_is_never_shown(cli, monkeypatch):
    flags = ["--query", "up", "--since", "1d", "--step", "1m"]
    with stand_in(lambda request: (401, f"bad login {request['login']}".encode())) as (url, requests):
        monkeypatch.setenv("SHIFTLIGHT_PROMETHEUS", url.replace("//", "//ann:p%40ss@"))
        basic = cli("detect", *flags)
        monkeypatch.setenv("SHIFTLIGHT_PROMETHEUS_TOKEN", "t0ken\n")
        bearer = cli("detect", *flags)
    assert [request["login"] for request in requests] == [
        "Basic " + base64.b64encode(b"ann:p@ss").decode(),
        "Bearer t0ken",
    ]
    for done, scheme in ((basic, "Basic"), (bearer, "Bearer")):
        assert done.status == 1
        assert told(done).startswith(f"{url} answered 401: bad login {scheme} ***; put USER:PASSWORD@ in SHIFTLIGHT_")


def test_a_redirect_is_followed_without_the_login(cli):
    with (
        stand_in(lambda _: (200, b"<html>Sign in</html>")) as (other, seen),
        stand_in(lambda _: (302, b"", {"Location": other})) as (url, _),
    ):
        done = cli("detect", "--prometheus", url, "--prometheus-token", "t", "--query", "up", *WEEKS)
    assert {request["login"] for request in seen} == {None}
    assert (done.status, "answered 200: Sign in; expected Prometheus's API" in told(done)) == (1, True)


def test_a_server_that_stays_away_fails_the_run(cli):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = cli("detect", "--prometheus", f"127.0.0.1:{unheard.getsockname()[1]}", "--query", "up", *WEEKS)
    assert (done.status, told(done).count("no answer from")) == (1, 4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "give a FILE, or --prometheus"),
        (["a.csv", "--since", "1d"], "in place of files"),
        (["--query", "up"], "needs all of"),
        (["--prometheus", "ftp://a:secret@b", "--query", "up", "--since", "1d"], "not a URL"),
        (["--prometheus", "http://a.invalid", "--query", "up", "--since", "14"], "--since is '14'"),
        (["--prometheus", "http://a.invalid", "--query", "up", "--since", "1d", "--until", "noon"], "--until is"),
    ],
)
def test_wrong_flags_are_named(cli, flags, words):
    done = cli("detect", *flags)
    assert (done.status, words in told(done)) == (2, True)
