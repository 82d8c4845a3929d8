"""Runs a benchmark, and keeps what it prints in benchmarks/results, from which docs/figures.md is written.

    python benchmarks/record.py NAME SCRIPT [ARGUMENT ...]

An argument in capitals, such as TRACES, is taken from the environment, so that no local path is kept.
"""

import json
import os
import platform
import re
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

HERE = Path(__file__).parent
RESULTS = HERE / "results"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, {platform.system()}, Python {platform.python_version()}"


def record(name: str, script: str, *arguments: str) -> int:
    given = [os.environ.get(word, word) if word.isupper() else word for word in arguments]
    commit = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=HERE, text=True).strip()
    began = time.monotonic()
    lines = []
    with subprocess.Popen(
        [sys.executable, HERE / script, *given], stdout=subprocess.PIPE, text=True
    ) as child:
        for line in child.stdout or ():
            print(line, end="", flush=True)
            for word, value in zip(arguments, given, strict=True):
                line = line.replace(value, word)
            lines.append(line.rstrip("\n"))
    result = {
        "command": " ".join(["python", f"benchmarks/{script}", *arguments]),
        "machine": machine(),
        "load_average": round(os.getloadavg()[0], 1),
        "date": datetime.now(UTC).date().isoformat(),
        "commit": commit,
        "seconds": round(time.monotonic() - began),
        "exit_status": child.returncode,
        "output": lines,
    }
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(result, indent=1, ensure_ascii=False) + "\n")
    return child.returncode


if __name__ == "__main__":
    sys.exit(record(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
