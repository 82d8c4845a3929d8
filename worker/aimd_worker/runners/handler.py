"""Serves a job by calling the user's function in a child process."""

import asyncio
import json
import logging
import socket
import subprocess
import sys
import time

from aimd_shared.errors import SettingError
from aimd_shared.runtime import environment, janitor
from aimd_shared.runtime.processes import kill_families
from aimd_shared.runtime.serving import first_to_end
from aimd_shared.runtime.timers import Timeouts
from aimd_shared.store.session import HeldJob
from aimd_worker.runners.attempt import Attempt, failure, timed_out, too_large
from aimd_worker.runners.relay import OutputRelay

MAX_PROCESSES = 64
_CANCEL_GRACE_S = 1.0
_RELOAD_GRACE_S = 10.0
_FIRST_NOTICE_S, _NOTICE_GAP_S = 3.0, 15.0

log = logging.getLogger(__name__)


class _HostProcess(asyncio.Protocol):
    """One `handler_host` process, and the attempts that it has yet to answer."""

    def __init__(self, reference: str, timeout_s: float, max_result_bytes: int, relay: OutputRelay) -> None:
        self._timeout_s = timeout_s
        self._max_result_bytes = max_result_bytes
        self._loop = asyncio.get_running_loop()
        self._socket, theirs = socket.socketpair()
        arguments = [reference, str(theirs.fileno()), repr(timeout_s), str(max_result_bytes)]
        with theirs:
            # -P keeps a user's json.py from shadowing ours. In its own session it gets no Ctrl-C.
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-P", "-m", "aimd_worker.runners.handler_host", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=relay.stdout,
                stderr=relay.stderr,
                env=environment.for_user_code(),
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        janitor.own(self.process.pid)
        self._answers: dict[int, asyncio.Future[Attempt]] = {0: self._loop.create_future()}
        self._timeouts: Timeouts[int] = Timeouts(timeout_s, self._give_up)
        self._sent = 0
        self._outgoing: list[str] = []
        self._incoming = bytearray()
        self.alive = True
        self.is_async = False

    async def start(self) -> None:
        greeting = self._answers[0]
        try:
            self._transport, _ = await self._loop.create_connection(lambda: self, sock=self._socket)
            loaded = await greeting
        except asyncio.CancelledError:
            self.kill()
            raise
        if not loaded.succeeded:
            self.kill()
            raise SettingError(f"--handler: {loaded.text}")
        self.is_async = json.loads(loaded.text)
        if self.is_async:
            # The host cancels an async function itself. We step in later, in case that blocks its loop.
            self._timeouts = Timeouts(self._timeout_s + _CANCEL_GRACE_S, self._give_up)

    async def call(self, payload: str) -> Attempt:
        self._sent += 1
        number = self._sent
        answer: asyncio.Future[Attempt] = self._loop.create_future()
        self._answers[number] = answer
        if not self._outgoing:
            self._loop.call_soon(self._flush)
        # A message is one line. In JSON a line break is only white space, so it can be replaced.
        self._outgoing.append(f"{number} " + payload.replace("\n", " ") + "\n")
        self._timeouts.start(number)
        try:
            return await answer
        except asyncio.CancelledError:
            self.kill()
            raise

    def data_received(self, data: bytes) -> None:
        self._incoming += data
        if b"\n" not in data:
            return
        *lines, self._incoming = self._incoming.split(b"\n")
        for line in lines:
            number, kind, text = line.decode().split(" ", 2)
            if kind == "result":
                attempt = Attempt(True, text)
            elif kind == "timeout":
                attempt = timed_out(self._timeout_s)._replace(trace=json.loads(text))
            elif kind == "oversize":
                attempt = too_large(self._max_result_bytes)
            else:
                message, trace = json.loads(text)
                attempt = failure(message, permanent=kind == "unusable")._replace(trace=trace)
            self._answer(int(number), attempt)

    def connection_lost(self, exc: Exception | None) -> None:
        self.kill()

    def kill(self) -> None:
        if not self.alive:
            return
        self.alive = False
        self._timeouts.close()
        kill_families([self.process.pid])
        janitor.disown(self.process.pid)
        status = self.process.wait()
        ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        for number in list(self._answers):
            self._answer(number, failure(f"the handler's process {ending}", crashed=True))

    def _answer(self, number: int, attempt: Attempt) -> None:
        self._timeouts.stop(number)
        answer = self._answers.pop(number, None)
        if answer is not None and not answer.done():
            answer.set_result(attempt)

    def _flush(self) -> None:
        if self.alive:
            self._transport.write("".join(self._outgoing).encode())
        self._outgoing.clear()

    def _give_up(self, number: int) -> None:
        self._answer(number, timed_out(self._timeout_s)._replace(crashed=self.is_async))
        self.kill()


class HandlerRunner:
    """An async function runs concurrently in one process. A plain one has a process for each job at once."""

    def __init__(self, reference: str, concurrency: int, timeout_s: float, max_result_bytes: int) -> None:
        self._reference = reference
        self._concurrency = concurrency
        self._timeout_s = timeout_s
        self._max_result_bytes = max_result_bytes
        self._hosts: list[_HostProcess] = []
        self._free: list[_HostProcess] = []
        self._starting = asyncio.Lock()
        self._reload_limit_s = 0.0
        self._relay = OutputRelay()

    async def start(self) -> None:
        await first_to_end(self._start_hosts(), self._explain_wait())

    async def _explain_wait(self) -> None:
        began = time.monotonic()
        await asyncio.sleep(_FIRST_NOTICE_S)
        while True:
            log.info(
                "waiting for the handler %s: still importing after %.0f s",
                self._reference,
                time.monotonic() - began,
            )
            await asyncio.sleep(_NOTICE_GAP_S)

    async def _start_hosts(self) -> None:
        began = time.monotonic()
        first = await self._new_host()
        self._reload_limit_s = 5 * (time.monotonic() - began) + _RELOAD_GRACE_S
        self._free.append(first)
        if not first.is_async:
            if self._concurrency > MAX_PROCESSES:
                raise SettingError(
                    f"a plain function takes a process per job, so --concurrency is at most {MAX_PROCESSES}; "
                    "an async function can have more"
                )
            self._free += await asyncio.gather(*(self._new_host() for _ in range(self._concurrency - 1)))

    async def stop(self) -> None:
        for host in self._hosts:
            host.kill()
        self._relay.close()

    async def run(self, job: HeldJob, payload: str) -> Attempt:
        try:
            host = self._take_free() or await self._replace()
        except TimeoutError:
            return failure(f"the handler did not load again within {self._reload_limit_s:.0f} s")
        except (SettingError, OSError) as error:
            return failure(str(error))
        attempt = await host.call(payload)
        if not host.is_async:
            self._free.append(host)
        return attempt

    def _take_free(self) -> _HostProcess | None:
        while self._free and not self._free[-1].alive:
            self._free.pop()
        if not self._free:
            return None
        return self._free[-1] if self._free[-1].is_async else self._free.pop()

    async def _replace(self) -> _HostProcess:
        async with self._starting:
            while (host := self._take_free()) is None:
                async with asyncio.timeout(self._reload_limit_s):
                    self._free.append(await self._new_host())
            return host

    async def _new_host(self) -> _HostProcess:
        host = _HostProcess(self._reference, self._timeout_s, self._max_result_bytes, self._relay)
        self._hosts = [other for other in self._hosts if other.alive] + [host]
        await host.start()
        return host
