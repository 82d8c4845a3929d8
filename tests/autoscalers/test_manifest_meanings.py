"""Each kind of metric, trigger and setting in a manifest means what it means to its own autoscaler."""

import pytest
import yaml

from aimd_lab import api
from aimd_lab.scenarios.manifests import read_manifest
from aimd_lab.scenarios.plan import resolve_scaling
from aimd_shared.errors import SettingError
from tests.scaling.fleets import changes, scenario
from tests.scaling.test_manifest_reading import hpa, scaled_object, service, source

SERVICE = {"slots": 4, "time": {"kind": "equal", "mean": 0.08}, "cpu": 0.003}
CPU_60 = source("Resource", name="cpu", target={"averageUtilization": 60})


@pytest.fixture
def given(tmp_path):
    def given(*documents, table=None, **more):
        (path := tmp_path / "m.yaml").write_text(yaml.safe_dump_all(documents))
        return scenario({"manifest": str(path), **(table or {})}, **more)

    return given


def read(unresolved):
    resolved, warnings = resolve_scaling(unresolved)
    return resolved.scaling.options, " ".join(warnings)


def container(name="app", request=None, limit=None, **more):
    return {"name": name, "resources": {"requests": {"cpu": request}, "limits": {"cpu": limit}}, **more}


def deployment(*containers, namespace=None, **pod):
    template = {"spec": {"containers": list(containers), **pod}}
    return {
        "kind": "Deployment",
        "metadata": {"name": "web", "namespace": namespace},
        "spec": {"template": template},
    }


def cpu_hpa(namespace=None, **spec):
    found = hpa(**{"scaleTargetRef": {"kind": "Deployment", "name": "web"}, **CPU_60, **spec})
    found["metadata"]["namespace"] = namespace
    return found


def config_map(name, **data):
    keys = {key.replace("_", "-"): value for key, value in data.items()}
    return {"kind": "ConfigMap", "metadata": {"name": name, "namespace": "knative-serving"}, "data": keys}


def external(name, each=5):
    return source("External", metric={"name": name}, target={"averageValue": each})


def query(text, threshold=240):
    return scaled_object(("prometheus", {"query": text, "threshold": str(threshold)}))


@pytest.mark.parametrize(("behavior", "expected"), [(None, [4, 8, 16, 32, 64, 68]), ({}, [5, 10])])
def test_with_no_behavior_it_goes_on_to_the_highest_recommendation(given, behavior, expected):
    advanced = {"horizontalPodAutoscalerConfig": {"behavior": behavior}}
    manifest = scaled_object(("aws-sqs-queue", {"queueLength": "5"}), minReplicaCount=1, advanced=advanced)
    workers = [{"alpha": 10, "beta": 0.5, "max_rate": 5, "count": 1}]
    table, steps = {"startup": 15, "scrape": 0}, [(0, 2), (60, 40), (70, 2)]
    run = api.simulate(given(manifest, table=table, steps=steps, duration=200, workers=workers))
    assert [count for _, count in changes(run)] == expected


@pytest.mark.parametrize(
    ("kind", "metadata", "metric", "is_direct"),
    [
        ("redis", {}, "waiting", True),
        ("redis-sentinel", {}, "waiting", True),
        ("redis-streams", {"consumerGroup": "g"}, "delivered", True),
        ("redis-cluster-streams", {"consumerGroup": "g", "pendingEntriesCount": "5"}, "delivered", True),
        ("redis-streams", {"consumerGroup": "g", "lagCount": "5"}, "waiting", True),
        ("redis-streams", {"streamLength": "5"}, "queue", True),
        ("rabbitmq", {"host": "amqps://h"}, "waiting", True),
        ("rabbitmq", {"hostFromEnv": "H", "protocol": "auto"}, "waiting", True),
        ("rabbitmq", {"host": "https://h"}, "queue", False),
        ("rabbitmq", {"protocol": "http", "excludeUnacknowledged": True}, "waiting", False),
        ("rabbitmq", {"mode": "DeliverGetRate", "value": "2"}, "throughput", False),
        ("aws-sqs-queue", {}, "queue", False),
        ("azure-queue", {"queueLengthStrategy": "visibleonly"}, "waiting", False),
        ("kafka", {}, "queue", True),
    ],
)
def test_what_a_broker_counts(given, kind, metadata, metric, is_direct):
    options, warnings = read(given(scaled_object((kind, metadata))))
    assert (options["metric"], options.get("scrape")) == (metric, 0 if is_direct else None)
    assert f"({metric})" in warnings and "Not modelled" not in warnings
    assert "scrape" not in read(given(scaled_object((kind, metadata)), table={"scrape": 30}))[0]


