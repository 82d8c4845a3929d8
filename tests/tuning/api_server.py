"""Has a real API server judge the manifests that come back. The cluster's tests call it, and share theirs."""

import json

import pytest

from aimd_lab import api
from aimd_lab.scenarios.manifests import read_manifest
from tests.harness import ROOT
from tests.tuning.manifests import HPA_CASES, WINDOW, before, edited, scenario_with


def check_accepted_by(cluster, folder):
    given, tuned, stored = (folder / name for name in ("given.yaml", "tuned.yaml", "stored.json"))

    def as_stored(text):
        """Checked and given its defaults as for `kubectl apply`, but not kept."""
        flags = ("--dry-run=server", "--validate=strict", "--namespace=default", "--output=json")
        return cluster.kubectl("apply", "--filename=-", *flags, stdin=text)

    def settings(path):
        scaling = read_manifest(scenario_with(path)).scenario
        options = scaling.scaling.options
        window = options.get("behavior", {}).get("scaleDown", {}).get("stabilizationWindowSeconds")
        return scaling.scaling_spec().min, scaling.scaling_policy().metrics, window

    def check():
        stored.write_text(as_stored(tuned.read_text()))
        assert settings(stored) == settings(tuned) != settings(given), json.loads(stored.read_text())

    for marked, setting in HPA_CASES.values():
        given.write_text(before(marked))
        tuned.write_bytes(edited(given, setting).as_bytes())
        check()

    tuned.unlink()
    given.write_text((ROOT / "examples/manifests/hpa.yaml").read_text())
    api.tune(scenario_with(given), latency=30, vary={WINDOW: [0, 15]}, out=tuned, jobs=1, progress=False)
    check()

    with pytest.raises(RuntimeError, match="maxReplicas"):
        as_stored(tuned.read_text().replace("maxReplicas: 20", "maxReplicas: 0"))
