"""The Benders master problem: the commitment MILP, which knows the network only through cuts, and its LP relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ucli.network.point import Cut, Point
from ucli.network.snapshot import Snapshot, free_of_cost
from ucli.problem import Flags, Floats, Ints, Problem
from ucli.units.linear import BASIC, Basis, Core, Dive, LinearProgram, Lp, LpSolution
from ucli.units.master import MasterMatrix
from ucli.workers.effort import lp_effort
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import DiveTask, LpTask

_PULL = 0.4  # how far the stability centre moves towards each LP solution
_PULL_IF_LARGE = 0.9  # the solutions of many units jump little
_NEARLY_THERE = 0.05  # of the way that the centre had to go
_SETTLED = 2e-4  # relative change of the LP in one solve
_NEARLY_WHOLE = 1e-4
_IDLE_SOLVES = 5  # after which a cut is dropped


class LazyMasterMatrix:
    """The master problem's matrix is built when it is first wanted, since the first schedule does without it."""

    def __init__(self, problem: Problem, scheduler: Scheduler) -> None:
        self.problem, self.scheduler = problem, scheduler
        self._model: MasterMatrix | None = None
        self.held: Floats | None = None  # in a large LP; the search and the proof share what they have learnt

    @property
    def model(self) -> MasterMatrix:

        self._model = self._model or MasterMatrix(self.problem)
        return self._model

    @property
    def is_large(self) -> bool:
        """Say whether the matrix is too large for the simplex method. This is false until it has been built."""
        return bool(self._model and self._model.is_large)

    @property
    def lp_seconds(self) -> float:
        """The effort of solving the LP if it is known to be large, and else 0."""
        return 3 * lp_effort(self.model.program) if self.is_large else 0.0

    def core(self, rows_before_cuts: int) -> Core | None:

        if not (model := self.model).is_large:
            return None
        return Core(np.pad(model.links, (0, rows_before_cuts - len(model.links))), model.binary, self.held)

    async def dived(self, programs: Sequence[LinearProgram], basis: Basis | None = None) -> list[Flags]:
        """Find schedules by diving on each program's LP. They are nearly as good as a MILP's, and far quicker."""

        model = self.model
        periods = model.compiled.period[model.binary]
        whole = [Dive(program, model.binary, periods, basis) for program in programs]
        dives = [dive.reduced() if model.is_large else (dive, None) for dive in whole]
        solutions = await self.scheduler.submit([DiveTask(dive) for dive, _ in dives])
        found = [(x, smaller) for x, (_, smaller) in zip(solutions, dives) if x is not None]
        return [model.schedule(smaller.restored(x) if smaller else x) for x, smaller in found]


