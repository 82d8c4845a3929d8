import asyncio

import pytest

from aimd_shared.store.connection import Store
from tests.store.stage import Stage, Stuttering


@pytest.fixture(params=[Store, Stuttering], ids=["once", "every script twice"])
def stage(request, shared_testbed, monkeypatch):
    monkeypatch.setattr("aimd_shared.store.leader._LEASE_MS", 600_000)
    monkeypatch.setattr("aimd_shared.store.session.WORKER_LEASE_S", 600)
    shared_testbed.redis.flushall()
    shared_testbed.redis.script_flush()
    with asyncio.Runner() as runner:
        store = request.param(shared_testbed.redis_url)
        yield Stage(store, shared_testbed.redis, runner.run)
        runner.run(store.close())
