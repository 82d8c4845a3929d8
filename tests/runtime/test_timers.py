import asyncio
import os
import time

import psutil
import pytest
import uvloop

from aimd_shared.runtime.timers import Alarm, Timeouts

NEVER_S = 1000


def test_a_punctual_alarm_never_wakes_early_and_leaves_no_file_open():
    async def sleeps():
        alarm, files = Alarm(), psutil.Process().num_fds()
        with alarm.punctual():
            for seconds in (1e-9, 0.0003, 0.0014, 0.0024):
                began = time.monotonic()
                await alarm.sleep(seconds)
                assert time.monotonic() - began >= seconds or os.uname().sysname != "Linux"
        assert psutil.Process().num_fds() == files

    uvloop.run(sleeps())


def test_a_sleep_that_was_cut_short_does_not_end_the_next():
    async def sleeps():
        alarm = Alarm()
        with alarm.punctual():
            asyncio.get_running_loop().call_soon(alarm.ring)
            await alarm.sleep(0.005)
            time.sleep(0.01)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(alarm.sleep(NEVER_S), 0.03)
            alarm.ring()
            await asyncio.wait_for(alarm.sleep(float("inf")), 30)

    uvloop.run(sleeps())


def test_time_outs_expire_in_order_each_after_its_own_time_unless_stopped():
    async def expiries():
        expired, began = asyncio.Queue(), {}
        timeouts = Timeouts(0.03, lambda key: expired.put_nowait((key, time.monotonic() - began[key])))
        for key in "abc":
            began[key] = time.monotonic()
            timeouts.start(key)
            time.sleep(0.01)
        assert timeouts.stop("a")
        heard = [await expired.get(), await expired.get()]
        assert [key for key, _ in heard] == ["b", "c"]
        assert min(seconds for _, seconds in heard) >= 0.03
        assert not timeouts.stop("b")

    uvloop.run(expiries())
