"""The deployment files, as far as they can be checked without a container engine."""

import json
import runpy

import kubernetes_validate
import pytest
import yaml

from shiftlight._cli import arguments, settings
from tests.deploy.programs import ROOT, program, run

DEPLOY = ROOT / "deploy"


def test_the_dockerfile_passes_its_linter():
    run(program("hadolint"), "--failure-threshold", "style", "Dockerfile")


def test_the_stack_is_pinned_stays_on_loopback_and_mounts_what_exists():
    services = json.loads(run(program("docker-compose"), "config", "--format", "json"))["services"]
    for name, service in services.items():
        assert "build" in service or service["image"].partition(":")[2].lstrip("v").count(".") == 2, name
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ())), name
        for volume in service.get("volumes", ()):
            assert volume["type"] == "volume" or (ROOT / volume["source"]).exists(), name
    for name in ("shiftlight", "notify", "producer"):
        assert_understood(services[name]["command"] or ["serve"], services[name]["environment"])


@pytest.mark.parametrize("folder", ["base", "autoscaling"])
def test_the_manifests_fit_the_kubernetes_schemas(folder):
    built = run(program("kustomize"), "build", DEPLOY / "kubernetes" / folder)
    resources = {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(built)}
    scaler = resources.pop(("ScaledObject", "shiftlight"), None)  # KEDA's own kind
    for resource in resources.values():
        kubernetes_validate.validate(resource, "1.33", strict=True)

    (settings,) = (resource["data"] for (kind, _), resource in resources.items() if kind == "ConfigMap")
    for name in ("shiftlight-notify", "shiftlight"):
        deployment = resources["Deployment", name]["spec"]
        (container,) = deployment["template"]["spec"]["containers"]
        variables = {each["name"]: "pod-1" for each in container.get("env", ()) if "SHIFTLIGHT" in each["name"]}
        assert_understood(container["args"], settings | variables)
        assert container["image"].startswith("registry.example.com/")
        assert deployment["template"]["metadata"]["labels"] == {"app.kubernetes.io/name": name}
        assert deployment["selector"]["matchLabels"] == {"app.kubernetes.io/name": name}
        assert resources["Service", name]["spec"]["selector"] == {"app.kubernetes.io/name": name}
    assert resources["PodDisruptionBudget", "shiftlight"]["spec"]["selector"] == deployment["selector"]
    assert (scaler is None) == ("replicas" in deployment) == (folder == "base")
    if scaler:
        trigger = scaler["spec"]["triggers"][0]["metadata"]
        assert trigger["bootstrapServers"] == settings["SHIFTLIGHT_BOOTSTRAP"]
        assert ".svc.cluster.local:" in trigger["bootstrapServers"]
        assert trigger["topic"] == settings["SHIFTLIGHT_INPUT_TOPIC"]
        assert trigger["consumerGroup"] == settings["SHIFTLIGHT_GROUP"]


def assert_understood(command, environment):
    """shiftlight knows every flag and every variable."""
    chosen = settings.load(vars(arguments.parse(command)), environment)
    assert len(chosen.values) == sum(map(bool, environment.values()))


def test_prometheus_and_alertmanager_accept_their_files():
    run(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    run(program("amtool"), "check-config", DEPLOY / "alertmanager/alertmanager.yml")


def test_the_alerts_fire_when_they_should():
    run(program("promtool"), "test", "rules", "tests/deploy/alert_cases.yml")


def test_every_alert_is_tested_and_in_the_manual():
    groups = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    cases = yaml.safe_load((ROOT / "tests/deploy/alert_cases.yml").read_text())["tests"]
    alerts = {rule["alert"] for group in groups for rule in group["rules"]}
    checks = [check for case in cases for check in case.get("alert_rule_test", ())]
    assert alerts == {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert [alert for alert in alerts if f"`{alert}`" not in (ROOT / "docs/metrics.md").read_text()] == []


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")  # the pinned Grafana provisions the first schema
def test_the_dashboard_follows_its_generator():
    generator = runpy.run_path(str(DEPLOY / "grafana/dashboard.py"))
    assert generator["PATH"].read_text() == generator["build"](), "run deploy/grafana/dashboard.py"
