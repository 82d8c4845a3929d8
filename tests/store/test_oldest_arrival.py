"""The overview's oldest arrival, from which the live page tells how long unfinished requests have waited."""

from aimd_shared.store import intervention
from tests.store.stage import done


def test_it_follows_the_oldest_job_from_the_batch_queue_to_a_worker_until_it_ends(stage):
    worker = stage.join("w")
    assert stage.overview().oldest_arrival is None
    for name in "ab":
        stage.submit(name)
    assert stage.overview().oldest_arrival == stage.job("a").arrived
    (first,) = stage.admit(worker, "w", 1)
    assert stage.overview().oldest_arrival == stage.job("a").arrived
    stage.commit(worker, finished=[done(first)])
    assert stage.overview().oldest_arrival == stage.job("b").arrived


def test_cancelled_jobs_that_are_still_in_the_list_do_not_count(stage):
    for name in "abc":
        stage.submit(name)
    for name in "ab":
        stage.run(intervention.cancel(stage.store, name))
    assert stage.overview().oldest_arrival == stage.job("c").arrived
    stage.run(intervention.cancel(stage.store, "c"))
    assert stage.overview().oldest_arrival is None
