"""Asks the MILP for better schedules near the best one, changing many units at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import contradicted
from ucli.methods.replan import Flips
from ucli.methods.testing import Trial
from ucli.network.offer import Cut
from ucli.problem import Flags, Floats
from ucli.workers.tasks import MilpTask

if TYPE_CHECKING:
    from ucli.units.linear import LinearProgram

_WINDOW = 24  # periods; a longer horizon is searched in windows, so that the work grows in step with it
_CUTS_PER_PERIOD = 12
_CUTS_KEPT_PER_PERIOD = 40
_NODES = 300
_FREE_CELLS = 300
_EXCLUDED = 8
_MILP_GAP = 2e-5  # of the cost
_CAUTION = ((1.0, 0.5), (0.8, 0.25), (1.0, 0.0))  # factors on the switch price: one MILP each, a pair per round


@dataclass
class SearchState:
    cuts: list[Cut] = field(default_factory=list)
    # By how much switching a unit on, and off, has turned out dearer than prices promised; NaN where untried.
    surprise: Floats | None = None
    rounds: int = 0
    proposed: list[Flags] = field(default_factory=list)  # the latest, which are not to come again


class Search:
    def __init__(self, context: Context, state: SearchState) -> None:
        self.context, self.state = context, state

    def learn_cuts(self, trials: Sequence[Trial], best: Trial) -> None:
        cuts = self.state.cuts + [
            point.cut(t)
            for trial in trials
            for t, point in enumerate(trial.joint.points)
            if (trial.on != best.on)[:, t].any()
        ]
        by_period: dict[int, dict[float, Cut]] = {}
        for cut, is_wrong in zip(cuts, contradicted(cuts, best.joint.points)):
            if not is_wrong:
                by_period.setdefault(cut.period, {})[cut.level] = cut
        self.state.cuts = [cut for own in by_period.values() for cut in list(own.values())[-_CUTS_KEPT_PER_PERIOD:]]

    def learn_surprises(self, flips: Flips) -> None:
        on = flips.trial.on
        if self.state.surprise is None:
            self.state.surprise = np.full((2, *on.shape), np.nan)
        if flips.trial.is_feasible:
            for table, applies in zip(self.state.surprise, (~on, on)):
                np.copyto(table, (flips.exact - flips.estimate).clip(0), where=applies & np.isfinite(flips.exact))

    def _switch_price(self, on: Flags) -> Floats:
        """Cuts are hopeful about every switch. Charging what they have missed before keeps the MILP realistic."""
        problem = self.context.problem
        if self.state.surprise is None:
            return np.zeros(on.shape)
        dearest = 0.3 * problem.typical_cost
        surprise = np.minimum(self.state.surprise, dearest)
        tried = ~np.isnan(surprise)
        usual = np.nansum(surprise, axis=2, keepdims=True) / (tried.sum(axis=2, keepdims=True) + 1)
        to_on, to_off = np.where(tried, surprise, usual)
        return np.where(on, to_off, to_on)

    def propose(self, flips: Flips, share: Floats | None, insist: bool) -> list[Flags]:
        """With `insist`, one MILP in each window must leave the best schedule, in case cuts hide a better one."""
        from ucli.units.linear import Milp

        context, best, model = self.context, flips.trial, self.context.commitment
        random, tasks = np.random.default_rng(self.state.rounds), []
        for window in _windows(best.on.shape[1], random):
            program = self._program(best, window)
            gap = _MILP_GAP * abs(best.joint.cost[window].clip(max=np.median(best.joint.cost) * 3).sum())
            for caution, must_leave in zip(_CAUTION[self.state.rounds % len(_CAUTION)], (False, insist)):
                free = self._free_cells(flips, share, window, random)
                near = model.near(program, best.on, free, caution * self._switch_price(best.on))
                near, start = (
                    (near.with_rows(model.excluding([best.on])), None)
                    if must_leave
                    else (near, model.binaries(best.on))
                )
                tasks.append(MilpTask(Milp(near, model.binary, start, _NODES, gap)))
        solutions = context.pool.run(tasks)
        found = [model.share(solution.x) > 0.5 for solution in solutions if solution and solution.x is not None]
        found = [on for on in found if (on != best.on).any()]
        self.state.proposed, self.state.rounds = (self.state.proposed + found)[-_EXCLUDED:], self.state.rounds + 1
        return found

    def _program(self, best: Trial, window: Flags) -> "LinearProgram":
        """With costs and cuts only in the window and beside it, where ramps reach; exact at the best schedule."""
        model, modelled = self.context.commitment, np.convolve(window, np.ones(5), "full")[2:-2] > 0
        output = np.column_stack([point.output for point in best.joint.points])
        return model.program.with_rows(
            model.first_tangents(modelled),
            model.tangents(output, np.tile(best.on, (2, 1)) & modelled),
            model.cut_rows(self._cuts(best, modelled)),
            model.excluding([on for on in self.state.proposed if (on != best.on).any()]),
        )

    def propose_afresh(self, near: Flags | None = None) -> Flags | None:
        """Without a schedule to start from, or as near to one as the rules and the cuts allow."""
        from ucli.units.linear import Milp

        problem, model = self.context.problem, self.context.commitment
        program = model.program.with_rows(model.first_tangents(), model.cut_rows(self.state.cuts))
        scale = problem.typical_price * float(abs(problem.total_load_mw) @ problem.periods.hours)
        if near is not None:  # a switch costs what the unit does at full output
            program = model.near(program, near, True, problem.typical_cost)
        solution = self.context.pool.run([MilpTask(Milp(program, model.binary, None, _NODES, 5e-3 * scale))])[0]
        return model.share(solution.x) > 0.5 if solution and solution.x is not None else None

    def _cuts(self, best: Trial, periods: Flags) -> list[Cut]:
        """HiGHS slows down among dense cuts, so it gets the schedule's own, the newest, and the tightest."""
        by_period: dict[int, list[Cut]] = {int(t): [] for t in np.flatnonzero(periods)}
        for cut in self.state.cuts:
            by_period.get(cut.period, []).append(cut)
        chosen, half = [], _CUTS_PER_PERIOD // 2
        for t, cuts in by_period.items():
            point = best.joint.points[t]
            older = sorted(
                cuts[:-half], key=lambda cut: (cut.price @ point.output - cut.level) / (abs(cut.price).max() + 1e-9)
            )
            chosen += [point.cut(t), *cuts[-half:], *older[:half]]
        return chosen

    def _free_cells(self, flips: Flips, share: Floats | None, window: Flags, random: np.random.Generator) -> Flags:
        """The switches that look least costly for their unit's size, with some chance mixed in."""
        context, on = self.context, flips.trial.on
        problem = context.problem
        score = (flips.estimate / problem.typical_cost).clip(-0.02, 0.5) + 0.05
        edge = np.pad(on[:, 1:] != on[:, :-1], ((0, 0), (1, 1)))
        score[edge[:, 1:] | edge[:, :-1]] *= 0.3
        if share is not None:
            score[abs(share - on) > 0.05] *= 0.3
        score *= random.lognormal(0, 0.7, (len(on), 1))
        score[context.rules.kept_on | context.rules.forced_off | ~window] = np.inf
        return score <= min(np.sort(score, axis=None)[:_FREE_CELLS][-1], 1e9)


def _windows(periods: int, random: np.random.Generator) -> list[Flags]:
    if periods <= 1.5 * _WINDOW:
        return [np.ones(periods, dtype=bool)]
    number = (np.arange(periods) + random.integers(_WINDOW)) // _WINDOW
    return [number == k for k in np.unique(number)]
