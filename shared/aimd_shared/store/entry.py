"""How a job is written in Redis. Apart from `lua/entry.lua`, nothing else knows a field's place.

A ticket stands for a job in a queue. A job's entry is a head, its ticket, and then its result or error.
Fields are text and end at a tab, which Lua can join and cut far faster than it reads JSON.
"""

from math import nan
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from aimd_shared.records import RequestRecord

_TICKET_TABS = 6
_LARGE_PAYLOAD_BYTES = 16 << 10
_LATER = "\x1f"
"""Parts the fields after the sixth, so that an entry stored without them still has its text in place."""


class Ticket(NamedTuple):
    """A new field goes last, with the default that older entries get. It may hold any text."""

    id: str
    arrived: str = ""
    scheduled: str = ""
    size: str = "1.0"
    attempts: str = "0"
    """Those used so far."""
    suspect: str = "0"
    """1 if its last attempt ended with the death of a process, perhaps through its own fault."""
    payload_kib: str = ""
    """Given only for a large payload."""
    retries: str = ""
    """How often the job has been queued again on request, after it had failed."""

    def encode(self) -> str:
        end = len(self)
        while end > _TICKET_TABS and self[end - 1] == self._field_defaults[self._fields[end - 1]]:
            end -= 1
        return _LATER.join(("\t".join(self[:_TICKET_TABS]), *map(quote, self[_TICKET_TABS:end])))

    @staticmethod
    def decode(text: str) -> "Ticket":
        first, *later = text.split(_LATER)
        return Ticket(*first.split("\t"), *map(unquote, later[: len(Ticket._fields) - _TICKET_TABS]))


class Head(NamedTuple):
    state: str
    session: str = ""
    worker: str = ""
    admitted: str = ""
    started: str = ""
    finished: str = ""
    attempt: str = ""

    def encode(self) -> str:
        """What goes before the ticket."""
        return "\t".join(self) + "\t"


NewJob = tuple[str, str, str | Literal[False], str]
_HEAD_TABS = len(Head._fields)


def size_of(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode())


def new_job(ticket: Ticket, payload: str) -> NewJob:
    """For `new_ticket` in Lua, which puts the time of arrival between the id and the rest."""
    if (size := size_of(payload)) >= _LARGE_PAYLOAD_BYTES:
        ticket = ticket._replace(payload_kib=str(size >> 10))
    job_id, _, scheduled, rest = ticket.encode().split("\t", 3)
    return job_id, payload, scheduled or False, rest


def decode_entry(entry: str) -> tuple[Head, Ticket, str | None]:
    fields = entry.split("\t", end := _HEAD_TABS + _TICKET_TABS)
    ticket = Ticket.decode("\t".join(fields[_HEAD_TABS:end]))
    return Head(*fields[:_HEAD_TABS]), ticket, fields[end] if len(fields) > end else None


def ticket_in(entry: str) -> str:
    """Exactly as a queue holds it, which an older ticket would not be once decoded and encoded."""
    return "\t".join(entry.split("\t", end := _HEAD_TABS + _TICKET_TABS)[_HEAD_TABS:end])


def parse_requests(body: str) -> list[RequestRecord]:
    """A record of kind `requests`: each ended job's entry on a line, without the text."""
    records = []
    for head, ticket, _ in map(decode_entry, body.split("\n")):
        times = (ticket.scheduled, ticket.arrived, head.admitted, head.started, head.finished)
        scheduled, arrived, admitted, started, finished = (float(time or nan) for time in times)
        moments, attempts = (scheduled, arrived, admitted, started, finished), int(head.attempt)
        # A retry is a request of its own, and the job's failure has a record already.
        name = f"{ticket.id} (retry {ticket.retries})" if ticket.retries else ticket.id
        records.append(RequestRecord(name, head.worker, *moments, attempts, head.state, float(ticket.size)))
    return records
