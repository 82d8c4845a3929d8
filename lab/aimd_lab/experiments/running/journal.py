"""Notes each finished run of an experiment, so that the experiment can resume if it is cut short."""

import contextlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from pathlib import Path

from aimd_lab.experiments.running.tasks import RunSummary
from aimd_lab.experiments.running.users_code import file_digest
from aimd_lab.runs.files import remove, require_replaceable
from aimd_shared.errors import SettingError

JOURNAL = "journal.jsonl"
_KIND = "journal"
_in_memory: dict[str, RunSummary] = {}
"""The journal of experiments that have no folder. With it, running a notebook's cell again resumes."""


class Journal:
    """It is discarded once its experiment is complete, since no key covers the data that a policy reads."""

    def __init__(self, folder: Path | None, earlier: Iterable[Path] = ()) -> None:
        """The simulated runs in the journals of `earlier` folders are reused too."""
        self._path = folder / JOURNAL if folder else None
        if self._path:
            require_replaceable(self._path, _KIND)
        self._earlier = {other / JOURNAL: _read(other / JOURNAL, live=False) for other in earlier}
        self._before: dict[str, RunSummary] = {}
        self._summaries: dict[str, RunSummary] = {}
        self._outdated: dict[str, list[str]] = {}
        """The user's files that have changed since a run, by its key."""
        own = _read(self._path, live=True) if self._path else _in_memory
        digest_now = cache(lambda path: file_digest(Path(path)))
        for journal in (own, *self._earlier.values()):
            for key, summary in journal.items():
                if changed := [path for path, then in summary.code.items() if digest_now(path) != then]:
                    self._outdated[key] = changed
                else:
                    self._before[key] = summary

    def is_from_before(self, key: str) -> bool:
        return key in self._before

    def changed_files(self, key: str) -> list[str]:
        """If this run was made before and cannot be reused, the user's files that have changed since."""
        return self._outdated.get(key, [])

    def get(self, key: str) -> RunSummary | None:
        if key not in self._summaries and key in self._before:
            self._summaries[key] = self._before[key]
        return self._summaries.get(key)

    def add(self, key: str, summary: RunSummary, *, live: bool = False) -> None:
        self._summaries[key] = summary
        if not self._path:
            _in_memory[key] = summary
            return
        with self._path.open("ab") as file:
            # The line break goes first, since a killed process may have left half a line.
            file.write(b"\n" + json.dumps({"key": key, "live": live, "summary": asdict(summary)}).encode())

    def discard(self) -> None:
        """Also deletes each earlier journal that holds nothing but runs of this experiment."""
        for key in self._summaries:
            _in_memory.pop(key, None)
        used_up = [p for p, held in self._earlier.items() if held and held.keys() <= self._summaries.keys()]
        for path in filter(None, [self._path, *used_up]):
            with contextlib.suppress(OSError, SettingError):
                remove(path, _KIND)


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
            summary = RunSummary(**entry["summary"])
            numbers = (*summary.figures.values(), *summary.steady.values())
            is_sound = all(isinstance(n, int | float) for n in numbers) and isinstance(summary.code, dict)
            if is_sound and (live or not entry["live"]):
                found[entry["key"]] = summary
    return found
