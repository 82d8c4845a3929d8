"""A Knative Service, with the cluster's config-autoscaler if the file has it."""

import re
from typing import Any

from aimd_lab.scenarios.manifests.fields import Fields, given
from aimd_lab.scenarios.manifests.metrics import ManifestFile
from aimd_shared.errors import SettingError
from aimd_shared.scenario.scaling import MAX_REPLICAS

_PREFIX = "autoscaling.knative.dev/"


def read_service(root: Fields, file: ManifestFile) -> dict[str, Any]:
    template = root if root.text("kind") == "Revision" else root.table("spec", "template")
    own, pod = template.table("metadata", "annotations"), template.table("spec")
    own.skip(f"(?!{re.escape(_PREFIX)}).*")
    template.table("metadata").skip()
    containers = pod.tables("containers")
    concurrency = pod.whole("containerConcurrency")
    config = file.find(["ConfigMap"], "config-autoscaler") or Fields({})
    cluster = config.table("data")
    cluster.skip("_example")

    def read(kind: str, annotation: str, key: str = "") -> Any:
        """The annotation, in either spelling, or else the cluster's key."""
        camel = re.sub("-(.)", lambda dash: dash[1].upper(), annotation)
        names, fallback = (_PREFIX + annotation, _PREFIX + camel), key or annotation
        cluster.text(fallback)
        return getattr(own, kind)(*names) if own.text(*names) else getattr(cluster, kind)(fallback)

    least, most = read("whole", "min-scale") or 0, read("whole", "max-scale") or MAX_REPLICAS
    metric = own.text(_PREFIX + "metric")
    if read("text", "class", "pod-autoscaler-class").startswith("hpa."):
        if metric not in ("", "cpu"):
            raise SettingError(f"it scales only on {metric}, which is not modelled")
        options = file.cpu(containers, percent=own.positive(_PREFIX + "target", default=80))
        options |= given(down_window=own.duration(_PREFIX + "window"))
        found = {"policy": "hpa", "min": max(least, 1), "max": most, "options": options}
    else:
        is_rate = metric == "rps"
        target = own.quantity(_PREFIX + "target")
        if concurrency and not is_rate:
            target = min(target or concurrency, concurrency)
        defaults = [
            cluster.quantity(f"{kind}-target-default")
            for kind in ("container-concurrency", "requests-per-second")
        ]
        window_s = read("duration", "window", "stable-window")
        share = read("quantity", "target-utilization-percentage", "container-concurrency-target-percentage")
        panic_share, panic_threshold = (
            read("quantity", f"panic-{what}-percentage") for what in ("window", "threshold")
        )
        grace_s = cluster.duration("scale-to-zero-grace-period")
        if retention_s := read("duration", "scale-to-zero-pod-retention-period"):
            grace_s = max(grace_s or 30.0, retention_s)
        options = given(
            metric=metric or None,
            target=defaults[is_rate] if target is None else target,
            # The cluster's setting was once a fraction, and may still be.
            utilization=share and (share if share < 1 else share / 100),
            window=window_s,
            panic_window=panic_share and (window_s or 60) * panic_share / 100,
            panic_threshold=panic_threshold and panic_threshold / 100,
            max_up_rate=cluster.quantity("max-scale-up-rate"),
            max_down_rate=cluster.quantity("max-scale-down-rate"),
            down_delay=read("duration", "scale-down-delay"),
            zero_grace=grace_s,
            active_min=own.whole(_PREFIX + "activation-scale"),
        )
        least = max(least, cluster.text("enable-scale-to-zero") == "false")
        found = {"policy": "kpa", "min": int(least), "max": most, "options": options}
    for container in containers:
        container.drop()
    pod.skip("(?!.*[tT]imeoutSeconds).*")
    for route in (routes := root.table("spec").tables("traffic")):
        route.drop()
    file.left_out += ["spec.traffic"] * (len(routes) > 1)
    file.left_out += cluster.unread()
    # Requests beyond containerConcurrency wait at Knative's activator, which acts as one shared queue.
    return found | given(prefetch=concurrency or None)
