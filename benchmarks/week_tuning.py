"""Tunes an HPA on one week of real traffic, and then sets it beside an HPA at 60% on the next week.

    python benchmarks/week_tuning.py TRACES [--weeks 1,3] [--keep FOLDER]

TRACES is a folder with worldcup98_per_minute.csv. The trace has eleven whole weeks from Monday to Sunday,
numbered from 0. The five pairs are the last ten, in order, and the search was developed on none of them.
Each week is brought to a mean of 200 requests a second. A pair that has finished is not run again.

It exits with 1 if a tuning took five minutes or more. No other result is a failure.
"""

import argparse
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from bounds import print_markdown

from aimd_lab import api
from aimd_lab.experiments.running.machine import usable_cores
from aimd_lab.experiments.running.shipping import our_code
from aimd_lab.runs.long_run import LongRun

TRACE = "worldcup98_per_minute.csv"
CREDIT = (
    "The trace is the 1998 World Cup web site's logs (Arlitt and Jin), counted by "
    "nimamahmoudi/worldcup98-dataset, MIT."
)
FIRST_MONDAY = date(1998, 5, 4)
FIRST_MONDAY_S = 268_200
"""After the trace's first row, which is at 21:30 on 30 April."""
WEEK_S = 7 * 86_400
TUNED_WEEKS = "1,3,5,7,9"
LIMIT_S = 300
TARGET_S = 1.0
OUTSIDE = 0.01
MISSED = 3

SCENARIO = """\
[load]
kind = "trace"
path = {trace}
window = [{start}, {end}]
rate = 200

[scaling]
manifest = "{manifest}"
startup = 60
price = 0.05

[[workers]]
count = 10

[service]
slots = 4
time = {{ kind = "lognormal", mean = 0.08, sigma = 0.6 }}
cpu = 0.003
"""
FIT = "fit = { requests = 5000, mean_error = 0.02, highest_rate = 45 }\n"
MANIFEST = """\
apiVersion: apps/v1
kind: Deployment
metadata: {name: web}
spec:
  template:
    spec:
      containers:
        - name: web
          resources: {requests: {cpu: 150m}, limits: {cpu: "1"}}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: web}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: web}
  minReplicas: 2
  maxReplicas: 200
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
"""


def aimd(folder: Path, *words: object) -> subprocess.CompletedProcess[str]:
    """Its progress and any error pass through to standard error."""
    command = [sys.executable, "-m", "aimd_lab", *map(str, words), "--json"]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True)


def scenario_text(trace: Path, week: int, manifest: str) -> str:
    start = FIRST_MONDAY_S + week * WEEK_S
    return SCENARIO.format(trace=json.dumps(str(trace)), start=start, end=start + WEEK_S, manifest=manifest)


def tune(folder: Path, trace: Path, week: int) -> dict[str, Any]:
    (folder / "tune.toml").write_text(scenario_text(trace, week, "given.yaml") + FIT)
    # A tuning that was cut short would resume, and so look faster than it is.
    (folder / "tuning/journal.jsonl").unlink(missing_ok=True)
    (folder / "tuning/report.html").unlink(missing_ok=True)
    target = (f"--latency={TARGET_S}", "--interval=60", f"--outside={OUTSIDE}")
    began = time.monotonic()
    done = aimd(folder, "tune", "tune.toml", *target, "--out=tuned.yaml", "--report=tuning")
    seconds = time.monotonic() - began
    if done.returncode in (0, MISSED):
        result = json.loads(done.stdout)
        held_out = "met" if result["met"] else "missed"
        setting = result["rows"][0]["setting"]
        return {"seconds": seconds, "setting": setting, "held_out": held_out, "manifest": "tuned.yaml"}
    if not (folder / "tuning/report.html").exists():
        raise SystemExit(f"the tuning of week {week} failed")
    return {"seconds": seconds, "setting": "none met the target", "held_out": "–", "manifest": "given.yaml"}


