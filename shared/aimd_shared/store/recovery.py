"""What becomes of the jobs of a worker that has gone."""

from aimd_shared.store.connection import Store
from aimd_shared.store.entry import decode_entry


async def reclaim(store: Store, session: str, *, own: bool = False) -> None:
    """Return a session's jobs to the front of the batch queue, if its lease has lapsed or it is our own.

    A job that was running counts as a used attempt, unless the worker hands it back itself.
    """
    while batch := await store.run("retire", session=session, own=own):
        now, held, (max_attempts, left_by_itself), tickets, entries = batch
        returned, failed = [], []
        for text, entry in zip(reversed(tickets), reversed(entries), strict=True):
            if left_by_itself or not (entry and entry.startswith("running")):
                returned.append((text, text))
                continue
            head, ticket, _ = decode_entry(entry)
            if int(head.attempt) < int(max_attempts):
                returned.append((text, ticket._replace(attempts=head.attempt, suspect="1").encode()))
            else:
                error = f"its worker was lost during attempt {head.attempt} of {max_attempts}"
                failed.append((text, head._replace(state="failed", finished=now).encode() + text, error))
        if not await store.run("reclaim", session=session, held=held, returned=returned, failed=failed):
            return
