"""What several of the container tests look at."""

import json
import math
import os
import shutil
import subprocess
import time

from tests.harness import ROOT, aimd

PATIENCE_S = 90


def soon(read, expected):
    """Wait until `read()` gives `expected`, gently: each look may start a process."""
    deadline = time.monotonic() + PATIENCE_S
    while (found := read()) != expected and time.monotonic() < deadline:
        time.sleep(0.5)
    assert found == expected, f"after {PATIENCE_S} s it is {found!r}, not {expected!r}"


def private_checkout(folder):
    """The files that Compose mounts, as a checkout under umask 077 has them."""
    for name in ("prometheus", "grafana", "examples/complexity"):
        shutil.copytree(ROOT / name, folder / name)
    for path in ROOT.glob("docker-compose*.yml"):
        shutil.copy(path, folder)
    for path in folder.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)
        if os.getuid() == 0:
            os.chown(path, 1234, 1234)
    return folder


def scale(stack, count):
    result = aimd("scale", count, "--url", stack.url)
    assert result.returncode == 0, result.stderr
    return result.stdout


def panels(*, cpu_mode):
    """Those of the folded CPU row, or all the others."""
    top = json.loads((ROOT / "grafana/aimd.json").read_text())["panels"]
    if cpu_mode:
        return next(row["panels"] for row in top if row["title"] == "CPU mode")
    return [panel for panel in top if panel["type"] != "row"]


def marks():
    return json.loads((ROOT / "grafana/aimd.json").read_text())["annotations"]["list"]


def queries_without_data(stack, chosen):
    """Of panels, or of marks, which are their own target."""
    targets = [target for panel in chosen for target in panel.get("targets", [panel])]
    expressions = [target["expr"].replace("$__range", "5m") for target in targets]
    assert len(expressions) >= len(chosen) > 0
    return [e for e in expressions if not any(math.isfinite(value) for _, value in stack.query(e))]


def promtool(*arguments, stdin=None):
    result = subprocess.run(
        ["promtool", *arguments], cwd=ROOT / "prometheus", input=stdin, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
