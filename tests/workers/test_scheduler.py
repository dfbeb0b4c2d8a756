"""Jobs go on in the order of their estimates, however long their tasks really take."""

import pytest

from tests.support import problem_of
from tests.workers.faulty_tasks import Nap
from ucli.options import Resources
from ucli.workers.pool import open_pool
from ucli.workers.scheduler import Scheduler


@pytest.fixture(scope="module")
def pool():
    with open_pool(problem_of(), Resources(2), None) as pool:
        yield pool


async def naps(scheduler, *tasks):
    for task in tasks:
        await scheduler.solve(task)


def order_of_ending(scheduler):
    ended = []
    while scheduler.jobs:
        job = scheduler.advance()
        ended += [job.name] * job.is_done
    return ended


@pytest.mark.parametrize("seconds", [(0.3, 0), (0, 0.3)])
def test_real_time_does_not_change_the_order(pool, seconds):
    scheduler = Scheduler(pool)
    scheduler.spawn("three steps", naps(scheduler, *[Nap(estimate=1)] * 2, Nap(1, seconds[0])))
    scheduler.spawn("one long step", naps(scheduler, Nap(2.5, seconds[1])))
    assert order_of_ending(scheduler) == ["one long step", "three steps"]


def test_by_arrival_no_job_waits_for_another(pool):
    scheduler = Scheduler(pool, by_arrival=True)
    scheduler.spawn("proof", naps(scheduler, Nap(estimate=0.1, seconds=0.5)))
    scheduler.spawn("search", naps(scheduler, Nap(estimate=100)))
    assert order_of_ending(scheduler) == ["search", "proof"]


@pytest.mark.parametrize(("is_urgent", "first"), [(True, "search"), (False, "proof")])
def test_long_tasks_do_not_crowd_out_an_urgent_job(pool, is_urgent, first):
    async def sweep():
        await scheduler.submit([Nap(estimate=0.1, seconds=0.8)] * 2)

    scheduler = Scheduler(pool, by_arrival=True)
    scheduler.spawn("search", naps(scheduler, *[Nap(estimate=1, seconds=0.1)] * 6), is_urgent=is_urgent)
    scheduler.spawn("proof", sweep())
    assert order_of_ending(scheduler)[0] == first


def test_a_job_that_raises_lets_the_others_save_their_work(pool):
    saved = []

    async def saving():
        try:
            await scheduler.solve(Nap(estimate=5))
        finally:
            saved.append(True)

    async def raising():
        await scheduler.solve(Nap(estimate=1))
        raise KeyError

    scheduler = Scheduler(pool)
    scheduler.spawn("saving", saving())
    scheduler.spawn("raising", raising())
    with pytest.raises(KeyError):
        order_of_ending(scheduler)
    assert (saved, scheduler.jobs) == ([True], [])


def test_gathered_coroutines_go_on_by_their_estimates_and_give_their_results_in_order(pool):
    scheduler, ended = Scheduler(pool), []

    async def named(name, *tasks):
        await naps(scheduler, *tasks)
        ended.append(name)
        return name

    gathered = scheduler.gather([named("long", Nap(2.5)), named("short", Nap(1, 0.2), Nap(1)), named("idle")])
    assert scheduler.run(gathered) == ["long", "short", "idle"]
    assert ended == ["idle", "short", "long"]
