"""How a job is encoded in Redis. Only this module and `lua/entry.lua` know the order of the fields.

A ticket is the short text that stands for a job in a queue. A job's entry in the `jobs` hash is a head (its
state and times), then its ticket, then its result or error. Fields are separated by tabs, which Lua joins and
splits far faster than it parses JSON.
"""

from math import inf, nan
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from aimd_shared.control.overload.wait_limit import start_by
from aimd_shared.records import RequestRecord, try_number_in

EXPIRED = "deadline exceeded"
"""How the error of an expired job begins."""
_ROUNDING_S = 1e-5
_TICKET_TABS = 6
_LARGE_PAYLOAD_BYTES = 16 << 10
_LATER = "\x1f"
"""Separates a ticket's fields after the sixth, so that old and new entries have the same number of tabs."""


class Ticket(NamedTuple):
    """A job in a queue. Add a new field last, with a default for older entries. It may hold any text."""

    id: str
    arrived: str = ""
    scheduled: str = ""
    size: str = "1.0"
    attempts: str = "0"
    """The attempts used so far."""
    suspect: str = "0"
    """1 if its last attempt ended with the death of a process, perhaps through its own fault."""
    payload_kib: str = ""
    """Given only for a large payload."""
    retries: str = ""
    """How often the job has been queued again on request, after it had failed."""
    deadline: str = ""
    """Seconds from its arrival within which it must start."""
    patience: str = ""
    """Seconds that it may wait in each queue, if the overload policy has set fewer."""

    def start_by(self, queued: float | None = None) -> float:
        """When the job expires: in the batch queue, or at a worker that received it at `queued`."""
        arrived, limits = float(self.arrived or 0), (float(self.deadline or inf), float(self.patience or inf))
        return start_by(arrived, arrived if queued is None else queued, *limits)

    def expiry(self) -> str:
        """The error to store if the job expires."""
        if self.patience:
            return f"{EXPIRED}: the overload policy let it wait only {float(self.patience):.3g} s in a queue"
        attempt = f"attempt {int(self.attempts) + 1}" if int(self.attempts) else "it"
        return f"{EXPIRED}: {attempt} did not start within {float(self.deadline):g} s"

    def encode(self) -> str:
        if self[_TICKET_TABS:] == _NO_LATER_FIELDS:
            return "\t".join(self[:_TICKET_TABS])
        end = len(self)
        while end > _TICKET_TABS and self[end - 1] == self._field_defaults[self._fields[end - 1]]:
            end -= 1
        return _LATER.join(("\t".join(self[:_TICKET_TABS]), *map(quote, self[_TICKET_TABS:end])))

    @staticmethod
    def decode(text: str) -> "Ticket":
        if _LATER not in text:
            return Ticket(*text.split("\t"))
        first, *later = text.split(_LATER)
        return Ticket(*first.split("\t"), *map(unquote, later[: len(Ticket._fields) - _TICKET_TABS]))


_NO_LATER_FIELDS = Ticket("")[_TICKET_TABS:]


class Head(NamedTuple):
    """The part of a job's entry that changes as the job moves on."""

    state: str
    session: str = ""
    worker: str = ""
    admitted: str = ""
    started: str = ""
    finished: str = ""
    attempt: str = ""

    def encode(self) -> str:
        """The text that comes before the ticket in an entry."""
        return encode_head(*self)


def encode_head(*fields: str) -> str:
    """Encode all of a `Head`'s fields without building one, for code that runs for every job."""
    return "\t".join(fields) + "\t"


NewJob = tuple[str, str, str | Literal[False], str] | tuple[str, str, str | Literal[False], str, float]
_HEAD_TABS = len(Head._fields)


def size_of(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode())


def new_job(ticket: Ticket, payload: str) -> NewJob:
    """A job as `new_ticket` in Lua takes it: id, payload, scheduled time, and the rest of the ticket.

    Lua adds the time of arrival. A job with a deadline has a fifth item, the seconds that it may spend in the
    batch queue.
    """
    if len(payload) >= _LARGE_PAYLOAD_BYTES // 4 and (size := size_of(payload)) >= _LARGE_PAYLOAD_BYTES:
        ticket = ticket._replace(payload_kib=str(size >> 10))
    if ticket[_TICKET_TABS:] == _NO_LATER_FIELDS:
        return ticket.id, payload, ticket.scheduled or False, "\t".join(ticket[3:_TICKET_TABS])
    job_id, _, scheduled, rest = ticket.encode().split("\t", 3)
    if ticket.deadline:
        return job_id, payload, scheduled or False, rest, ticket.start_by()
    return job_id, payload, scheduled or False, rest


def decode_entry(entry: str) -> tuple[Head, Ticket, str | None]:
    fields = entry.split("\t", end := _HEAD_TABS + _TICKET_TABS)
    ticket = Ticket.decode("\t".join(fields[_HEAD_TABS:end]))
    return Head(*fields[:_HEAD_TABS]), ticket, fields[end] if len(fields) > end else None


def ticket_in(entry: str) -> str:
    """The ticket exactly as a queue holds it. Decoding and encoding could alter an older one."""
    return "\t".join(entry.split("\t", end := _HEAD_TABS + _TICKET_TABS)[_HEAD_TABS:end])


def parse_requests(body: str) -> list[RequestRecord]:
    """Parse a record of kind `requests` or `refused`. Each line is an entry without its result or error."""
    records = []
    for head, ticket, _ in map(decode_entry, body.split("\n")):
        times = (ticket.scheduled, ticket.arrived, head.admitted, head.started, head.finished)
        scheduled, arrived, admitted, started, finished = (float(time or nan) for time in times)
        outcome = head.state
        if outcome == "rejected":
            arrived = nan
        elif ticket.deadline and not head.started and finished > ticket.start_by() - _ROUNDING_S:
            outcome = "expired"
        moments, attempts = (scheduled, arrived, admitted, started, finished), int(head.attempt)
        # A retried job counts as a new request, since its failure already has a record under its id.
        name = f"{ticket.id} (retry {ticket.retries})" if ticket.retries else ticket.id
        asked = float(ticket.size), float(ticket.deadline or nan), try_number_in(ticket.id)
        records.append(RequestRecord(name, head.worker, *moments, attempts, outcome, *asked))
    return records
