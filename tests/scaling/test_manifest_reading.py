"""Manifests as people keep them."""

import json

import pytest
import yaml

from aimd_lab import api
from aimd_lab.scenarios.plan import resolve_scaling
from aimd_shared.errors import SettingError
from tests.harness import ROOT
from tests.scaling.fleets import scenario

EXAMPLES = ROOT / "examples"
HPA = (EXAMPLES / "manifests/hpa.yaml").read_text()
DEPLOYMENT, AUTOSCALER = yaml.safe_load_all(HPA)
BEHAVIOR = AUTOSCALER["spec"]["behavior"]


@pytest.fixture
def read(tmp_path):
    def read(content, **more):
        path = tmp_path / "m.yaml"
        text = content if isinstance(content, str | bytes) else yaml.safe_dump_all(content)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        resolved, warnings = resolve_scaling(scenario({"manifest": str(path), **more}).with_changes(seed=2))
        return resolved, resolved.scaling.options, " ".join(warnings)

    return read


def hpa(version="v2", **spec):
    kind = {"apiVersion": f"autoscaling/{version}", "kind": "HorizontalPodAutoscaler"}
    return kind | {"metadata": {"name": "web"}, "spec": {"maxReplicas": 9, **spec}}


def scaled_object(*triggers, **spec):
    kind = {"apiVersion": "keda.sh/v1alpha1", "kind": "ScaledObject", "metadata": {"name": "jobs"}}
    return kind | {"spec": {"triggers": [{"type": t, "metadata": m} for t, m in triggers], **spec}}


def service(annotations, **pod):
    named = {f"autoscaling.knative.dev/{key}": value for key, value in annotations.items()}
    template = {"metadata": {"annotations": named}, "spec": {"containers": [{"image": "a"}], **pod}}
    return {"apiVersion": "serving.knative.dev/v1", "kind": "Service", "spec": {"template": template}}


FROM_KUBECTL = AUTOSCALER | {
    "metadata": {
        "name": "api",
        "uid": "1",
        "annotations": {"kubectl.kubernetes.io/last-applied-configuration": "{}"},
    },
    "status": {"currentReplicas": 7},
}


@pytest.mark.parametrize(
    "content",
    [
        HPA,
        HPA.replace("\n", "\r\n").encode("utf-16"),
        f"\ufeff```yaml\n---\n# café\n{HPA}---\n```\n",
        [{"apiVersion": "v1", "kind": "Service", "metadata": {"name": "api"}}, AUTOSCALER, DEPLOYMENT],
        [{"apiVersion": "v1", "kind": "List", "items": [DEPLOYMENT, FROM_KUBECTL]}],
        json.dumps({"kind": "List", "items": [DEPLOYMENT, FROM_KUBECTL]}, indent="\t"),
        json.dumps(DEPLOYMENT) + "\n" + json.dumps(AUTOSCALER),
    ],
    ids=["plain", "utf-16", "pasted", "with a service", "kubectl", "json", "json lines"],
)
def test_every_way_of_keeping_an_hpa_reads_alike(read, content):
    resolved, options, warnings = read(content, startup=7)
    scaling = resolved.scaling
    assert (scaling.policy, scaling.min, scaling.max, scaling.startup) == ("hpa", 2, 20, 7)
    assert options == {"metric": "utilization", "target": 0.9, "request": 0.5, "behavior": BEHAVIOR}
    assert (resolved.admission, resolved.allocation) == ("shortest-queue", "static")
    assert "Not modelled" not in warnings


def source(kind, **fields):
    return {"metrics": [{"type": kind, kind[0].lower() + kind[1:]: fields}]}


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (hpa(), ("utilization", 0.8, None)),
        (hpa("v1", targetCPUUtilizationPercentage=50), ("utilization", 0.5, None)),
        (
            hpa("v2beta1", **source("Resource", name="cpu", targetAverageUtilization=60)),
            ("utilization", 0.6, None),
        ),
        (hpa(**source("Resource", name="cpu", target={"averageValue": "500m"})), ("utilization", 0.5, None)),
        (
            hpa(**source("Pods", metric={"name": "http_requests"}, target={"averageValue": "7500m"})),
            ("rps", 7.5, "pods"),
        ),
        (
            hpa(**source("Object", metric={"name": "requests-per-second"}, target={"value": "2k"})),
            ("rps", 2000, "value"),
        ),
        (
            hpa(**source("External", metric={"name": "queue_messages_ready"}, target={"averageValue": 30})),
            ("waiting", 30, None),
        ),
        (
            scaled_object(("rabbitmq", {"mode": "MessageRate", "value": "2.5", "host": "h"})),
            ("rps", 2.5, None),
        ),
        (scaled_object(("kafka", {"topic": "t", "consumerGroup": "g"})), ("queue", 10, None)),
        (
            scaled_object(("aws-sqs-queue", {"queueLength": "3", "scaleOnInFlight": "false"})),
            ("waiting", 3, None),
        ),
        (
            scaled_object(("prometheus", {"query": "sum(rate(http_total[2m]))", "threshold": "8"})),
            ("rps", 8, None),
        ),
    ],
)
def test_each_kind_of_metric(read, document, expected):
    _, options, warnings = read([document])
    assert (options["metric"], options["target"], options.get("type")) == expected
    assert "Not modelled" not in warnings


def test_an_hpa_read_back_as_v1_keeps_its_behavior(read):
    document = hpa("v1", targetCPUUtilizationPercentage=50)
    stored = {"ScaleDown": {"StabilizationWindowSeconds": 60, "Policies": None}}
    document["metadata"]["annotations"] = {"autoscaling.alpha.kubernetes.io/behavior": json.dumps(stored)}
    assert read([document])[1]["behavior"] == {"scaleDown": {"stabilizationWindowSeconds": 60}}