def test_a_list_does_not_count_what_its_consumers_have_prefetched(given):
    options = {"admission": "pull", "admission_options": {"prefetch": 10}}
    assert read(given(scaled_object(("redis", {})), **options))[0]["metric"] == "backlog"


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        (("redis-streams", {"consumerGroup": "g"}), []),
        (("rabbitmq", {"mode": "DeliverGetRate", "value": "8"}), [(15, 3), (30, 4), (45, 5), (60, 7)]),
    ],
)
def test_a_backlog_is_no_part_of_what_was_delivered(given, trigger, expected):
    overloaded = given(
        scaled_object(trigger, minReplicaCount=2), table={"scrape": 0}, steps=[(0, 90)], duration=61
    )
    assert changes(api.simulate(overloaded))[:4] == expected


def test_a_trigger_that_cannot_leave_zero_says_so(given):
    assert (
        "nothing scales up from zero"
        in read(given(scaled_object(("redis-streams", {"consumerGroup": "g"}))))[1]
    )


@pytest.mark.parametrize(
    "trigger",
    [
        ("rabbitmq", {"mode": "ExpectedQueueConsumptionTime", "value": "30"}),
        ("rabbitmq", {"mode": "PublishedToDeliveredRatio", "value": "1.2"}),
        ("gcp-pubsub", {"mode": "OldestUnackedMessageAge", "value": "30"}),
        ("gcp-pubsub", {"mode": "SomethingNew", "value": "30"}),
    ],
)
def test_a_mode_that_is_not_modelled_is_refused(given, trigger):
    with pytest.raises(SettingError, match=f"{trigger[1]['mode']}.*not modelled"):
        read(given(scaled_object(trigger)))


def test_kafka_has_at_most_one_replica_for_each_partition(given):
    kafka = scaled_object(("kafka", {"lagThreshold": "5"}), minReplicaCount=1)
    assert "options = { partitions = N }" in read(given(kafka))[1]
    run = api.simulate(given(kafka, table={"options": {"partitions": 6}}, steps=[(0, 80)]))
    assert changes(run) == [(15, 4), (30, 6)]
    assert "partitions = N" not in " ".join(run.warnings)
    assert read(given(scaled_object(("kafka", {"partitionLimitation": "1,2,10-20"}))))[0]["partitions"] == 13


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(rate(http_requests_total[5m]))", ("rps", 240, 300, None)),
        ("sum(increase(http_requests_total[1m]))", ("rps", 4, 60, None)),
        ("60 * sum(rate(http_requests_total[1m30s]))", ("rps", 4, 90, None)),
        ("round(sum(irate(istio_requests_total[1m])) / 2, 0.001) or vector(0)", ("rps", 480, None, None)),
        ('sum(rate(http_requests_total{namespace="gpu-serving",code!~"5.."}[1m]))', ("rps", 240, 60, None)),
        ("sum(rate(http_request_duration_seconds_count[1m]))", ("rps", 240, 60, None)),
        ("sum(rate(http_server_requests_seconds_count[1m]))", ("rps", 240, 60, None)),
        ("sum(rate(http_request_duration_seconds_sum[1m]))", ("concurrency", 240, 60, None)),
        ("sum(rate(jobs_processed_total[2m]))", ("throughput", 240, 120, None)),
        ("avg(sum by (pod) (rate(http_requests_total[1m])))", ("rps", 240, 60, True)),
        ("max(sum(rate(http_requests_total[1m])))", ("rps", 240, 60, None)),
        ('sum(rate(http_requests_total[1m])) / count(up{job="a"} == 1)', ("rps", 240, 60, True)),
        ("avg(vllm:num_requests_waiting)", ("waiting", 240, None, True)),
        ("sum(vllm:num_requests_waiting) + sum(vllm:num_requests_running)", ("queue", 240, None, None)),
        ("max(rabbitmq_queue_messages_ready)", ("waiting", 240, None, None)),
        ('sum(avg_over_time(jobs{state="pending"}[2m]))', ("waiting", 240, 120, None)),
        ("job:http_requests:rate5m", ("rps", 240, 300, None)),
    ],
)
def test_a_query_gives_its_window_and_unit(given, text, expected):
    options = read(given(query(text)))[0]
    assert tuple(map(options.get, ("metric", "target", "window", "mean"))) == expected


