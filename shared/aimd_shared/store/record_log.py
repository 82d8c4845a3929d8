"""The stream of raw records that the services write, from which reports are made."""

import secrets
from typing import Literal

import msgspec

from aimd_shared.records import RecordPage
from aimd_shared.store.connection import BATCH_BYTES, Store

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
