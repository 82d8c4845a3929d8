"""Random manifests and loads. The controller and the simulator are given the same ones."""

from dataclasses import dataclass
from math import ceil
from random import Random
from typing import Any

CAPACITY = 5.0
"""The requests a second that one pod serves, when it uses its whole CPU limit of one core."""
_KINDS = ("cpu", "rps", "cpu", "queue", "cpu cores", "pods", "cpu and queue", "cpu")
_SCRAPES_S = (0, 15, 15, 0, 30, 15, 60)


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    metrics: list[dict[str, Any]]
    behavior: dict[str, Any] | None
    request: float
    bounds: tuple[int, int]
    count: int
    steps: list[list[float]]
    duration_s: int
    startup_s: int
    scrape_s: int
    phase_s: float
    warmup_s: int
    warmup_cores: float

    def manifest(self) -> list[dict[str, Any]]:
        resources = {"requests": {"cpu": str(self.request)}, "limits": {"cpu": "1"}}
        pod = {"containers": [{"name": "api", "image": "none", "resources": resources}]}
        labels = {"app": "api"}
        deployment = {
            "replicas": self.count,
            "selector": {"matchLabels": labels},
            "template": {"metadata": {"labels": labels}, "spec": pod},
        }
        hpa = {
            "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "api"},
            "minReplicas": self.bounds[0],
            "maxReplicas": self.bounds[1],
            "metrics": self.metrics,
            "behavior": self.behavior,
        }
        named = {"metadata": {"name": "api"}}
        return [
            {"apiVersion": "apps/v1", "kind": "Deployment", **named, "spec": deployment},
            {"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler", **named, "spec": hpa},
        ]

    def scenario(self, manifest_path: str, seed: int) -> dict[str, Any]:
        scaling = {
            "manifest": manifest_path,
            "startup": self.startup_s,
            "scrape": self.scrape_s,
            "warmup": {"seconds": self.warmup_s, "cpu": self.warmup_cores},
            "options": {"phase": self.phase_s},
        }
        return {
            "duration": self.duration_s,
            "seed": seed,
            "load": {"kind": "steps", "steps": self.steps},
            "workers": [{"alpha": 10, "beta": 0.5, "max_rate": CAPACITY, "count": self.count}],
            "scaling": scaling,
        }


def random_case(seed: int, number: int, duration_s: int) -> Case:
    random = Random(f"{seed} {number}")
    kind, scrape_s = _KINDS[number % len(_KINDS)], _SCRAPES_S[number % len(_SCRAPES_S)]
    share, request = random.uniform(0.45, 0.8), random.choice((0.25, 0.5, 1.0))
    times = sorted(random.sample(range(40, duration_s * 3 // 4), random.randint(2, 4)))
    steps = [[0, round(random.uniform(8, 20), 1)], *([at, round(random.uniform(4, 50), 1)] for at in times)]
    fewest, most = random.randint(1, 3), random.randint(14, 30)
    warms_up = "cpu" in kind and random.random() < 0.3
    return Case(
        name=f"case-{number}",
        kind=kind,
        metrics=_metrics(kind, share, request, random),
        behavior=_behavior(random),
        request=request,
        bounds=(fewest, most),
        count=max(ceil(steps[0][1] / CAPACITY / share), fewest),
        steps=steps,
        duration_s=duration_s,
        startup_s=random.randint(3, 70),
        scrape_s=scrape_s,
        phase_s=round(random.uniform(0, scrape_s), 1),
        warmup_s=random.randint(20, 90) if warms_up else 0,
        warmup_cores=round(random.uniform(0.2, 0.6), 2) if warms_up else 0.0,
    )


def _metrics(kind: str, share: float, request: float, random: Random) -> list[dict[str, Any]]:
    """Their targets keep a pod busy for `share` of its time."""

    def each(value: float) -> dict[str, str]:
        return {"type": "AverageValue", "averageValue": f"{round(1000 * value)}m"}

    def custom(source: str, name: str, value: float) -> dict[str, Any]:
        return {"type": source, source.lower(): {"metric": {"name": name}, "target": each(value)}}

    percent = {"type": "Utilization", "averageUtilization": round(100 * share / request)}
    by_kind = {
        "cpu": {"type": "Resource", "resource": {"name": "cpu", "target": percent}},
        "cpu cores": {"type": "Resource", "resource": {"name": "cpu", "target": each(round(share, 2))}},
        "rps": custom("External", "requests_per_second", share * CAPACITY),
        "queue": custom("External", "queue_length", random.randint(10, 60)),
        "pods": custom("Pods", "requests_per_second", share * CAPACITY),
    }
    return [by_kind[each_kind] for each_kind in kind.split(" and ")]


def _behavior(random: Random) -> dict[str, Any] | None:
    def rules(windows_s: tuple[int, ...]) -> dict[str, Any]:
        limits = [
            {"type": kind, "value": random.choice(values), "periodSeconds": random.choice((15, 30, 60, 100))}
            for kind, values in (("Pods", (1, 2, 4, 8)), ("Percent", (10, 25, 50, 100)))
        ]
        return {
            "stabilizationWindowSeconds": random.choice(windows_s),
            "selectPolicy": random.choice(("Max", "Max", "Min")),
            "policies": random.sample(limits, random.randint(1, 2)),
        }

    up, down = {"scaleUp": rules((0, 0, 30, 60))}, {"scaleDown": rules((0, 30, 60, 120, 300))}
    return random.choice((None, None, {}, up, down, up | down))
