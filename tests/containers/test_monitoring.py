"""Prometheus's and Grafana's files, and the services' metrics. None of it needs an engine."""

import configparser
import json
import re
import subprocess
import sys

import httpx
import pytest
import yaml

from aimd_lab.drivers.local.embedded_store import free_port
from tests.containers.checks import marks, panels, promtool
from tests.harness import ROOT, eventually


def read_yaml(path):
    return yaml.safe_load((ROOT / path).read_text())


@pytest.mark.prometheus
def test_the_configuration_and_rules_are_valid():
    assert "SUCCESS" in promtool("check", "config", "prometheus.yml")


@pytest.mark.prometheus
def test_the_rules_pass_their_unit_tests():
    assert "SUCCESS" in promtool("test", "rules", "rules_test.yml")


@pytest.mark.prometheus
def test_metrics_follow_the_conventions_and_are_documented(testbed):
    worker_port, load_port = free_port(), free_port()
    testbed.dispatcher()
    testbed.worker("a", metrics_port=worker_port, cpu_cost=0.001)
    testbed.service("load", {"url": testbed.url, "rate": 50, "duration": 60, "metrics_port": load_port})
    eventually(lambda: testbed.workers().get("a", {}).get("w_bound"))
    testbed.client.request("PUT", "/scaling", {"wanted": 1, "ready": 1})
    names = set()
    for url in (testbed.url, f"http://127.0.0.1:{worker_port}", f"http://127.0.0.1:{load_port}"):
        text = httpx.get(f"{url}/metrics").text
        promtool("check", "metrics", stdin=text)
        names |= set(re.findall(r"^# TYPE (aimd_\w+)", text, re.MULTILINE))
    documented = set(re.findall(r"`(aimd_\w+)`", (ROOT / "docs/metrics.md").read_text()))
    assert names == {name for name in documented if not name.startswith("aimd_actuator_")}


def test_the_dashboards_json_is_current():
    generated = subprocess.check_output([sys.executable, ROOT / "grafana/dashboard.py"], text=True)
    assert generated == (ROOT / "grafana/aimd.json").read_text(), "run `make dashboard`"


def test_measured_against_predicted_latency_is_on_top():
    first = min(panels(cpu_mode=False), key=lambda panel: (panel["gridPos"]["y"], panel["gridPos"]["x"]))
    target, beside = first["targets"]
    series = re.findall(r"source:(\w+):mean30s", target["expr"])
    assert series == ["aimd_ledger_latency_seconds", "aimd_latency_seconds"]
    assert "aimd_request_sojourn_seconds" in beside["expr"]


def test_every_panel_uses_the_provisioned_data_source():
    (source,) = read_yaml("grafana/datasource.yml")["datasources"]
    every = panels(cpu_mode=False) + panels(cpu_mode=True)
    used = {part["datasource"]["uid"] for panel in every for part in (panel, *panel["targets"])}
    assert used | {mark["datasource"]["uid"] for mark in marks()} == {source["uid"]}
    assert len({panel["id"] for panel in every}) == len(every)
    scrape_interval = read_yaml("prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scrape_interval


def test_grafana_finds_the_dashboard_where_compose_mounts_it_and_allows_its_refresh():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "grafana/grafana.ini")
    volumes = [
        volume.split(":") for volume in read_yaml("docker-compose.yml")["services"]["settings"]["volumes"]
    ]
    mounts = {v[1].replace("/from/", "/etc/"): ROOT / v[0] for v in volumes if v[1].startswith("/from/")}
    assert all(source.is_file() for source in mounts.values())
    home = settings["dashboards"]["default_home_dashboard_path"]
    (provider,) = read_yaml("grafana/provider.yml")["providers"]
    assert home.rpartition("/")[0] == provider["options"]["path"]
    assert json.loads(mounts[home].read_text())["refresh"] == settings["dashboards"]["min_refresh_interval"]
    assert dict(settings["auth.anonymous"]) == {"enabled": "true", "org_role": "Viewer"}
    assert settings["plugins"].getboolean("preinstall_disabled")


def test_selinux_may_relabel_every_file_that_compose_mounts():
    services = [s for path in ROOT.glob("docker-compose*.yml") for s in read_yaml(path)["services"].values()]
    mounts = [volume for service in services for volume in service.get("volumes", ()) if volume[0] == "."]
    assert {mount.rpartition(":")[2] for mount in mounts} == {"ro,z"}
