"""Connections to Redis, and the running of our scripts over them."""

import asyncio
import functools
import hashlib
import ipaddress
import logging
import re
import time
from collections.abc import AsyncIterator
from importlib.resources import files
from math import inf
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import hiredis
import msgspec
from redis import exceptions
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection, parse_url

from aimd_shared.errors import AimdError, SettingError
from aimd_shared.runtime.settings import PREFIX
from aimd_shared.runtime.urls import MAX_CONNECTION_AGE_S

FORMAT = "1"
BATCH = 250
"""The most jobs that one script moves, so that none holds Redis for long. A submission is never split."""
BATCH_BYTES = 1 << 20
"""The most payloads and results that one command carries, unless a single one is larger."""
TIMEOUT_S = 2.5
"""The time-out of one short command. It is longer than our longest blocking read. redis-py's own are off."""
RETRY_S = 0.2
_SLOWEST_LINK_BYTES_PER_S = 500_000
"""A large command gets extra time at this speed. Otherwise a slow link would time it out on every retry."""
_MAX_LONG_READS = 2
"""Large values read at once. More would share the link's bandwidth until every one of them timed out."""
_MAX_CONNECTIONS = 32
_TEMPORARY_REFUSALS = ("BUSY", "MISCONF", "NOREPLICAS", "UNBLOCKED")
_TEMPORARY_ERRORS = (exceptions.OutOfMemoryError, exceptions.ReadOnlyError, exceptions.MasterDownError)
_FIXED_OPTIONS = {
    "protocol": 2,
    "decode_responses": True,
    "socket_timeout": None,
    "socket_connect_timeout": None,
}
"""These override options in the URL, which may have been written for another program."""

log = logging.getLogger(__name__)


class StoreUnavailable(AimdError):
    """Redis did not answer, or cannot do the work just now. The command may or may not have run."""


class StoreRefused(AimdError):
    """Redis answered that it will not serve us. Trying again will not help."""


@functools.cache
def script_source(name: str) -> tuple[str, str]:
    """A script's SHA-1 digest, and its text with the shared Lua files put before it."""
    folder = files(__package__) / "lua"
    # Only new work is refused when Redis is out of memory. Finishing work frees some.
    flags = "no-cluster" if name == "submit" else "no-cluster,allow-oom"
    source = f"#!lua flags={flags}\n" + "".join(
        (folder / f"{n}.lua").read_text() for n in ("entry", "prelude", "index", name)
    )
    return hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest(), source


def _is_name(host: str | None) -> bool:
    try:
        ipaddress.ip_address(host or "")
    except ValueError:
        return host not in (None, "localhost")
    return False