def test_a_scaled_object_wins_over_the_hpa_that_keda_made_of_it(read):
    made = hpa()
    made["metadata"]["ownerReferences"] = [{"kind": "ScaledObject", "name": "jobs"}]
    trigger = ("redis", {"listLength": "4", "activationListLength": "9", "listName": "jobs"})
    resolved, options, warnings = read(
        [made, scaled_object(trigger, minReplicaCount=2, idleReplicaCount=0, cooldownPeriod=60)]
    )
    trigger = {"metric": "waiting", "target": 4, "activation": 9, "scrape": 0}
    assert options == trigger | {"cooldown": 60, "active_min": 2}
    assert (resolved.scaling.min, resolved.admission) == (0, "pull")
    assert "Not modelled" not in warnings


def test_a_knative_service_in_either_spelling_over_the_clusters_settings(read):
    annotations = {
        "minScale": "1",
        "max-scale": "7",
        "target": "20",
        "window": "1m30s",
        "panicWindowPercentage": "20",
    }
    data = {
        "stable-window": "10s",
        "max-scale-down-rate": "4",
        "container-concurrency-target-percentage": "80",
    }
    config = {"kind": "ConfigMap", "metadata": {"name": "config-autoscaler"}, "data": data}
    resolved, options, warnings = read([service(annotations, containerConcurrency=8), config])
    assert options == {"target": 8, "utilization": 0.8, "window": 90, "panic_window": 18, "max_down_rate": 4}
    assert (resolved.scaling.policy, resolved.scaling.min, resolved.scaling.max) == ("kpa", 1, 7)
    assert (resolved.admission, resolved.admission_options) == ("pull", {"prefetch": 8})
    assert "aims for 80% of 8" in warnings and "Not modelled" not in warnings
    as_hpa, options, _ = read(
        [service({"class": "hpa.autoscaling.knative.dev", "metric": "cpu", "target": "60"})]
    )
    assert (as_hpa.scaling.policy, options["target"]) == ("hpa", 0.6)


@pytest.mark.parametrize(
    ("document", "named"),
    [
        (
            hpa(behavior={"scaleUp": {"stabilisationWindowSeconds": 5}}),
            "spec.behavior.scaleUp.stabilisationWindowSeconds",
        ),
        (
            hpa(
                metrics=AUTOSCALER["spec"]["metrics"]
                + source("Resource", name="memory", target={"averageValue": "1Gi"})["metrics"]
            ),
            "spec.metrics[1] (memory)",
        ),
        (
            scaled_object(("redis", {}), ("memory", {"value": "60"}), fallback={"replicas": 3}),
            "spec.triggers[1] (memory), spec.fallback.",
        ),
        (scaled_object(("kafka", {"allowIdleConsumers": "true"})), "metadata.allowIdleConsumers"),
        (
            service({"initial-scale": "3"}, timeoutSeconds=5),
            "initial-scale, spec.template.spec.timeoutSeconds",
        ),
    ],
)
def test_a_field_that_is_not_modelled_is_named(read, document, named):
    assert named in read([document])[2]


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([DEPLOYMENT], "no HorizontalPodAutoscaler, ScaledObject or Knative Service, only Deployment"),
        ([AUTOSCALER, hpa()], "pick one with name: 'api', 'web'"),
        (HPA.replace("---\n", ""), "put a line of --- between documents"),
        (HPA.replace("20", "{{ .Values.max }}", 1), "helm template"),
        (HPA.replace("  minReplicas", "\tminReplicas"), "line 28.*not tabs"),
        ([hpa(maxReplicas="many")], "spec.maxReplicas must be a number"),
        ([hpa(maxReplicas=None)], "spec.maxReplicas is missing"),
        ([hpa(minReplicas=10)], "min must be at most max"),
        ([hpa(metrics={"type": "Resource"})], "spec.metrics must be a list"),
        (
            [hpa(**source("Resource", name="memory", target={"averageUtilization": 5}))],
            r"only on .*\(memory\)",
        ),
        ([service({"window": "60"})], "a duration such as 60s"),
        (BOMB, "aliases stand for more than"),
        ("[" * 5000, "nested too deeply"),
        (b" " * 2**22, "at most 2 MiB"),
    ],
    ids=range(14),
)
def test_a_manifest_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(SettingError, match=f"m.yaml: .*{message}"):
        read(content)


def test_a_workload_that_is_not_in_the_file_is_missed_aloud(read):
    _, options, warnings = read(HPA.replace("name: api", "name: other", 1))
    assert "request" not in options
    assert "add its Deployment" in warnings


def test_name_picks_one_of_several(read):
    assert read([AUTOSCALER, hpa()], name="web")[0].scaling.max == 9


def test_a_stored_run_keeps_the_warnings_and_reopens_without_the_manifest(tmp_path):
    (tmp_path / "manifests").mkdir()
    manifest = tmp_path / "manifests/scaled-object.yaml"
    manifest.write_text(
        (EXAMPLES / "manifests/scaled-object.yaml").read_text() + "  fallback: {replicas: 1}\n"
    )
    (tmp_path / "s.toml").write_text((EXAMPLES / "autoscale-manifest.toml").read_text())
    run = api.simulate(api.load_scenario(tmp_path / "s.toml").with_changes(duration=50))
    api.save_run(run, tmp_path / "run")
    manifest.unlink()
    reopened = api.load_run(tmp_path / "run")
    assert "spec.fallback" in reopened.warnings[0]
    assert list(api.simulate(reopened.scenario).replicas.reason) == list(run.replicas.reason)