@pytest.mark.parametrize(
    "text",
    [
        "histogram_quantile(0.95, sum by (le) (rate(http_request_duration_seconds_bucket[5m])))",
        "rate(http_request_duration_seconds_sum[1m]) / rate(http_request_duration_seconds_count[1m])",
        'sum(rate(http_requests_total{status=~"5.."}[1m]))',
        "sum(rate(http_requests_total[1m] offset 1d))",
        "sum(rate(container_cpu_usage_seconds_total[1m]))",
        "sum(rate(http_response_bytes_total[1m]))",
        "sum(http_requests_total)",
        "count(http_requests_total)",
        "sum(queue_length) * -1",
    ],
)
def test_a_query_of_something_else_is_refused(given, text):
    with pytest.raises(SettingError, match="not modelled"):
        read(given(query(text)))


@pytest.mark.parametrize(
    "text",
    ["sum(widgets)", "sum(rate($name[1m]))", "(" * 4000 + "x" + ")" * 4000, "-" * 5000 + "x"],
    ids=range(4),
)
def test_a_query_that_could_be_anything_is_asked_about(given, text):
    with pytest.raises(SettingError, match=r"say what it measures with \[scaling\] options"):
        read(given(query(text)))
    assert read(given(query(text), table={"options": {"metric": "rps"}}))[0] == {
        "metric": "rps",
        "target": 240,
    }


def test_an_increase_a_minute_scales_as_its_rate_does(given):
    run = api.simulate(
        given(query("sum(increase(http_requests_total[1m]))"), steps=[(0, 20)], count=5, duration=400)
    )
    assert changes(run) == []


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("ApproximateNumberOfMessagesVisible", "waiting"),
        ("ApproximateNumberOfMessagesNotVisible", "delivered"),
        ("vllm:num_requests_waiting", "waiting"),
        ("rabbitmq_queue_messages_unacked", "delivered"),
        ("pubsub.googleapis.com|subscription|num_undelivered_messages", "queue"),
        ("kafka_consumergroup_lag", "queue"),
        ("gpu_worker_queue_length", "queue"),
        ("activeMessageCount", "queue"),
        ("http_requests_in_flight", "concurrency"),
        ("loadbalancing.googleapis.com|https|request_count", "rps"),
        ("queue_latency_seconds", None),
        ("ApproximateAgeOfOldestMessage", None),
        ("http_errors_per_second", None),
        ("bytes-per-second", None),
    ],
)
def test_what_a_name_tells(given, name, metric):
    options, warnings = read(given(hpa(metrics=external(name)["metrics"] + CPU_60["metrics"])))
    assert options.get("metrics", [{}])[0].get("metric") == metric
    assert ("options = { metric" if metric else "Not modelled") in warnings


def test_cloudwatch_counts_requests_in_a_period(given):
    metadata = {"metricName": "RequestCount", "targetMetricValue": "600", "metricStat": "Sum"}
    options = read(given(scaled_object(("aws-cloudwatch", metadata | {"metricStatPeriod": "60"}))))[0]
    assert options == {"metric": "rps", "target": 10, "window": 60}


def test_options_win_over_the_manifest_key_by_key(given):
    behavior = {"scaleDown": {"stabilizationWindowSeconds": 60, "selectPolicy": "Min"}}
    own = {"metric": "waiting", "period": 5, "behavior": {"scaleDown": {"stabilizationWindowSeconds": 0}}}
    options, warnings = read(
        given(hpa(**external("queue_length", 30), behavior=behavior), table={"options": own})
    )
    merged = {"scaleDown": {"stabilizationWindowSeconds": 0, "selectPolicy": "Min"}}
    assert options == {"metric": "waiting", "target": 30, "period": 5, "behavior": merged}
    assert "(waiting), with a target of 30" in warnings and "Only its name" not in warnings
    assert read(given(service({"target": "9"}), table={"options": {"window": 30}}))[0] == {
        "target": 9,
        "window": 30,
    }


def test_among_several_metrics_options_go_to_the_one_that_they_can_be_for(given):
    manifest = hpa(metrics=CPU_60["metrics"] + external("widgets")["metrics"])
    cpu, widgets = {"metric": "utilization", "target": 0.6}, {"metric": "rps", "target": 5}
    assert read(given(manifest, table={"options": {"metric": "rps"}}))[0] == {"metrics": [cpu, widgets]}
    assert read(given(manifest, table={"options": {"metrics": [widgets]}}))[0] == {"metrics": [widgets]}
    with pytest.raises(SettingError, match=r'options.metrics = \[\{metric = "utilization", target = 0.6\}'):
        read(given(manifest, table={"options": {"target": 1}}))


