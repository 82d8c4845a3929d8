"""The cluster's last five minutes, for the live page. All open pages share one set of samples."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from itertools import takewhile

import msgspec

from aimd_dispatcher.controls.manager import ControlsView
from aimd_dispatcher.watching.frames import MOST_WORKERS, Frame, FrameBuilder
from aimd_dispatcher.watching.means import LatencyMeans
from aimd_dispatcher.watching.state import State
from aimd_shared.errors import AimdError
from aimd_shared.store.connection import Store
from aimd_shared.store.controls import MOST_CHANGES, Change, read_changes
from aimd_shared.store.overview import Overview, read_overview

SPAN_S = 300.0
_FRAME_S = 0.2
_IDLE_FRAME_S = 1.0
_WATCHED_FOR_S = 5.0
_FRAMES_PER_PAGE = 100
"""A page that has just opened gets the history in parts, so that no one answer holds up admission."""
_MOST_NAMES = 4


class Present(msgspec.Struct):
    state: State
    controls: ControlsView
    latency: dict[str, LatencyMeans]


class HistoryPage(msgspec.Struct):
    frames: list[Frame]
    more: bool
    """Whether to ask again at once, after the last of these frames."""
    marks: list[Change] | None
    """Null unless they have changed since `after`."""
    present: Present


class RecentHistory:
    def __init__(
        self, store: Store, describe: Callable[[Overview], State], view: Callable[[Overview], ControlsView]
    ) -> None:
        self._store, self._describe, self._view = store, describe, view
        self._frame_builder = FrameBuilder()
        self._frames: deque[tuple[float, msgspec.Raw]] = deque(maxlen=int(SPAN_S / _FRAME_S))
        self._present: Present | None = None
        self._encoded: msgspec.Raw | None = None
        self._problem = "the dispatcher is starting"
        self._asked_at = -_WATCHED_FOR_S
        self._control_changes: list[Change] = []
        self._worker_changes: deque[Change] = deque(maxlen=MOST_CHANGES)
        self._changes_read, self._marked_at = 0, 0.0
        self._sessions: dict[str, str] | None = None

    @property
    def changes(self) -> list[Change]:
        """What the controls did, and the workers that this dispatcher saw join or leave, oldest first."""
        return sorted([*self._control_changes, *self._worker_changes], key=lambda change: change.at)

    def page(self, after: float) -> bytes:
        """A `HistoryPage`, as JSON."""
        self._asked_at = time.monotonic()
        if self._present is None:
            raise AimdError(self._problem)
        self._encoded = self._encoded or msgspec.Raw(msgspec.json.encode(self._present))
        if self._frames and after > self._frames[-1][0] + SPAN_S:
            after = 0.0
        frames = [frame for _, frame in takewhile(lambda entry: entry[0] > after, reversed(self._frames))]
        since = self._present.state.now - SPAN_S
        marks = [mark for mark in self.changes if mark.at > since] if after < self._marked_at else None
        return msgspec.json.encode(
            {
                "frames": frames[: -_FRAMES_PER_PAGE - 1 : -1],
                "more": len(frames) > _FRAMES_PER_PAGE,
                "marks": marks,
                "present": self._encoded,
            }
        )

    async def run(self) -> None:
        while True:
            gap_s = _FRAME_S
            try:
                state = await self._sample()
                # Reading many workers takes long, and the admission loop waits meanwhile.
                gap_s *= max(len(state.workers) / MOST_WORKERS, 1)
                if not state.jobs.unfinished and time.monotonic() > self._asked_at + _WATCHED_FOR_S:
                    gap_s = max(gap_s, _IDLE_FRAME_S) if state.cycle.idle else gap_s
            except AimdError as error:
                self._present, self._problem = None, str(error)
            await asyncio.sleep(gap_s)

    async def _sample(self) -> State:
        overview = await read_overview(self._store)
        state, now = self._describe(overview), round(overview.now, 3)
        if overview.changes != self._changes_read:
            self._control_changes = await read_changes(self._store)
            self._changes_read, self._marked_at = overview.changes, now
        self._note_members(overview, now)
        frame = self._frame_builder.frame(state, overview)
        frames = self._frames
        # The store's clock may have been set back.
        while frames and frames[-1][0] >= now:
            frames.pop()
        while frames and frames[0][0] < now - SPAN_S:
            frames.popleft()
        frames.append((now, msgspec.Raw(msgspec.json.encode(frame))))
        self._present, self._encoded = (
            Present(state, self._view(overview), self._frame_builder.latencies),
            None,
        )
        return state

    def _note_members(self, overview: Overview, now: float) -> None:
        sessions = {member.session: member.spec.name for member in overview.members if not member.retired}
        before, self._sessions = self._sessions, sessions
        if before is None:
            return
        for verb, these, those in (("left", before, sessions), ("joined", sessions, before)):
            if names := [name for session, name in these.items() if session not in those]:
                noun = "workers" if len(names) > 1 else "worker"
                listed = f"{noun} {', '.join(names)}"
                who = listed if len(names) <= _MOST_NAMES else f"{len(names)} workers"
                self._worker_changes.append(Change([verb], f"{who} {verb}", now))
                self._marked_at = now
