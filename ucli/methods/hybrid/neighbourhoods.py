"""Large neighbourhood search: the MILP changes many units at once, near the best schedule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import contradicted
from ucli.methods.schedules.candidate import Candidate
from ucli.methods.search.local_search import SwitchCosts
from ucli.network.point import Cut
from ucli.problem import Flags, Floats
from ucli.units.linear import LinearProgram, Milp
from ucli.units.master import MasterMatrix
from ucli.workers.effort import milp_effort
from ucli.workers.tasks import MilpTask

_WINDOW = 24  # periods; a longer horizon is searched in windows, so that the work grows in step with it
_CUTS_PER_PERIOD = 12  # HiGHS slows down among dense cuts
_CUTS_KEPT_PER_PERIOD = 40
_NODES = 300  # unlike time, nodes end the search at the same point on every machine
_FREE_CELLS = 300
_USUAL_ITERATIONS = 5000  # of the simplex method, for the first MILP's effort
_MILP_GAP = 2e-5  # of the cost


@dataclass
class NeighbourhoodState:
    cuts: list[Cut] = field(default_factory=list)
    tried: int = 0
    effort: float = 1.0  # a running mean of the MILPs


class Neighbourhoods:
    def __init__(self, context: Context, state: NeighbourhoodState) -> None:
        self.context, self.state = context, state
        periods = context.problem.horizon
        self._window_count = 1 if periods <= 1.5 * _WINDOW else math.ceil(periods / _WINDOW)

    def learn_cuts(self, candidates: Sequence[Candidate], best: Candidate) -> None:
        cuts = list(self.state.cuts)
        for candidate in candidates:
            cuts += [cut for period, point in candidate.points_unlike(best) for cut in point.cuts(period)]
        by_period: dict[int, dict[float, Cut]] = {}
        for cut, is_wrong in zip(cuts, contradicted(cuts, best.joint.points, self.context.problem.tolerance_mw)):
            if not is_wrong:
                by_period.setdefault(cut.period, {})[cut.level] = cut
        self.state.cuts = [cut for kept in by_period.values() for cut in list(kept.values())[-_CUTS_KEPT_PER_PERIOD:]]

    async def propose(self, switches: SwitchCosts) -> Flags | None:
        """Returns the MILP's best schedule when only the likeliest switches are free, unless that changes nothing."""
        state, best, model = self.state, switches.base, self.context.master_matrix.model
        number, state.tried = state.tried, state.tried + 1
        window = np.tile(self._window(number), len(self.context.rules.parts))
        score = self._scores(switches, window, np.random.default_rng(number))
        free = _lowest(np.where(model.is_binary, score, np.inf), _FREE_CELLS)
        program = model.near(self._program(model, best, window), best.on, free)
        start = model.binaries(best.on)
        usual_cost = best.joint.cost[window].clip(max=3 * np.median(best.joint.cost))  # without violations' penalties
        milp = Milp(program, model.integer, start, _NODES, _MILP_GAP * abs(usual_cost.sum()), heuristics=False)
        milp, smaller = milp.reduced() if model.is_large else (milp, None)
        x = await self._solved(milp, state.effort if number else milp_effort(milp.program, _USUAL_ITERATIONS))
        if x is None or np.array_equal(schedule := model.schedule(smaller.restored(x) if smaller else x), best.on):
            return None
        return schedule

    async def _solved(self, milp: Milp, effort: float) -> Floats | None:
        state = self.state
        if not (solution := await self.context.scheduler.solve(MilpTask(milp, effort))):
            return None
        state.effort += (milp_effort(milp.program, solution.iterations) - state.effort) / min(state.tried, 3)
        return solution.x

    def _window(self, number: int) -> Flags:
        """Returns the periods that this MILP may change. Each turn through the horizon cuts it at other places."""
        periods, (turn, place) = self.context.problem.horizon, divmod(number, self._window_count)
        if self._window_count == 1:
            return np.ones(periods, dtype=bool)
        shifted = (np.arange(periods) + np.random.default_rng(turn).integers(_WINDOW)) % periods
        return shifted * self._window_count // periods == place

    def _program(self, model: MasterMatrix, best: Candidate, window: Flags) -> LinearProgram:
        """Build a program that is exact at the best schedule, with costs and cuts only in and beside the window."""
        modelled = np.convolve(window, np.ones(5), "full")[2:-2] > 0
        output = np.column_stack([point.output for point in best.joint.points])
        return model.program.with_rows(
            model.first_tangents(modelled),
            model.tangents(output, np.tile(best.on, (2, 1)) & modelled),
            model.cut_rows(self.tightest_cuts(best, modelled)),
        )

    def tightest_cuts(self, best: Candidate, periods: Flags | bool = True) -> list[Cut]:
        """Choose the cuts for a MILP: the schedule's own, the newest and the tightest."""
        wanted = np.flatnonzero(np.broadcast_to(periods, best.on.shape[1]))
        by_period: dict[int, list[Cut]] = {int(period): [] for period in wanted}
        for cut in self.state.cuts:
            by_period.get(cut.period, []).append(cut)

        def slack_mw(cut: Cut) -> float:
            point = best.joint.points[cut.period]
            return cut.slack(point.output, point.reach) / (abs(cut.price).max() + 1e-9)

        chosen, half = [], _CUTS_PER_PERIOD // 2
        for period, cuts in by_period.items():
            newest, tightest = cuts[-half:], sorted(cuts[:-half], key=slack_mw)[:half]
            chosen += [*best.joint.points[period].cuts(period), *newest, *tightest]
        return chosen

    def _scores(self, switches: SwitchCosts, window: Flags, random: np.random.Generator) -> Floats:
        """Score the switches, lowest those that look least costly for their unit's size, with some chance mixed in.

        Half of the time they go by whole units, so that one can take another's place.
        """
        rules, on = self.context.rules, switches.base.on
        problem = self.context.problem
        estimate = np.tile(problem.by_scenario(switches.estimate).sum(axis=0), len(rules.parts))
        score = (estimate / problem.typical_cost).clip(-0.02, 0.5) + 0.05
        if random.random() < 0.5:
            score[:] = np.quantile(score[:, window], 0.25, axis=1, keepdims=True)
        score *= random.lognormal(0, 0.7, (len(on), 1))
        score[rules.kept_on | rules.forced_off | ~window] = np.inf
        return score


def _lowest(score: Floats, count: int) -> Flags:
    highest = np.sort(score, axis=None)[:count][-1]
    return np.isfinite(score) & (score <= highest)
