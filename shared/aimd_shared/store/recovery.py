"""What becomes of the jobs of a worker that has gone."""

from aimd_shared.runtime.leases import WORKER_LEASE_S
from aimd_shared.store.connection import Store
from aimd_shared.store.entry import decode_entry


async def reclaim(store: Store, session: str, *, own: bool = False, closed_at_lease: str = "") -> bool:
    """Return a session's jobs to the front of the batch queue. True if this call took the last of them.

    The session is ended only if it is the caller's `own`, or its lease has lapsed, or its beacon has closed
    and its lease is still `closed_at_lease`. A job that was running loses an attempt, unless the worker hands
    it back itself. A closed beacon does not prove death, so a job on its last attempt is failed only once the
    lease has lapsed too.
    """
    while batch := await store.run("retire", session=session, own=own, closed_at_lease=closed_at_lease):
        now, held, (max_attempts, left_by_itself, cut_short), tickets, entries = batch
        may_return = 0 < float(cut_short or 0) - float(now) <= WORKER_LEASE_S
        returned, failed = [], []
        for text, entry in zip(reversed(tickets), reversed(entries), strict=True):
            if left_by_itself or not (entry and entry.startswith("running")):
                returned.append((text, text))
                continue
            head, ticket, _ = decode_entry(entry)
            if int(head.attempt) < int(max_attempts):
                returned.append((text, ticket._replace(attempts=head.attempt, suspect="1").encode()))
            elif not may_return:
                error = f"its worker was lost during attempt {head.attempt} of {max_attempts}"
                failed.append((text, head._replace(state="failed", finished=now).encode() + text, error))
            elif returned:
                break
            else:
                return False
        if not await store.run("reclaim", session=session, held=held, returned=returned, failed=failed):
            return True
    return False
