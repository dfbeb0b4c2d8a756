"""The method dc does what other tools do, for comparison: it commits on the DC network, and then tests under AC."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from ucli.methods.base import CONVERGED, NO_SCHEDULE, Context, Ending, Step, no_schedule
from ucli.methods.master import Tangents
from ucli.methods.opening import Opening, open_with_all_units
from ucli.methods.proof.infeasibility import lack_of_capacity
from ucli.network.dc import DcNetwork
from ucli.network.point import Cut
from ucli.problem import Flags, Floats
from ucli.problem.arrays import period_text
from ucli.units.linear import LinearProgram, Lp, Milp
from ucli.units.master import MasterMatrix
from ucli.workers.tasks import LpTask, MilpTask

AC_TEST = "test"  # the last phase, whose estimate is the final cost on the DC network
_NODES = 2000
_LP_ROUNDS = 30
_MILP_ROUNDS = 8


@dataclass
class DcState:
    limits: list[Cut] = field(default_factory=list)  # those that have been broken so far
    tangents: list[Tangents] = field(default_factory=list)  # of the costs, at each MILP's solution
    estimate: float | None = None
    on: Flags | None = None
    is_committed: bool = False


class Dc:
    lower_bound = None  # the DC cost bounds nothing under AC

    def __init__(self, context: Context, state: DcState) -> None:
        self.context, self.state = context, state

    def reopen(self) -> None:
        self.state.is_committed = False

    @cached_property
    def _networks(self) -> list[DcNetwork]:

        problem = self.context.problem
        by_topology = [DcNetwork(problem, network) for network in problem.networks]
        return [by_topology[problem.topology(period)] for period in range(len(problem.periods))]

    def step(self) -> Step:
        state, scheduler = self.state, self.context.scheduler
        if state.on is not None and state.is_committed:
            return Step(AC_TEST, estimate=state.estimate, ending=scheduler.run(self._test(state.on), "test under AC"))
        ending = lack_of_capacity(self.context.rules) or scheduler.run(self._commit(), "DC commitment")
        return Step("commit", estimate=state.estimate, ending=ending)

    def _broken_limits(self, model: MasterMatrix, x: Floats) -> list[Cut]:
        outputs = enumerate(model.output(x).T)
        return [cut for period, output in outputs for cut in self._networks[period].broken_limits(period, output)]

    async def _commit(self) -> Ending | None:
        """Solve one MILP, with the lazy limits that its LP relaxation or an earlier MILP has broken."""

        context, state, model = self.context, self.state, self.context.master_matrix.model
        program, relaxed_cost = await self._program_with_limits(model)
        start = None if state.on is None else model.binaries(state.on)
        milp = Milp(program, model.integer, start, _NODES, context.options.gap / 100 * abs(relaxed_cost))
        solution = await context.scheduler.solve(MilpTask(milp))
        if not solution or solution.x is None:
            opened = await open_with_all_units(context, Opening())  # which may know the reason
            return opened if isinstance(opened, Ending) else no_schedule("the DC model has no solution", proven=False)
        broken = self._broken_limits(model, solution.x)
        is_committed = (not broken and state.on is not None) or len(state.tangents) + 1 >= _MILP_ROUNDS
        dispatch = await self._redispatched(model, program, solution.x) if is_committed else solution.x
        state.limits += broken
        state.tangents.append(Tangents(*model.understated(solution.x)))
        state.is_committed = is_committed
        state.on, state.estimate = model.schedule(solution.x), float(model.program.cost @ dispatch)
        return None

    async def _redispatched(self, model: MasterMatrix, program: LinearProgram, x: Floats) -> Floats:
        """Dispatch the same commitment under the true cost curves, which the MILP's few tangents understate."""

        low, high = program.low.copy(), program.high.copy()
        low[model.integer] = high[model.integer] = x[model.integer].round()
        program, basis = replace(program, low=low, high=high), None
        for _ in range(_LP_ROUNDS):
            (cells, outputs), broken = model.understated(x), self._broken_limits(model, x)
            if not (len(cells) or broken):
                break
            program = program.with_rows(model.tangents_at(cells, outputs), model.cut_rows(broken, soft=False))
            task = LpTask(Lp(program, basis and basis.with_rows(len(cells) + len(broken))))
            if not (solved := await self.context.scheduler.solve(task)):
                break
            x, basis = solved.x, solved.basis
        return x

    async def _program_with_limits(self, model: MasterMatrix) -> tuple[LinearProgram, float]:
        """Add limits until the LP relaxation breaks none. Returns that program, and the relaxation's value."""

        state, periods = self.state, range(len(self.context.problem.periods))
        cuts = [cut for period in periods for cut in self._networks[period].balance_cuts(period)] + state.limits
        tangents = [model.tangents_at(*points) for points in state.tangents]
        program = model.program.with_rows(model.first_tangents(), *tangents, model.cut_rows(cuts, soft=False))
        value, basis = 0.0, None
        for _ in range(_LP_ROUNDS):
            if not (relaxed := await self.context.scheduler.solve(LpTask(Lp(program, basis)))):
                break
            value = relaxed.bound
            if not (broken := self._broken_limits(model, relaxed.x)):
                break
            state.limits += broken
            program, basis = program.with_rows(model.cut_rows(broken, soft=False)), relaxed.basis.with_rows(len(broken))
        return program, value

    async def _test(self, on: Flags) -> Ending:
        candidates = await self.context.evaluator.evaluate([on], [], confirm=True)
        if candidates and candidates[0].is_feasible:
            return Ending(CONVERGED, "the DC schedule holds under AC")
        where = f" in {period_text(candidates[0].failing)}" if candidates and candidates[0].failing.any() else ""
        return Ending(NO_SCHEDULE, f"the DC schedule fails under AC{where}")
