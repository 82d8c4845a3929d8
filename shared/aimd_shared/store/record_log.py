"""The stream of raw records that the services write, and the reader that follows it."""

import json
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any, Literal, NamedTuple

import msgspec

from aimd_shared.records import CycleRecord, ProbeRecord, RateRecord, RecordPage, RequestRecord, parse_record
from aimd_shared.store.connection import BATCH_BYTES, Store
from aimd_shared.store.entry import parse_requests

_PAGE_ENTRIES = 200


async def read_records(store: Store, after: str | None) -> RecordPage:
    """The records after a cursor. With none, an empty page whose cursor marks the present."""
    newest, cursor, entries = await store.run(
        "read_records", after=after or False, count=_PAGE_ENTRIES, reply_bytes=BATCH_BYTES
    )
    return RecordPage(cursor, newest, entries)


async def add_record(store: Store, kind: Literal["actuation", "probes"], body: object) -> None:
    await store.run(
        "add_record", kind=kind, body=msgspec.json.encode(body).decode(), token=secrets.token_hex(6)
    )


class StreamEntry(NamedTuple):
    """One entry of the stream. Each method parses one kind of entry, and gives nothing for the others."""

    kind: str
    body: str

    def requests(self) -> list[RequestRecord]:
        return parse_requests(self.body) if self.kind == "requests" else []

    def refusals(self) -> list[RequestRecord]:
        return parse_requests(self.body) if self.kind == "refused" else []

    def cycles(self) -> list[CycleRecord]:
        return [parse_record(CycleRecord, json.loads(self.body))] if self.kind == "cycle" else []

    def rates(self) -> list[RateRecord]:
        rows = json.loads(self.body) if self.kind == "rates" else []
        return [parse_record(RateRecord, row) for row in rows]

    def probes(self) -> list[ProbeRecord]:
        rows = json.loads(self.body) if self.kind == "probes" else []
        return [parse_record(ProbeRecord, row) for row in rows]


class RecordReader:
    """Keeps a place in the stream. Each read gives the entries that were written since the last one.

    The first read only finds the present, unless `since` names an earlier time by the store's clock.
    Entries come from the store itself, or from a dispatcher's GET /records.
    """

    def __init__(self, since: float | None = None) -> None:
        self._cursor = None if since is None else f"{max(int(since * 1000), 0)}-0"
        self._last_number: int | None = None
        self._read_up_to: int | None = None
        self.missed_entries = False
        """Whether some entries expired before they were read."""

    @property
    def has_started(self) -> bool:
        return self._cursor is not None

    def from_http(self, get_json: Callable[[str], Any]) -> Iterator[StreamEntry]:
        """`get_json` takes a path, and returns the dispatcher's parsed answer."""
        while True:
            yield from self._advance(msgspec.convert(get_json(self._path()), RecordPage))
            if self._read_up_to is None:
                return

    def from_async_http(self, get_json: Callable[[str], Awaitable[Any]]) -> AsyncIterator[StreamEntry]:
        async def next_page() -> RecordPage:
            return msgspec.convert(await get_json(self._path()), RecordPage)

        return self._read(next_page)

    def from_store(self, store: Store) -> AsyncIterator[StreamEntry]:
        return self._read(lambda: read_records(store, self._cursor))

    async def _read(self, next_page: Callable[[], Awaitable[RecordPage]]) -> AsyncIterator[StreamEntry]:
        while True:
            for entry in self._advance(await next_page()):
                yield entry
            if self._read_up_to is None:
                return

    def _path(self) -> str:
        return "/records" if self._cursor is None else f"/records?after={self._cursor}"

    def _advance(self, page: RecordPage) -> list[StreamEntry]:
        # A read ends at the entry that was newest when it began, or a busy cluster could keep it going.
        target = page.newest if self._read_up_to is None else self._read_up_to
        for number, _, _ in page.entries:
            self.missed_entries |= self._last_number not in (None, number - 1)
            self._last_number = number
        if not page.entries:
            self.missed_entries |= self._last_number not in (None, target)
            self._last_number = target
        self._cursor = page.cursor
        self._read_up_to = target if page.entries and page.entries[-1][0] < target else None
        return [StreamEntry(kind, body) for _, kind, body in page.entries]