def test_a_target_can_be_traced_to_its_field(given):
    triggers = ("cpu", {"value": "70"}), ("prometheus", {"query": "increase(hits[2m])", "threshold": "240"})
    metrics = read_manifest(given(scaled_object(*triggers, minReplicaCount=1))).metrics
    assert [(each.target_field, each.options["target"] * each.factor) for each in metrics] == [
        ("spec.triggers[0].metadata.value", 70),
        ("spec.triggers[1].metadata.threshold", 240),
    ]


def with_service(given, *documents, **changes):
    unresolved = given(*documents, workers=[{"count": 1}], service=SERVICE | changes)
    resolved, warnings = resolve_scaling(unresolved)
    return resolved.scaling.options.get("request"), resolved.service.cores, " ".join(warnings)


SIDECAR = container("proxy", "500m", "500m", restartPolicy="Always")
LIMIT_RANGE = {"kind": "LimitRange", "spec": {"limits": [{"type": "Container", "default": {"cpu": "200m"}}]}}


@pytest.mark.parametrize(
    ("documents", "expected"),
    [
        ([deployment(container(request="150m", limit=2))], (0.15, 2)),
        ([deployment(container(request="250m"))], (0.25, None)),
        ([deployment(container(limit="500m"))], (0.5, 0.5)),
        ([deployment(container(limit="500m"), initContainers=[SIDECAR, container("once", 4)])], (1, 1)),
        ([deployment(container(), container("log"), resources={"requests": {"cpu": 3}})], (3, None)),
        ([deployment(container(limit=1), container("log")), LIMIT_RANGE], (1.2, 1.2)),
        ([deployment(container(limit=1), container("log"))], (0, 1)),
    ],
)
def test_a_service_gets_the_pods_cpu_request_and_limit(given, documents, expected):
    assert with_service(given, *documents, cpu_hpa())[:2] == expected


def test_a_service_uses_no_more_cores_than_it_can_or_may(given):
    documents = deployment(container(limit=2)), cpu_hpa()
    assert with_service(given, *documents, cores=4)[1] == 2
    _, cores, warnings = with_service(given, *documents, cores=1)
    assert cores == 1 and "leave service.cores out" in warnings


def test_with_no_cpu_limit_and_no_service_it_says_that_utilization_may_pass_100_percent(given):
    assert (
        "no CPU limit a real pod may pass 100%" in read(given(deployment(container(request=1)), cpu_hpa()))[1]
    )


def test_a_container_with_no_request_stops_scaling_on_cpu(given):
    pods = deployment(container(limit=1), container("log"))
    run = api.simulate(given(pods, cpu_hpa(), steps=[(0, 20)]))
    assert changes(run) == [] and "'log' has no CPU request" in " ".join(run.warnings)
    own_container = source(
        "ContainerResource", name="cpu", container="app", target={"averageUtilization": 60}
    )
    assert changes(api.simulate(given(pods, cpu_hpa(**own_container), steps=[(0, 20)])))[0] == (15, 4)


def test_an_autoscaler_takes_the_workload_of_its_own_namespace(given):
    staging, prod = (
        deployment(container(request=n, limit=1), namespace=s) for n, s in ((0.1, "staging"), (0.5, "prod"))
    )
    assert read(given(staging, prod, cpu_hpa("prod")))[0]["request"] == 0.5
    assert "not in the file" in read(given(staging, cpu_hpa("prod")))[1]
    both = staging, prod, cpu_hpa("staging"), cpu_hpa("prod")
    assert read(given(*both, table={"name": "staging/web"}))[0]["request"] == 0.1
    with pytest.raises(SettingError, match="pick one with name: 'staging/web', 'prod/web'"):
        read(given(*both))
    with pytest.raises(SettingError, match="give the autoscaler a namespace"):
        read(given(staging, prod, cpu_hpa()))


def percentage(value):
    return config_map("config-autoscaler", container_concurrency_target_percentage=value)


HPA_CLASS = {"class": "hpa.autoscaling.knative.dev"}
WINDOW = {"stabilizationWindowSeconds": 120}


