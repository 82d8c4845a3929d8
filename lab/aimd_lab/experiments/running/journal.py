"""The finished runs of an experiment, a line each, so that an interrupted one resumes."""

import contextlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from aimd_lab.experiments.running.tasks import Reading

JOURNAL = "journal.jsonl"
_END = b'"complete"'


class Journal:
    """A simulated run is good for as long as its key is. A live one only until its experiment completes."""

    def __init__(self, folder: Path | None, earlier: Iterable[Path] = ()) -> None:
        """The simulated runs of `earlier` folders count too, if their experiments were cut short."""
        self._path = folder / JOURNAL if folder else None
        self._inherited: dict[str, Reading] = {}
        for other in earlier:
            if other != folder and _END not in (lines := _lines(other / JOURNAL))[-1:]:
                self._inherited |= _readings(lines, live_from=len(lines))
        lines = _lines(self._path) if self._path else []
        ends = [number for number, line in enumerate(lines) if line == _END]
        self._readings = _readings(lines, live_from=max(ends, default=0))
        self.from_before = {*self._readings, *self._inherited}

    def get(self, key: str) -> Reading | None:
        if key not in self._readings and key in self._inherited:
            self.add(key, self._inherited[key])
        return self._readings.get(key)

    def add(self, key: str, reading: Reading, *, live: bool = False) -> None:
        self._readings[key] = reading
        self._append(json.dumps({"key": key, "live": live, "reading": asdict(reading)}).encode())

    def complete(self) -> None:
        if self._readings:
            self._append(_END)

    def _append(self, line: bytes) -> None:
        if self._path:
            with self._path.open("ab") as file:
                # The break goes first, since a killed process may have left half a line.
                file.write(b"\n" + line)


def _lines(path: Path) -> list[bytes]:
    try:
        return [line.strip() for line in path.read_bytes().splitlines() if line.strip()]
    except OSError:
        return []


def _readings(lines: list[bytes], live_from: int) -> dict[str, Reading]:
    found = {}
    for number, line in enumerate(lines):
        # A damaged line costs only its run.
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            entry = json.loads(line)
            reading = Reading(**entry["reading"])
            numbers = (*reading.figures.values(), *reading.steady.values())
            if all(isinstance(n, int | float) for n in numbers) and (
                number >= live_from or not entry["live"]
            ):
                found[entry["key"]] = reading
    return found
