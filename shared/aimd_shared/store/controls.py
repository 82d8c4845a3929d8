"""What the controls have changed. It is kept in Redis, so that any dispatcher can take a request.

Each service polls for changes, so one that joins or restarts gets the same settings as the others.
"""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

import msgspec

from aimd_shared.store.connection import RETRY_S, Store, StoreUnavailable

MOST_CHANGES = 200
_SCALER_LEASE_S = 5.0
Value = float | str | None


class Override(msgspec.Struct, frozen=True):
    """A control's new value for a setting.

    It applies only to services that were started with one of the values in `replaces`. So a service that is
    restarted with another flag follows the flag.
    """

    name: str
    value: Value
    replaces: tuple[Value, ...]
    worker: str | None = None


class Controls(msgspec.Struct, frozen=True):
    version: int = 0
    overrides: tuple[Override, ...] = ()
    """Oldest first. Of two that apply, the later one wins."""
    burst_total: int = 0
    """The total of all bursts ever asked for. When it grows, the generator sends that many more requests."""
    crashed: tuple[str, ...] = ()
    """The sessions that must end at once."""
    scale_order: tuple[int, int] = (0, 0)
    """The latest request to scale: the version of the controls that made it, and the number of workers."""

    def in_force(self, own: Mapping[str, Any], worker: str | None = None) -> dict[str, Any]:
        """The settings of a service that was started with `own`."""
        return dict(own) | {
            each.name: each.value
            for each in self.overrides
            if each.name in own and own[each.name] in each.replaces and each.worker in (None, worker)
        }


class Change(msgspec.Struct):
    """An entry in the list of changes. The charts show it as a mark."""

    controls: list[str]
    text: str
    at: float = 0.0


async def read_controls(store: Store) -> Controls:
    return decode_controls(await store.command("HGET", store.key("meta"), "controls"))


def decode_controls(text: str | None) -> Controls:
    return msgspec.json.decode(text, type=Controls) if text else Controls()


async def write_controls(store: Store, controls: Controls, change: Change) -> bool:
    """Store the next version of the controls, and its change. False if another dispatcher was first."""
    return await _add(
        store, change, msgspec.json.encode(controls).decode(), controls.version, controls.crashed
    )


async def add_change(store: Store, change: Change) -> None:
    await _add(store, change, None, 0, ())


async def _add(
    store: Store, change: Change, controls: str | None, version: int, crashed: Sequence[str]
) -> bool:
    return bool(
        await store.run(
            "change",
            token=secrets.token_hex(6),
            change=msgspec.json.encode(change).decode(),
            most=MOST_CHANGES,
            controls=controls or False,
            version=version,
            crashed=crashed,
        )
    )


async def read_changes(store: Store) -> list[Change]:
    """Oldest first."""
    texts = await store.command("LRANGE", store.key("changes"), 0, -1)
    return [msgspec.json.decode(text, type=Change) for text in texts]


async def hold_role(
    store: Store, role: str, lease_s: float, body: object = None, holder: str = "", *, wake: bool = False
) -> bool:
    """Take or renew a lease on a role, such as `generator`. False if another holder has it.

    Others read `body` in `Overview.roles`. With `wake`, the leader rereads the workers at once.
    """
    text = msgspec.json.encode(body).decode()
    return bool(await store.run("hold_role", role=role, holder=holder, lease_s=lease_s, body=text, wake=wake))


async def serve_as_scaler(store: Store, scale: Callable[[int], Awaitable[object]]) -> None:
    """Call `scale` for each new request. Of those made during a call, only the last is carried out."""
    done: int | None = None
    scaling: asyncio.Future[object] | None = None
    while True:
        with contextlib.suppress(StoreUnavailable):
            order, count = (await read_controls(store)).scale_order
            await hold_role(store, "scaler", _SCALER_LEASE_S)
            if scaling is None or scaling.done():
                if done is not None and order != done and count:
                    scaling = asyncio.ensure_future(scale(count))
                done = order
        await asyncio.sleep(RETRY_S)