@pytest.mark.parametrize(
    ("documents", "expected"),
    [
        ([service({}), percentage("1.0")], {"utilization": 1}),
        ([service({}), percentage("0.7")], {"utilization": 0.7}),
        ([service({"target-utilization-percentage": "1"})], {"utilization": 0.01}),
        ([service({"metric": "rps"}), percentage("100")], {"metric": "rps"}),
        ([service({}), config_map("config-defaults", container_concurrency="1")], {"target": 1}),
        ([service({}, containerConcurrency=0), config_map("config-defaults", container_concurrency="1")], {}),
        ([service({"target-burst-capacity": "0"})], {"zero_grace": 30}),
        ([service({"target-burst-capacity": "-1", "target": "500"})], {"target": 500}),
        ([service({"scale-to-zero-pod-retention-period": "10s"})], {"zero_grace": 10}),
        (
            [service(HPA_CLASS | {"metric": "rps", "target": "9", "window": "2m"})],
            {
                "metric": "rps",
                "target": 9,
                "type": "pods",
                "behavior": {"scaleUp": WINDOW, "scaleDown": WINDOW},
            },
        ),
    ],
)
def test_knatives_settings(given, documents, expected):
    options, warnings = read(given(*documents))
    assert options == expected and "Not modelled" not in warnings


def test_cloud_run_is_not_knative(given):
    manifest = service({}) | {"metadata": {"annotations": {"run.googleapis.com/ingress": "all"}}}
    assert "Cloud Run" in read(given(manifest))[1]


def cron(start="0 8 * * 1-5", end="10 8 * * 1-5", timezone="America/New_York", **spec):
    metadata = {"start": start, "end": end, "timezone": timezone, "desiredReplicas": "6"}
    return scaled_object(("cron", metadata), **spec)


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("2026-03-09 07:58", [(120, 4), (135, 6), (1005, 1)]),
        ("2026-03-09 11:58Z", [(120, 4), (135, 6), (1005, 1)]),
        ("2026-03-06 12:58Z", [(120, 4), (135, 6), (1005, 1)]),
        ("2026-03-08 07:58", []),
    ],
    ids=["local", "summer time", "winter time", "sunday"],
)
def test_cron_keeps_its_replicas_in_its_time_zone(given, date, expected):
    table = {"options": {"date": date}}
    assert (
        changes(
            api.simulate(
                given(cron(minReplicaCount=1), table=table, steps=[(0, 0.2)], duration=1100, count=1)
            )
        )
        == expected
    )


def test_cron_wakes_from_zero_and_returns_after_the_cooldown(given):
    run = api.simulate(
        given(
            cron("2 0 * * *", "5 0 * * *", cooldownPeriod=60),
            steps=[(0, 0), (200, 1), (210, 0)],
            duration=400,
        )
    )
    assert changes(run) == [(5, 0), (120, 1), (135, 4), (150, 6), (330, 0)]
    assert "Monday at 00:00" in " ".join(run.warnings)


def test_cron_follows_the_dates_of_a_trace(given, tmp_path):
    rows = "".join(f"2026-03-09T{minute // 60:02}:{minute % 60:02}:00Z\n" for minute in range(716, 726))
    (trace := tmp_path / "t.csv").write_text(f"time\n{rows}")
    load = {"kind": "trace", "path": str(trace), "speed": 2}
    run = api.simulate(given(cron(minReplicaCount=1), load=load, duration=200, count=1))
    assert changes(run) == [(120, 4), (135, 6)]


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (cron(start="8am"), "'8am' is not a time"),
        (cron(end="61 8 * * *"), "is not a time"),
        (cron(timezone="../Mars"), "unknown time zone"),
        (cron(timezone=None), "timezone is missing"),
    ],
)
def test_a_bad_cron_is_named(given, manifest, message):
    with pytest.raises(SettingError, match=message):
        read(given(manifest))


@pytest.mark.parametrize(
    ("steps", "metadata", "spec", "zero_at"),
    [
        ([(0, 0), (350, 1)], {}, {}, 5),
        ([(0, 0), (350, 1)], {}, {"initialCooldownPeriod": 100}, 120),
        ([(0, 1)], {"activationListLength": "50"}, {}, 30),
        ([(0, 1), (20, 0)], {}, {}, 300),
    ],
)
def test_keda_has_no_cooldown_for_a_workload_that_was_never_active(given, steps, metadata, spec, zero_at):
    run = api.simulate(given(scaled_object(("redis", metadata), **spec), steps=steps, duration=360, count=1))
    assert changes(run)[0] == (zero_at, 0)