@dataclass(frozen=True)
class StabilityCentre:
    """The next cuts are taken at a running mean of the LP's solutions, which by themselves would jump about."""

    share: Floats
    low: Floats
    high: Floats
    budget_price: Floats | float = 0.0  # by output and period
    trajectories: Floats | float = 0.0  # by unit and period: the P on one, and the share that is on one

    @classmethod
    def of_shares(cls, problem: Problem, share: Floats) -> "StabilityCentre":
        both = np.tile(share, (2, 1))
        return cls(share, both * problem.low, both * problem.high)

    @classmethod
    def at(cls, model: MasterMatrix, x: Floats, budget_price: Floats | float) -> "StabilityCentre":
        trajectories = model.trajectories(x) if model.problem.trajectories else 0.0
        return cls(model.share(x), *model.reachable(x), budget_price, trajectories)

    def towards(self, other: "StabilityCentre", pull: float) -> "StabilityCentre":
        pairs = zip(vars(self).values(), vars(other).values())
        return StabilityCentre(*(mine + pull * (theirs - mine) for mine, theirs in pairs))

    def with_p_fixed(self, output: Floats) -> "StabilityCentre":
        is_p = np.arange(len(output))[:, None] < len(self.share)
        return replace(self, low=np.where(is_p, output, self.low), high=np.where(is_p, output, self.high))

    def snapshot(self, problem: Problem, period: int) -> Snapshot:
        surcharge = np.broadcast_to(self.budget_price, self.low.shape)[:, period]
        whole = Snapshot.of_shares(problem, period, self.share[:, period], surcharge)
        low, high = (bound[:, period].clip(whole.low, whole.high) for bound in (self.low, self.high))
        if not isinstance(self.trajectories, np.ndarray):
            return replace(whole, low=low, high=high)
        p_mw, share = self.trajectories[:, :, period]
        q_low, q_high = (share * limit[len(share) :, period] for limit in (problem.low, problem.high))
        curves = Snapshot.of_shares(problem, period, self.share[:, period] + share, surcharge).curves
        return replace(whole, low=low + np.r_[p_mw, q_low], high=high + np.r_[p_mw, q_high], curves=curves)

    def without_costs(self, problem: Problem, failing: Sequence[int]) -> list[Snapshot]:
        """Returns the failing periods with no unit partly on, without costs, so that their cuts rule out those units.

        A cut with costs in its prices only makes a slight violation look dear: more output can make up for it.
        """
        whole = [t for t in failing if np.allclose(self.share[:, t], self.share[:, t].round(), atol=_NEARLY_WHOLE)]
        return [replace(self.snapshot(problem, period), curves=free_of_cost(problem)) for period in whole]


class Tangents(NamedTuple):
    cells: Ints  # of outputs by periods, flattened
    at: Floats


class Branch(NamedTuple):
    """A branch limits how many are on of a unit and its identical twins."""

    unit: int
    period: int
    least: float
    most: float


@dataclass
class MasterState:
    centre: StabilityCentre
    cuts: list[Cut] = field(default_factory=list)
    idle: list[int] = field(default_factory=list)  # for how many solves each cut has not mattered
    tangents: list[Tangents] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # of each solve
    share: Floats | None = None  # of the last solve


def contradicted(cuts: Sequence[Cut], points: Sequence[Point], tolerance_mw: float) -> Flags:
    """Flag the cuts that a feasible point of their period breaks. Cuts from local optima can be wrong in this way."""

    def is_broken(cut: Cut, point: Point) -> bool:
        return point.is_feasible and cut.slack(point.output, point.reach) < -tolerance_mw * abs(cut.price).max()

    return np.array([is_broken(cut, points[cut.period]) for cut in cuts], dtype=bool)


