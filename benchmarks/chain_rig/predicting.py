"""Predicts the runs from the profile, the manifest and a pod's start-up time."""

import json
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np
import tomlkit

from aimd_lab import api
from chain_rig import experiment

_TIMELINES = 20


def predict(folder: Path) -> None:
    """Writes scenario.toml, which `aimd simulate` takes too, and prediction.json."""
    written = tomlkit.parse((folder / "service.toml").read_text())
    written["duration"] = experiment.DURATION_S
    written["load"] = {"kind": "steps", "steps": experiment.load_steps(folder), "spacing": "random"}
    written["workers"][0]["count"] = experiment.FIRST_REPLICAS
    startup_s = float(np.median(json.loads((folder / "startups.json").read_text())))
    written["scaling"] = {"manifest": "manifest.yaml", "startup": round(startup_s, 1)}
    (folder / "scenario.toml").write_text(tomlkit.dumps(written))

    scenario = api.load_scenario(folder / "scenario.toml")
    figures = asdict(api.analyse(api.simulate(scenario)).prediction)
    # With no `fit`, a simulation is one run of the likeliest fit.
    likeliest = scenario.service.model_dump(exclude={"fit"})
    runs = (api.simulate(scenario.with_changes(service=likeliest, seed=seed)) for seed in range(_TIMELINES))
    prediction = {"figures": figures, "timelines": list(map(_timeline, runs)), "written_at": time.time()}
    (folder / "prediction.json").write_text(json.dumps(prediction))


def _timeline(run: api.Run) -> dict[str, list[float]]:
    return {
        "changed_at": run.replicas.time.tolist(),
        "replicas": run.replicas.wanted.tolist(),
        "due": run.requests.scheduled.round(3).tolist(),
        "answered": run.requests.finished.round(3).tolist(),
    }
