"""The two rules, on made-up jobs that take one second of effort each."""

import ast
from collections import Counter
from dataclasses import replace
from itertools import chain, islice, repeat

import pytest

from tests.support import ROOT, context_of, problem_of
from tests.workers.faulty_tasks import Nap
from ucli.methods.hybrid.agenda import Agenda, AgendaState, Gap, Kind


class Run:
    """Each keyword is a kind of job, with the shares of the open gap that its jobs close in turn."""

    def __init__(self, workers=1, has_time=False, earlier_seconds=0, **shares):
        self.context, self.gap = context_of(problem_of(), workers=workers), 5.0
        self.context.earlier_seconds, self.started = earlier_seconds, bool(earlier_seconds)
        self.context.effort_limit = 1e6 if has_time else self.context.effort_limit
        start = Kind("start", "", lambda: not self.started, self.start, leads=True)
        kinds = [self.kind(name, chain(gains, repeat(0))) for name, gains in shares.items()]
        self.agenda = Agenda(self.context, AgendaState(), [*kinds, start], lambda: Gap(1000, 1000 - self.gap))

    async def start(self):
        await self.context.scheduler.solve(Nap(estimate=40))
        self.started = True

    def kind(self, name, shares):
        async def job():
            await self.context.scheduler.solve(Nap(estimate=1))
            self.gap *= 1 - next(shares)

        return Kind(name, "", lambda: self.started, job, runs_many=name == "many")

    def jobs(self, most=1000):
        return [job.name for job in islice(iter(self.agenda.next_job_to_end, None), most)]


def test_each_kind_gets_a_try_and_then_the_one_that_gains_goes_on():
    assert (
        Run(idle=[], useful=repeat(0.2), also_idle=[]).jobs(7)
        == ["start", "idle", "useful", "also_idle"] + ["useful"] * 3
    )


def test_kinds_without_gains_share_the_time_once_old_gains_have_faded():
    late = Counter(Run(has_time=True, once=[0.5], never=[]).jobs(200)[100:])
    assert late["once"] == pytest.approx(late["never"], abs=2)


def test_a_run_ends_a_tenth_as_long_again_after_its_last_progress():
    assert len(Run(idle=[]).jobs()) == 1 + 4
    assert len(Run(slow=[0, 0, 0, 0.3]).jobs()) == 1 + 4 + 5


def test_a_run_of_a_release_without_an_agenda_has_the_patience_that_it_has_earned():
    assert len(Run(earlier_seconds=100, idle=[]).jobs()) == 10


def test_a_job_is_not_waited_for_once_the_gap_is_proven():
    run = Run()

    async def long_job():
        for _ in range(10):
            await run.context.scheduler.solve(Nap(estimate=1))
            run.gap /= 2

    agenda = Agenda(run.context, AgendaState(), [Kind("long", "", lambda: True, long_job)], lambda: Gap(1000, 995))
    assert not agenda.next_job_to_end(lambda: run.gap < 1).is_done and run.gap == 5 / 8


def test_small_gains_add_up_to_progress():
    assert len(Run(steady=[0.08] * 30).jobs()) > 30 > len(Run(slower=[0.03] * 30).jobs())


def test_a_time_limit_only_makes_the_same_course_longer():
    short, long = (Run(has_time=has_time, a=[0.3, 0.1], b=[0, 0.3]).jobs() for has_time in (False, True))
    assert long[: len(short)] == short and len(long) > 10 * len(short)


@pytest.mark.parametrize(("is_feasible", "first_to_end"), [(True, "other"), (False, "start")])
def test_the_way_to_the_first_schedule_gets_all_workers(is_feasible, first_to_end):
    run = Run(workers=2)
    kinds = [
        Kind("start", "", lambda: not run.started, run.start, leads=True),
        replace(run.kind("other", repeat(0)), is_ready=lambda: True),
    ]
    agenda = Agenda(run.context, AgendaState(), kinds, lambda: Gap(1000, 990, is_feasible))
    assert agenda.next_job_to_end().name == first_to_end


def test_only_a_kind_that_runs_many_takes_several_workers():
    ended = Counter(Run(workers=4, one=repeat(0.2), many=[]).jobs(200))
    assert ended["many"] == pytest.approx(3 * ended["one"], rel=0.1)


@pytest.mark.parametrize(
    ("before", "after", "share"),
    [
        ((1000, 996), (999, 997), 0.5),
        ((1000, 500), (999, 500), 0.1),
        ((1000, None), (900, 899), 0),
        ((9, 8), (10, 8), 0),
    ],
    ids=["both-sides", "wide-gap", "no-bound-yet", "dearer-but-feasible"],
)
def test_the_share_of_a_gap_that_is_closed(before, after, share):
    assert Gap(*before).closed_by(Gap(*after)) == pytest.approx(share)


def test_the_search_reads_none_of_a_studys_features():
    features = {"storage", "reserves", "budgets", "shedding", "controls", "contingencies", "security", "screener"}
    features |= {"offers", "start_limits", "trajectories", "penalties", "overload_price", "interfaces"}
    features |= {"links_energy", "has_steps", "time_limit"}
    files = [*ROOT.glob("ucli/methods/hybrid/*.py"), *ROOT.glob("ucli/methods/search/*.py")]
    assert len(files) > 10
    for path in files:
        read = {node.attr for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Attribute)}
        assert read & features == set(), path.name