class Master:
    """The master's LP has the units' rows, then the costs' tangents, then the cuts. Each solve starts from the last."""

    def __init__(self, matrix: LazyMasterMatrix, state: MasterState) -> None:
        self._matrix, self.state = matrix, state
        self._without_cuts: LinearProgram | None = None
        self._basis: Basis | None = None  # of the columns, and of the rows other than cuts
        self._cut_status: list[int | None] = [None] * len(state.cuts)

    def program(self) -> LinearProgram:
        return self._program_without_cuts().with_rows(self._matrix.model.cut_rows(self.state.cuts))

    def _program_without_cuts(self) -> LinearProgram:
        model = self._matrix.model
        if not self._without_cuts:
            tangents = [model.tangents_at(*points) for points in self.state.tangents]
            self._without_cuts = model.program.with_rows(model.first_tangents(), *tangents)
        return self._without_cuts

    @property
    def has_settled(self) -> bool:
        """The LP can look settled before the centre has reached it."""
        values = self.state.values
        is_centred = (1 - self._pull) ** len(values) < _NEARLY_THERE
        return is_centred and abs(values[-1] - values[-2]) <= _SETTLED * abs(values[-1])

    @property
    def _pull(self) -> float:
        return _PULL_IF_LARGE if self._matrix.is_large else _PULL

    def add(self, cuts: Sequence[Cut]) -> None:
        self.state.cuts += cuts
        self.state.idle += [0] * len(cuts)
        self._cut_status += [None] * len(cuts)

    def drop(self, unwanted: Flags) -> None:
        state, kept = self.state, np.flatnonzero(~unwanted)
        state.cuts, state.idle = [state.cuts[k] for k in kept], [state.idle[k] for k in kept]
        self._cut_status = [self._cut_status[k] for k in kept]

    def refine_costs(self, model: MasterMatrix, x: Floats) -> None:
        assert self._without_cuts
        self.state.tangents.append(Tangents(*model.understated(x)))
        self._without_cuts = self._without_cuts.with_rows(model.tangents_at(*self.state.tangents[-1]))

    def lp(self) -> Lp:
        """Returns the LP with the last basis, in which rows that have joined since are slack."""

        program = self.program()
        other_rows = len(program.rows.lower) - len(self.state.cuts)
        core = self._matrix.core(other_rows)
        if not self._basis:
            return Lp(program, core=core)
        basis = self._basis.with_rows(other_rows - len(self._basis.rows))
        cuts = np.array([BASIC if status is None else status for status in self._cut_status], dtype=int)
        return Lp(program, basis._replace(rows=np.r_[basis.rows, cuts]), core=core)

    def fork(self, branches: Sequence[Branch], basis: Basis | None = None) -> "Master":
        """Returns an independent copy that also keeps these branches. `basis` is for `lp` as it is now."""
        model, state = self._matrix.model, self.state
        copied = MasterState(state.centre, list(state.cuts), list(state.idle), list(state.tangents))
        fork = Master(self._matrix, copied)
        fork._basis, fork._cut_status = self._basis, list(self._cut_status)
        if basis:
            fork._keep(basis)
        fork._without_cuts = model.narrowed(self._program_without_cuts(), branches)
        return fork

    def _keep(self, basis: Basis) -> None:
        other_rows = len(basis.rows) - len(self.state.cuts)
        self._basis = basis._replace(rows=basis.rows[:other_rows])
        self._cut_status = basis.rows[other_rows:].tolist()

    async def solve(self, account: str, spare_cuts: Sequence[Cut] = ()) -> LpSolution | None:
        """Solve the LP, and move the stability centre towards its solution. Spare cuts join if they matter."""
        state, model, lp = self.state, self._matrix.model, self.lp()
        other_rows = len(lp.program.rows.lower) - len(state.cuts)
        flows = [0 if cut.contingency is None else 1 + cut.contingency for cut in spare_cuts]
        groups = np.array([flow * len(model.shortfall) + cut.period for flow, cut in zip(flows, spare_cuts)])
        lp = replace(lp, lazy=model.cut_rows(spare_cuts), groups=groups) if spare_cuts else lp
        if not (solution := await self._matrix.scheduler.solve(LpTask(lp, account))):
            return None

        self.add([spare_cuts[k] for k in solution.joined])
        self._keep(solution.basis)
        idle = np.where(solution.duals[other_rows:] != 0, 0, np.array(state.idle, dtype=int) + 1)
        state.idle = idle.tolist()
        self.drop(idle > _IDLE_SOLVES)
        self.refine_costs(model, solution.x)
        state.values.append(solution.bound)
        state.share = model.share(solution.x)
        self._matrix.held = solution.held
        budget_price = model.budget_price(solution.duals) if model.problem.budgets else 0.0
        state.centre = state.centre.towards(StabilityCentre.at(model, solution.x, budget_price), self._pull)
        return solution

    async def dived(self, kept_on: Sequence[Flags]) -> list[Flags]:
        """Dive to schedules near the LP's solution, one for each choice of units that stay on."""
        model = self._matrix.model
        if model.is_large and self._matrix.held is None:
            await self.solve("milp")
        lp = self.lp()
        programs = [model.near(lp.program, on, ~on) for on in kept_on]
        if lp.core and lp.core.held is not None:
            programs = list(map(lp.core.applied_to, programs))
        return await self._matrix.dived(programs, lp.basis)
