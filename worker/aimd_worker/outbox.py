"""What a worker has yet to tell the store."""

from typing import TypeVar

from aimd_shared.runtime.serving import Alarm
from aimd_shared.store.connection import BATCH
from aimd_shared.store.session import Commit

_MAX_RESULT_BYTES_PER_COMMIT = 8 << 20
_MAX_STARTS_PER_COMMIT = 64
"""Their payloads come back in the answer, which must arrive within the store's time-out."""
Entry = TypeVar("Entry")


class Outbox(Commit):
    def __init__(self) -> None:
        super().__init__()
        self.alarm = Alarm()

    def __bool__(self) -> bool:
        return bool(
            self.finished or self.started or self.retries or self.returned or self.cycles or self.urgent
        )

    def take(self) -> Commit:
        """The next bounded batch."""
        count = size = 0
        for finish in self.finished[:BATCH]:
            count += 1
            if (size := size + len(finish.text)) > _MAX_RESULT_BYTES_PER_COMMIT:
                break
        commit = Commit(
            finished=_take(self.finished, count),
            retries=_take(self.retries, BATCH),
            returned=_take(self.returned, BATCH),
            cycles=_take(self.cycles, BATCH),
            rates=_take(self.rates, BATCH),
            probes=_take(self.probes, BATCH),
            urgent=self.urgent,
        )
        # Were a job to kill us, those that it followed must not be taken for running beside it.
        if not self.finished:
            commit.started = _take(self.started, _MAX_STARTS_PER_COMMIT)
        self.urgent = False
        return commit

    def forget_jobs(self) -> None:
        """Drop what concerns jobs that are no longer ours. The cycle records still hold."""
        for entries in (self.finished, self.retries, self.returned, self.started):
            entries.clear()


def _take(entries: list[Entry], count: int) -> list[Entry]:
    taken = entries[:count]
    del entries[:count]
    return taken