class Store:
    """One testbed's keys in one Redis. A failed command raises, and the caller decides whether to retry."""

    def __init__(self, url: str, prefix: str = PREFIX) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", prefix):
            raise SettingError(f"prefix must be 1 to 64 letters, digits, '_', '.' or '-', got {prefix!r}")
        try:
            options: dict[str, Any] = {**parse_url(url), **_FIXED_OPTIONS}
            self._factory = ConnectionPool(**options)
            self._idle = [self.new_connection()]
            parts = urlsplit(url)
            if "@" in parts.path + parts.fragment or any(
                "@" in key for key, _ in parse_qsl(parts.query, True)
            ):
                raise ValueError("an unescaped character ends the password early")
        except (ValueError, TypeError, exceptions.RedisError):
            if re.match(r"[\w+]*sentinel[\w+]*:", url, re.IGNORECASE):
                raise SettingError(
                    "Sentinel is not supported; give --redis the address of the primary"
                ) from None
            # The library's message may quote the password.
            raise SettingError(
                "the Redis URL is not valid; use redis://[user:password@]host:port[/db], rediss://… or "
                "unix://…, with special characters in the password percent-encoded"
            ) from None
        self.address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
        """The URL without its credentials and options, fit for a log."""
        self.prefix = prefix
        self.breaks = 0
        """How often the pool has lost a connection, even if the command then succeeded on another."""
        self._password: str | None = options.get("password")
        # Unlike a key, a channel is shared by all of a server's databases.
        self._channel = self.key(f"news:{options.get('db', 0)}")
        self.max_connection_age_s = MAX_CONNECTION_AGE_S if _is_name(options.get("host")) else inf
        """A name may move to another server, and only a new connection follows it."""
        self._renewed_at = time.monotonic()
        self._slots = asyncio.Semaphore(_MAX_CONNECTIONS)
        self._long_reads = asyncio.Semaphore(_MAX_LONG_READS)

    def key(self, name: str) -> str:
        return f"{self.prefix}:v{FORMAT}:{name}"

    def new_connection(self) -> AbstractConnection:
        """A connection that is not part of the pool. It connects at its first command."""
        connection: AbstractConnection = self._factory.make_connection()  # type: ignore[no-untyped-call]
        return connection

    async def run(self, script: str, *, reply_bytes: int = 0, **arguments: object) -> Any:
        """Run lua/SCRIPT.lua with these arguments. For a large reply, `reply_bytes` extends the time-out."""
        digest, source = script_source(script)
        body = msgspec.json.encode(arguments)
        # Redis checks a user's ACL against the key that the script declares, so that key is under our prefix.
        words, size_bytes = (b"1", f"{self.prefix}:format", body, self._channel), len(body) + reply_bytes
        try:
            return await self.command("EVALSHA", digest, *words, size_bytes=size_bytes)
        except exceptions.NoScriptError:
            return await self.command("EVAL", source, *words, size_bytes=size_bytes)

    async def command(self, *words: str | bytes | int, size_bytes: int = 0) -> Any:
        timeout_s = TIMEOUT_S + size_bytes / _SLOWEST_LINK_BYTES_PER_S
        try:
            async with asyncio.timeout(timeout_s), self._slots:
                return await self._exchange(words)
        except exceptions.NoScriptError:
            raise
        except (exceptions.RedisError, OSError) as error:
            raise self._explain(error, timeout_s) from None

    async def read_long(self, key: str, field: str, size_bytes: int) -> Any:
        """One long value of a hash."""
        async with self._long_reads:
            return await self.command("HGET", key, field, size_bytes=size_bytes)

    async def open(self, wait_s: float) -> None:
        """Wait up to `wait_s` for Redis to answer, and check that its data is in our format."""
        deadline = time.monotonic() + wait_s
        announced = False
        while True:
            try:
                await self._check_server()
                await self.run("check")
                return
            except StoreUnavailable:
                if time.monotonic() >= deadline:
                    raise
            if not announced:
                log.info("waiting up to %g s for Redis at %s", wait_s, self.address)
                announced = True
            await asyncio.sleep(RETRY_S)

    async def notifications(self) -> AsyncIterator[str]:
        """Yield the notices that scripts publish. Some may be missed, so a listener must also poll."""
        while True:
            connection = self.new_connection()
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    await connection.send_command("SUBSCRIBE", self._channel)
                pinged, renew_at = False, time.monotonic() + self.max_connection_age_s
                while time.monotonic() < renew_at:
                    reply = await connection.read_response(timeout=TIMEOUT_S, push_request=True)
                    if reply is None and pinged:
                        break
                    if pinged := reply is None:
                        await connection.send_command("PING")
                    elif reply[0] == "message":
                        yield reply[2]
            except (exceptions.RedisError, OSError):
                await asyncio.sleep(RETRY_S)
            finally:
                await connection.disconnect(nowait=True)

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def _check_server(self) -> None:
        try:
            info = await self.command("INFO")
        except StoreRefused as refusal:
            # If more than INFO is refused, as with a wrong password, this raises the real cause.
            await self.command("PING")
            log.warning("%s; so check yourself that its maxmemory-policy is not an allkeys one", refusal)
            return
        facts = dict(re.findall(r"^(\w+):(\S*)", info, re.MULTILINE))
        mode = facts.get("redis_mode") or facts.get("server_mode")
        if mode == "sentinel":
            primaries = re.findall(r"^master\d+:.*address=([\w.:\[\]-]+)", info, re.MULTILINE)
            example = f", such as redis://{primaries[0]}" if primaries else ""
            raise StoreRefused(
                f"{self.address} is a Redis Sentinel, and Sentinel is not supported; give --redis the "
                f"address of the primary{example}, or a name or proxy that follows it"
            )
        if mode == "cluster":
            raise StoreRefused(f"Redis at {self.address} is in cluster mode, which is not supported")
        version, eviction = facts.get("redis_version", "7"), facts.get("maxmemory_policy", "")
        if int(version.partition(".")[0]) < 7:
            raise StoreRefused(f"Redis at {self.address} is version {version}; 7 or later is needed")
        if eviction.startswith("allkeys") and facts.get("maxmemory", "0") != "0":
            raise StoreRefused(
                f"Redis at {self.address} would drop jobs when full, since its maxmemory-policy is "
                f"{eviction}; set it to noeviction"
            )
        if facts.get("aof_enabled") == "0":
            log.info("Redis at %s has appendonly off, so a crash of it loses accepted jobs", self.address)

    async def _exchange(self, words: tuple[str | bytes | int, ...]) -> Any:
        if time.monotonic() - self._renewed_at > self.max_connection_age_s:
            # All are replaced together, so that one process does not talk to two servers in turn.
            self._renewed_at = time.monotonic()
            await self.close()
        renewed_at = self._renewed_at
        # We use bare connections: redis-py's client class doubles the cost of a command, and encodes it in
        # Python.
        connection = self._idle.pop() if self._idle else self.new_connection()
        reused = connection.is_connected
        try:
            packed = hiredis.pack_command(words)  # type: ignore[arg-type]
            await connection.send_packed_command(packed, check_health=False)
            return await connection.read_response()
        except exceptions.ConnectionError:
            await self.close()
            if not reused:
                raise
            # The server may have closed it while it was idle. Sending again is safe, since scripts are
            # idempotent.
            return await self._exchange(words)
        except (asyncio.CancelledError, exceptions.ReadOnlyError):
            # After a time-out or a failover, the other connections are probably useless too.
            await connection.disconnect(nowait=True)
            await self.close()
            raise
        finally:
            if not connection.is_connected:
                self.breaks += 1
            if connection.is_connected and renewed_at == self._renewed_at:
                self._idle.append(connection)
            else:
                await connection.disconnect(nowait=True)

    def _explain(self, error: Exception, timeout_s: float) -> AimdError:
        """Turn a library's error into StoreUnavailable or StoreRefused, with no password in its message."""
        text = str(error)
        if found := re.match(r"AIMDFORMAT (.*?)(?: script: .*)?$", text):
            return StoreRefused(
                f"the data under prefix {self.prefix!r} in Redis at {self.address} has format version "
                f"{found[1]}, and this release reads only version {FORMAT}; upgrade, or use another --prefix"
            )
        if isinstance(error, exceptions.AuthenticationError):
            return StoreRefused(f"Redis at {self.address} wants a password, or refused the one in the URL")
        if self._password:
            # A server that does not know AUTH quotes its arguments.
            text = text.replace(f"'{self._password}'", "'…'")
        if isinstance(error, _TEMPORARY_ERRORS) or text.startswith(_TEMPORARY_REFUSALS):
            return StoreUnavailable(f"Redis at {self.address} cannot store anything now: {text}")
        if isinstance(error, exceptions.ResponseError):
            return StoreRefused(f"Redis at {self.address} refused a command: {text}")
        return StoreUnavailable(f"no Redis at {self.address}: {text or f'no answer in {timeout_s:.1f} s'}")
