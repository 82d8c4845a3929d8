"""What only the leading dispatcher may do. Every step checks that its term still holds."""

import time
from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import msgspec

from aimd_shared.control import CycleStart
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.errors import AimdError
from aimd_shared.runtime.leases import LEADER_LEASE_S
from aimd_shared.store.admission_traits import encode_traits
from aimd_shared.store.connection import BATCH, Store
from aimd_shared.store.entry import Ticket, new_job
from aimd_shared.store.overview import CycleView, Member

_LEASE_MS = int(LEADER_LEASE_S * 1000)
_RENEW_AFTER_S = 0.1


class Fenced(AimdError):
    """The term is over: the lease lapsed, or another dispatcher leads."""


class Checkpoint(NamedTuple):
    """What the next term resumes from: the admission policy's snapshot, and the state of the cycle."""

    snapshot: Any
    view: CycleView


class LeaderStepResult(NamedTuple):
    enqueued: int
    batch_queue: int
    queue_lengths: list[int]
    unfilled: int
    """How many of the picked workers got no job because the queue had run out, as after a cancellation."""
    next_expiry: float


class Term:
    """One unbroken period of leading."""

    def __init__(self, store: Store, dispatcher: str, number: int) -> None:
        self._store = store
        self._dispatcher = dispatcher
        self.name = f"{dispatcher}:{number}"
        self._steps, self._renewed_at = 0, -inf

    async def begin(self, admission: str, traits: AdmissionTraits | None = None) -> Checkpoint | None:
        """Take the lead, or return None if another dispatcher has it."""
        reply = await self._store.run(
            "lead",
            dispatcher=self._dispatcher,
            term=self.name,
            lease_ms=_LEASE_MS,
            admission=admission,
            traits=encode_traits(admission, traits) if traits else "{}",
        )
        if reply is None:
            return None
        snapshot, view = reply
        return Checkpoint(
            msgspec.json.decode(snapshot or "null"), msgspec.json.decode(view or "{}", type=CycleView)
        )

    async def resign(self) -> None:
        await self._store.run("resign", term=self.name)

    async def step(
        self,
        members: Mapping[str, Member],
        picks: Sequence[str] = (),
        cycles: Mapping[str, CycleStart] | None = None,
        checkpoint: Checkpoint | None = None,
        *,
        watch: bool = False,
    ) -> LeaderStepResult:
        """Admit a job to each picked worker, then send the cycle events, and renew the lease."""
        last, unfilled = max(len(picks) - 1, 0) // BATCH * BATCH, 0
        for first in range(0, last, BATCH):
            unfilled += (await self.step(members, picks[first : first + BATCH])).unfilled
        picks = picks[last:]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(picks), start=1)}
        self._steps += 1
        if renews := not picks or time.monotonic() > self._renewed_at + _RENEW_AFTER_S:
            self._renewed_at = time.monotonic()
        reply = await self._store.run(
            "step",
            term=self.name,
            step=self._steps,
            lease_ms=renews and _LEASE_MS,
            workers=[(members[name].session, name) for name in numbers],
            picks=[numbers[name] for name in picks],
            cycles=[(members[name].session, _json(cycle)) for name, cycle in cycles.items()]
            if cycles
            else (),
            snapshot=checkpoint is not None and _json(checkpoint.snapshot),
            view=checkpoint is not None and _json(checkpoint.view),
            watch=[member.session for member in members.values()] if watch else (),
        )
        if reply is None:
            raise Fenced("this dispatcher's lease lapsed")
        result = LeaderStepResult._make([*reply[:-1], float(reply[-1])])
        return result._replace(unfilled=result.unfilled + unfilled) if unfilled else result

    async def preload(self, member: Member) -> None:
        """Put the requests that stand for the worker's initial backlog, w0, straight into its queue."""
        jobs = [
            new_job(Ticket(f"w0-{member.session}-{number}", size=repr(size)), "null")
            for number, size in enumerate(member.spec.initial_sizes())
        ]
        for first in range(0, len(jobs), BATCH):
            batch = jobs[first : first + BATCH]
            await self._store.run(
                "preload", term=self.name, session=member.session, name=member.spec.name, jobs=batch
            )


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
