"""What the controls have changed, kept in the store so that any dispatcher may take a request.

Nothing is pushed. Each service looks, so one that joins or restarts finds the same as the others.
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
    """It holds for the services whose own setting it replaced. So a flag that is changed later wins."""

    name: str
    value: Value
    replaces: tuple[Value, ...]
    worker: str | None = None


class Controls(msgspec.Struct, frozen=True):
    version: int = 0
    overrides: tuple[Override, ...] = ()
    """A later one wins."""
    burst_total: int = 0
    """All the requests ever asked for in bursts. A generator sends what this grows by."""
    crashed: tuple[str, ...] = ()
    """The sessions that must end at once."""
    scale_order: tuple[int, int] = (0, 0)
    """The version that gave the last order, and its number of workers."""

    def in_force(self, own: Mapping[str, Any], worker: str | None = None) -> dict[str, Any]:
        """The settings of a service that was started with `own`."""
        return dict(own) | {
            each.name: each.value
            for each in self.overrides
            if each.name in own and own[each.name] in each.replaces and each.worker in (None, worker)
        }


class Change(msgspec.Struct):
    """A mark for the charts."""

    controls: list[str]
    text: str
    at: float = 0.0


async def read_controls(store: Store) -> Controls:
    return decode_controls(await store.command("HGET", store.key("meta"), "controls"))


def decode_controls(text: str | None) -> Controls:
    return msgspec.json.decode(text, type=Controls) if text else Controls()


async def write_controls(store: Store, controls: Controls, change: Change) -> bool:
    """Store the version after the present one, and its mark. False if another got there first."""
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
    """Say that this role is filled for so long, unless another holder has it. `wake` tells the leader."""
    text = msgspec.json.encode(body).decode()
    return bool(await store.run("hold_role", role=role, holder=holder, lease_s=lease_s, body=text, wake=wake))


async def serve_as_scaler(store: Store, scale: Callable[[int], Awaitable[object]]) -> None:
    """Carry out the orders that come from now on. One that is overtaken meanwhile is skipped."""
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
