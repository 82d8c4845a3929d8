"""The finished runs of an experiment that has not finished, so that it can resume."""

import contextlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from aimd_lab.experiments.running.tasks import RunSummary

JOURNAL = "journal.jsonl"
_in_memory: dict[str, RunSummary] = {}
"""Of experiments that have no folder. With it, a notebook's cell resumes when it is run again."""


class Journal:
    """It goes when its experiment completes, since no key can cover the files that a policy reads."""

    def __init__(self, folder: Path | None, earlier: Iterable[Path] = ()) -> None:
        """The simulated runs in the journals of `earlier` folders count too."""
        self._path = folder / JOURNAL if folder else None
        self._earlier = {other / JOURNAL: _read(other / JOURNAL, live=False) for other in earlier}
        self._before = _read(self._path, live=True) if self._path else dict(_in_memory)
        for readings in self._earlier.values():
            self._before |= readings
        self._readings: dict[str, RunSummary] = {}

    def is_from_before(self, key: str) -> bool:
        return key in self._before

    def get(self, key: str) -> RunSummary | None:
        if key not in self._readings and key in self._before:
            self._readings[key] = self._before[key]
        return self._readings.get(key)

    def add(self, key: str, reading: RunSummary, *, live: bool = False) -> None:
        self._readings[key] = reading
        if not self._path:
            _in_memory[key] = reading
            return
        with self._path.open("ab") as file:
            # The break goes first, since a killed process may have left half a line.
            file.write(b"\n" + json.dumps({"key": key, "live": live, "reading": asdict(reading)}).encode())

    def discard(self) -> None:
        for key in self._readings:
            _in_memory.pop(key, None)
        spent = [
            path for path, held in self._earlier.items() if held and held.keys() <= self._readings.keys()
        ]
        for path in filter(None, [self._path, *spent]):
            with contextlib.suppress(OSError):
                path.unlink()


def _read(path: Path, *, live: bool) -> dict[str, RunSummary]:
    try:
        lines = path.read_bytes().splitlines()
    except OSError:
        return {}
    found = {}
    for line in lines:
        # A damaged line costs only its run.
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            entry = json.loads(line)
            reading = RunSummary(**entry["reading"])
            numbers = (*reading.figures.values(), *reading.steady.values())
            if all(isinstance(n, int | float) for n in numbers) and (live or not entry["live"]):
                found[entry["key"]] = reading
    return found