def replay(folder: Path, trace: Path, week: int, manifest: str) -> dict[str, float]:
    """By `aimd simulate`, with none of the tuning's own code."""
    name = Path(manifest).stem
    (folder / f"{name}.toml").write_text(scenario_text(trace, week, manifest))
    if aimd(folder, "simulate", f"{name}.toml", f"--out={name}").returncode:
        raise SystemExit(f"the replay of week {week} under {manifest} failed")
    run = api.load_run(folder / name)
    assert isinstance(run, LongRun) and run.interval_s == 60
    minutes = run.intervals.select(run.intervals.requests > 0)
    is_outside = (minutes.p99_s > TARGET_S) | (minutes.done < minutes.requests)
    return {
        "replica_hours": float(run.intervals.replica_seconds.sum()) / 3600,
        "minutes_outside": int(is_outside.sum()),
        "outside_share": float(is_outside.mean()),
        "p99_s": float(run.latency.percentile(99)[0]),
    }


def pair(keep: Path, trace: Path, week: int) -> dict[str, Any]:
    # Results of another version of the code are not reused.
    folder = keep / f"week-{week}-{our_code()[:8]}"
    kept = folder / "result.json"
    if not kept.exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "given.yaml").write_text(MANIFEST)
        result = tune(folder, trace, week)
        manifests = list(dict.fromkeys(["given.yaml", result["manifest"]]))
        with ThreadPoolExecutor(min(usable_cores(), 2)) as pool:
            replays = list(pool.map(lambda manifest: replay(folder, trace, week + 1, manifest), manifests))
        kept.write_text(json.dumps(result | {"week": week, "given": replays[0], "tuned": replays[-1]}))
    found: dict[str, Any] = json.loads(kept.read_text())
    return found


def monday(week: int) -> str:
    day = FIRST_MONDAY + timedelta(weeks=week)
    return f"{day.day} {day:%B}"


def meets(replayed: dict[str, float]) -> bool:
    return replayed["outside_share"] <= OUTSIDE and replayed["p99_s"] <= TARGET_S


def report(pairs: list[dict[str, Any]]) -> None:
    print(
        f"The target is a p99 of {TARGET_S:g} s over the week, and in all but {OUTSIDE:.0%} of its minutes. "
        "A replica serves 50 requests a second and takes 60 s to start. The tuning keeps a margin for a fit "
        f"with an error of 2%. {CREDIT}\n"
    )
    print_markdown(
        ["tuned on the week of", f"seconds, on {usable_cores()} cores", "changes", "its held-out part"],
        [[monday(one["week"]), f"{one['seconds']:.0f}", one["setting"], one["held_out"]] for one in pairs],
    )
    rows = []
    for one in pairs:
        both = one["given"], one["tuned"]
        rows.append(
            [
                monday(one["week"] + 1),
                *(f"{each['replica_hours']:,.0f}" for each in both),
                f"{both[1]['replica_hours'] / both[0]['replica_hours'] - 1:+.1%}".replace("-", "−"),
                *(f"{each['minutes_outside']:,} ({each['outside_share']:.2%})" for each in both),
                *(f"{each['p99_s']:,.2f}" for each in both),
            ]
        )
    costs = ["replica-hours at 60%", "tuned", "change"]
    print_markdown(["next week", *costs, "minutes outside at 60%", "tuned", "p99 at 60%, s", "tuned"], rows)
    given, tuned = (sum(one[side]["replica_hours"] for one in pairs) for side in ("given", "tuned"))
    met_given, met_tuned = (sum(meets(one[side]) for one in pairs) for side in ("given", "tuned"))
    print(
        f"Over the next weeks, the tuned HPA cost {abs(tuned / given - 1):.1%} "
        f"{'less' if tuned <= given else 'more'} than the one at 60%. It met the target in {met_tuned} of "
        f"{len(pairs)}, and the one at 60% in {met_given}. The longest tuning took "
        f"{max(one['seconds'] for one in pairs):.0f} s."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--weeks", default=TUNED_WEEKS, help="those to tune on")
    parser.add_argument("--keep", type=Path, default=Path("runs/week-tuning"), help="for each pair's files")
    given = parser.parse_args()
    trace = (given.traces / TRACE).resolve(strict=True)
    pairs = [pair(given.keep.resolve(), trace, int(week)) for week in given.weeks.split(",")]
    report(pairs)
    return int(any(one["seconds"] >= LIMIT_S for one in pairs))


if __name__ == "__main__":
    sys.exit(main())
