"""One client among processes, threads and event loops."""

import asyncio
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from aimd_shared.client import AsyncClient, Client, JobFailed, QueueFull, Refused, Unreachable
from aimd_shared.errors import SettingError
from tests.harness import PATIENCE_S
from tests.jobs.handlers import result_of
from tests.mock_server import MockServer

inherited = {}


@pytest.fixture(scope="module")
def bed(shared_dispatcher):
    shared_dispatcher.worker("a", handler="tests.jobs.handlers:echo", alpha=4000)
    return shared_dispatcher


@pytest.fixture(scope="module")
def ids(bed):
    ids = bed.client.submit_batch(range(60))
    assert [result_of(bed.client, job_id) for job_id in ids] == list(range(60))
    return ids


def ask_inherited(job_id):
    return result_of(inherited["client"], job_id)


def test_forked_children_get_their_own_answers_and_errors(bed, ids, monkeypatch):
    monkeypatch.setitem(inherited, "client", bed.client)
    with multiprocessing.get_context("fork").Pool(4) as pool:
        assert pool.map_async(ask_inherited, ids * 3, 1).get(PATIENCE_S) == list(range(60)) * 3
        with pytest.raises(Refused, match="404"):
            pool.apply_async(ask_inherited, ["absent"]).get(PATIENCE_S)
    assert result_of(bed.client, ids[7]) == 7


def test_a_client_can_be_sent_to_a_spawned_process(bed, ids):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map_async(partial(result_of, bed.client), ids[:3]).get(PATIENCE_S) == [0, 1, 2]


def test_threads_get_their_own_answers(bed, ids):
    with ThreadPoolExecutor(30) as threads:
        assert list(threads.map(partial(result_of, bed.client), ids * 3)) == list(range(60)) * 3


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_async_client_outlives_a_loop_and_can_be_pickled(bed, ids):
    client = AsyncClient(bed.url, retry_for=0)
    for number, each in enumerate([client, client, pickle.loads(pickle.dumps(client))]):
        assert asyncio.run(each.result(ids[number])) == number


def test_every_error_survives_pickling(bed, ids):
    failed = JobFailed(bed.client.get(ids[0]))
    for error in (
        failed,
        Refused(404, "no"),
        QueueFull(429, "full"),
        Unreachable("away"),
        SettingError("bad"),
    ):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_an_answer_for_another_job_is_never_returned(bed, ids):
    other = bed.client.request("GET", f"/jobs/{ids[0]}") | {"ids": ids[:1]}
    with MockServer(other) as cache, Client(cache.url) as client:
        assert client.result(ids[0]) == 0
        for call in (
            client.get,
            client.result,
            client.cancel,
            client.retry,
            client.submit,
            client.submit_batch,
        ):
            with pytest.raises(Refused, match="answered for another job"):
                call("x")
