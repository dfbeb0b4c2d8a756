"""The default method: a verified schedule early, then better ones and a proven bound, in turns.

    open → first → relax → round → replan ⇄ milp

From `round` on, a step of `bound` comes between two others when it is due, and alone once the search is exhausted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ucli.methods import rounding
from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.bound import BoundState, Prover
from ucli.methods.master import Centre, Master, MasterState, contradicted
from ucli.methods.opening import no_schedule, open_with_all_units
from ucli.methods.repair import mend
from ucli.methods.replan import Flips, best_of, replan
from ucli.methods.search import Search, SearchState
from ucli.methods.testing import Trial
from ucli.network.offer import Point, cuts_of
from ucli.problem import Flags, Ints
from ucli.problem.arrays import period_text
from ucli.workers.tasks import OpfTask

_GENEROSITY = (0.15, 0.6, 5.0)
_THRESHOLDS = (0.4, 0.1, 0.02)
_LEAST_SWEEPS, _MOST_SWEEPS = 8, 25  # the LP can look settled until the centre has nearly reached it
_SETTLED = 2e-4  # relative rise of the LP over three sweeps
_FRUITLESS_ROUNDS = 4
_FRUITLESS_ROUNDS_WITH_TIME = 12  # a time limit says that the user is willing to wait
_WORTH_MENDING = 0.995  # of the best cost
_SMALL_NETWORK = 600  # buses
_DESCENT_ROUNDS = 4
_STEPS_BESIDE_BRANCHING = 4
_WORTHWHILE = 1e-5  # of the cost
_REPLAN_BUSES = 250_000  # OPFs in a round of re-planning, times buses, per 24 periods


@dataclass
class HybridState:
    phase: str = "open"
    watched: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    points: list[Point] = field(default_factory=list)  # of the latest sweep
    best: Trial | None = None  # not feasible until one is
    attempts: int = 0  # within the phase
    fruitless: int = 0  # MILP rounds since the last improvement
    bound_is_due: bool = False
    relaxed: MasterState | None = None
    search: SearchState = field(default_factory=SearchState)
    bound: BoundState | None = None


class Hybrid:
    def __init__(self, context: Context, state: HybridState) -> None:
        self.context, self.state = context, state
        context.tester.watched = state.watched
        self._search = Search(context, state.search)
        self._relaxed = state.relaxed and Master(context, state.relaxed)
        self._prover = state.bound and Prover(context, state.bound)

    @property
    def lower_bound(self) -> float | None:
        return self._prover.value if self._prover else None

    def reopen(self) -> None:
        self.state.fruitless = 0
        if self._prover:
            self._prover.reopen()

    @property
    def _is_searching(self) -> bool:
        patience = _FRUITLESS_ROUNDS_WITH_TIME if self.context.options.time_limit else _FRUITLESS_ROUNDS
        return self.state.fruitless < patience

    def step(self) -> Step:
        state = self.state
        if ending := self.context.gap_ending(self.lower_bound):
            return Step("bound", ending=ending)
        proving = self._prover and not self._prover.is_spent
        phase = "bound" if proving and (state.bound_is_due or not self._is_searching) else state.phase
        if not (self._is_searching or proving):
            return Step(phase, ending=self._exhausted())
        ending = self._PHASES[phase](self)
        state.watched = self.context.tester.watched
        mismatch = state.best.violation if state.best else None
        estimate = state.relaxed.values[-1] if state.relaxed and state.relaxed.values else None
        return Step(phase, mismatch, estimate, ending=ending or self.context.gap_ending(self.lower_bound))

    def _exhausted(self) -> Ending:
        if self.context.memory.best:
            return Ending(CONVERGED, "nothing improves any more")
        failing = np.array([not point.is_feasible for point in self.state.best.joint.points] if self.state.best else [])
        where = f", the best of them in {period_text(failing)}" if failing.any() else ""
        return no_schedule(f"every schedule that was tried fails{where}", proven=False)

    def _enter(self, phase: str) -> None:
        self.state.phase, self.state.attempts = phase, 0

    def _try(self, schedules: Sequence[Flags]) -> list[Trial]:
        best = self.state.best
        starts = best.apart.points if best and best.is_feasible else self.state.points
        trials = self.context.tester.test(schedules, starts, best)
        if trials:
            self._adopt(best_of(self.context, best or trials[0], trials))
            self._search.learn_cuts([*([best] if best else []), *trials], self.state.best or trials[0])
        return trials

    def _adopt(self, trial: Trial) -> bool:
        """Whether the trial is a worthwhile improvement."""
        best = self.state.best
        if not trial.beats(best):
            return False
        self.state.best = trial
        if best and best.is_feasible == trial.is_feasible and best.merit - trial.merit < _WORTHWHILE * abs(trial.merit):
            return False
        self.state.fruitless = 0
        return True

    def _open(self) -> Ending | None:
        opened = open_with_all_units(self.context)
        if isinstance(opened, Ending):
            return opened
        self.state.points = opened
        self._enter("first")
        return None

    def _first(self) -> None:
        """Commit at the opening prices, ever more generously."""
        context, state = self.context, self.state
        price = np.column_stack([point.output_price for point in state.points])
        self._try([rounding.at_prices(context.rules, price, _GENEROSITY[state.attempts])])
        is_last = state.attempts + 1 == len(_GENEROSITY)
        if state.best and is_last:
            self._adopt(mend(context, state.best))
        state.attempts += 1
        if context.memory.best or is_last:
            self._enter("relax")

    def _relax(self) -> None:
        """One sweep of OPFs at the centre, whose cuts go to the LP."""
        context, state = self.context, self.state
        if not self._relaxed:
            share = (state.best.on if state.best else ~context.rules.forced_off).astype(float)
            state.relaxed = MasterState(Centre.of_shares(context, share))
            self._relaxed = Master(context, state.relaxed)
            context.compile_ahead()
        master = self._relaxed
        if (context.rules.kept_on | context.rules.forced_off).all():
            self._begin_proving(master.state.centre)
            return
        offers = master.state.centre.offers(context)
        tasks = [OpfTask([offer], [start], state.watched) for offer, start in zip(offers, state.points)]
        points = [found[0] if found else old for found, old in zip(context.pool.run(tasks), state.points)]
        context.tester.watch(points)
        master.add(cuts_of(points) + ([] if state.attempts else cuts_of(state.points)))
        master.drop(contradicted(master.state.cuts, points))
        solution = master.solve("milp")
        state.points, state.attempts = points, state.attempts + 1
        settled = state.attempts >= _LEAST_SWEEPS and abs(master.state.gain(3)) < _SETTLED
        if settled or not solution or state.attempts >= _MOST_SWEEPS:
            state.search.cuts = master.state.cuts + state.search.cuts
            self._enter("round")

    def _round(self) -> None:
        relaxed = self.state.relaxed
        assert relaxed
        share = relaxed.centre.share if relaxed.share is None else (relaxed.centre.share + 3 * relaxed.share) / 4
        trials = self._try([rounding.rounded(self.context.rules, share, threshold) for threshold in _THRESHOLDS])
        # A rounded schedule that just fails is a far better start than a generous one that holds.
        for trial in sorted(trials, key=lambda trial: trial.merit):
            worth = _WORTH_MENDING * self.state.best.merit if self.state.best else np.inf
            if not trial.is_feasible and self.context.tester.cost_if_it_held(trial) < worth:
                self._adopt(mend(self.context, trial))
        self._begin_proving(relaxed.centre)

    def _begin_proving(self, centre: Centre) -> None:
        self._prover, self._relaxed = Prover.starting_at(self.context, centre), None
        self.state.bound, self.state.bound_is_due = self._prover.state, True
        self._enter("replan")

    def _bound(self) -> Ending | None:
        prover = self._prover
        assert prover
        if not prover.state.branching:
            prover.sweep()
        elif (schedule := prover.branch(meanwhile=self._search_on)) is not None:
            self._try([schedule])
        self.state.bound_is_due = False
        return prover.ending

    def _search_on(self) -> None:
        """The bound's MILP gets more nodes each time that it gains nothing, and so takes longer."""
        for _ in range(_STEPS_BESIDE_BRANCHING * 2 ** (self.state.bound.fruitless if self.state.bound else 0)):
            if self._is_searching:
                self._PHASES[self.state.phase](self)

    def _gap_looks_provable(self) -> bool:
        """Until then, time is better spent on the schedule than on the bound."""
        relaxed = self.state.relaxed
        return bool(relaxed and relaxed.values and self.context.gap_ending(relaxed.values[-1]))

    def _budget(self) -> int:
        problem = self.context.problem
        return round(max(_REPLAN_BUSES / len(problem.network.buses), 48) * max(len(problem.periods) / 24, 1))

    @property
    def _opfs_are_cheap(self) -> bool:
        """Beside the MILPs, whose time does not grow with the network."""
        return len(self.context.problem.network.buses) <= _SMALL_NETWORK

    def _descend(self, trial: Trial) -> Trial:
        for _ in range(_DESCENT_ROUNDS if self._opfs_are_cheap else 1):
            trial, before = replan(Flips(self.context, trial), self._budget() // 2), trial
            if trial is before:
                break
        return trial

    def _replan(self) -> None:
        state, improved = self.state, False
        if state.best:
            flips = Flips(self.context, state.best, thorough=self._opfs_are_cheap and state.search.rounds > 0)
            improved = self._adopt(replan(flips, self._budget()))
            self._search.learn_surprises(flips)
        state.attempts += 1
        state.bound_is_due = bool(self._prover and not self._prover.is_tight) or self._gap_looks_provable()
        if not improved or state.attempts >= 3:
            self._enter("milp")

    def _milp(self) -> None:
        context, state = self.context, self.state
        if not state.best:
            schedule = self._search.propose_afresh()
            self._try([] if schedule is None else [schedule])
            state.fruitless += not state.best
            return
        before, flips = state.best, Flips(context, state.best)
        insist = state.fruitless > 0 or not before.is_feasible
        schedules = self._search.propose(flips, state.relaxed.share if state.relaxed else None, insist)
        state.fruitless += 1
        trials = self._try(schedules)
        if state.best is before and trials:
            # Learn which of the proposed switches were dearer than they looked, and improve the nearest misses.
            switches = [(unit, t) for on in schedules for unit, t in np.argwhere(on != before.on).tolist()]
            flips.measure(switches, self._budget() // 2)
            self._search.learn_surprises(flips)
            nearest = sorted(trials, key=lambda trial: trial.merit)[: 2 if self._opfs_are_cheap else 1]
            self._adopt(best_of(context, before, [self._descend(trial) for trial in nearest]))
        state.bound_is_due = True
        self._enter("replan" if state.best is not before else "milp")

    _PHASES: ClassVar[dict[str, Callable[["Hybrid"], Ending | None]]] = {
        "open": _open,
        "first": _first,
        "relax": _relax,
        "round": _round,
        "replan": _replan,
        "milp": _milp,
        "bound": _bound,
    }
