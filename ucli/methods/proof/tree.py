"""Branch and cut on the master problem's LP, lowest bound first.

HiGHS takes no new cuts while it branches, so it soon reaches schedules of which the cuts say little. Here every node
gets cuts at its own solution, which is affordable where OPFs prove them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import Master, StabilityCentre
from ucli.methods.proof.branching_rule import BranchingRule, Fraction
from ucli.methods.proof.certifier import Certifier
from ucli.methods.proof.state import BoundState, Node
from ucli.problem import Flags, Floats
from ucli.units.commitment.twins import dealt_out
from ucli.units.master import MasterMatrix
from ucli.workers.tasks import ProbeTask

_OPFS_PER_STEP = 6
_PROBED = 3  # fractions
_LEAST_GAIN = 1e-7  # of the cost, so that one side still counts where the other gains nothing
_STILL_RISING = 0.02  # of the open gap; a node that gains more from cuts gets more before it branches
_MOST_NODES = 2000  # all are saved after each step
_WARM_NODES = 40  # the lowest keep their LPs; the others start again from the root's


class _Warm(NamedTuple):
    master: Master
    x: Floats | None


class Tree:
    def __init__(self, context: Context, state: BoundState, root: Master, certifier: Certifier) -> None:
        self.context, self.state, self._root, self._certifier = context, state, root, certifier
        self._rule = BranchingRule(context.problem)
        self._warm: dict[Node, _Warm] = {}
        self._taken: set[Node] = set()

    def plant(self) -> None:
        """Begin a tree if the LP is fractional mostly in periods where the relaxation is exact."""
        state = self.state
        if state.tree_steps or len(state.nodes) > 1 or state.master.share is None or state.value is None:
            return
        doubt = abs(state.master.share - state.master.share.round())
        suits = doubt[:, self._certifier.exact_periods].sum() > doubt.sum() / 2
        state.nodes = [Node([], state.value)] if suits else []

    @property
    def open_nodes(self) -> int:
        """The number of nodes whose work could raise the bound."""
        nodes = self.state.nodes
        if not self.context.memory.incumbent or len(nodes) >= _MOST_NODES:
            return 0
        ceiling = min((node.bound for node in nodes if node.is_closed), default=np.inf)
        return sum(node.bound < ceiling for node in nodes)

    async def grow(self, suggest: Callable[[Flags], None]) -> None:
        """Work on the lowest node that no other job has. `suggest` is given its schedule if that is whole."""
        free = [node for node in self.state.nodes if not (node.is_closed or node in self._taken)]
        if not (node := min(free, key=lambda node: node.bound, default=None)):
            return
        self._taken.add(node)
        try:
            await self._work_on(node, suggest)
        finally:
            self._taken.discard(node)
        self._warm = dict(sorted(self._warm.items(), key=lambda item: item[0].bound)[:_WARM_NODES])
        self.state.tree_steps += 1
        self.state.raise_to(min((node.bound for node in self.state.nodes), default=np.inf))

    async def _work_on(self, node: Node, suggest: Callable[[Flags], None]) -> None:
        """Add cuts at the node, and branch once that gains little."""
        assert self.context.memory.incumbent
        model, before, cost = self.context.master_matrix.model, node.bound, self.context.memory.incumbent.cost
        master, last = self._warm.pop(node) if node in self._warm else (self._root.fork(node.branches), None)
        spare = []
        if last is not None:
            await self._cut_at(model, last)
            spare = self._certifier.pool.tightest(model.output(last), master.state.cuts)
        if not (solution := await master.solve("bound", spare)):
            node.is_closed = True
        else:
            node.bound = max(before, solution.bound)
            if last is None or node.bound - before > _STILL_RISING * abs(cost - before):
                self._warm[node] = _Warm(master, solution.x)
            elif fractions := self._rule.most_promising(model.counts(solution.x)):
                await self._branch(node, master, fractions[:_PROBED], solution.bound, cost)
            else:
                node.is_closed = True
                suggest(dealt_out(self.context.problem, model.compiled.first_twin, model.share(solution.x)))

    async def _cut_at(self, model: MasterMatrix, x: Floats) -> None:
        """Prove cuts at a solution, mostly in periods in which its units differ from the incumbent's."""
        incumbent, periods = self.context.memory.incumbent, self._certifier.exact_periods
        assert incumbent
        centre = StabilityCentre.at(model, x, self._root.state.centre.budget_price)
        weight = abs(centre.share - incumbent.dispatch.on).sum(axis=0)[periods] + 0.1
        draw = np.random.default_rng(self.state.tree_steps).exponential(1 / weight)
        await self._certifier.certify_at(centre, [periods[k] for k in np.argsort(draw)[:_OPFS_PER_STEP]])

    async def _branch(self, node: Node, master: Master, fractions: list[Fraction], value: float, cost: float) -> None:
        """Strong branching: both sides of each are solved, and the best pair is kept. `value` is the node's LP's."""
        model, lp = self.context.master_matrix.model, master.lp()
        branches = [branch for fraction in fractions for branch in fraction.branches]
        tasks = [ProbeTask(replace(lp, program=model.narrowed(lp.program, [branch]))) for branch in branches]
        sides = list(filter(None, await self.context.scheduler.submit(tasks)))
        if len(sides) < len(tasks):
            node.is_closed = True
            return
        gains = np.reshape([side.bound - value for side in sides], (-1, 2)).clip(0, abs(value))
        for fraction, side_gains in zip(fractions, gains):
            self._rule.learn(fraction, side_gains.clip(max=cost - node.bound))

        best, children = (gains + _LEAST_GAIN * abs(value)).prod(axis=1).argmax(), []
        for branch, side in zip(fractions[best].branches, sides[2 * best :]):
            if side.bound < np.inf:
                children.append(Node([*node.branches, branch], max(node.bound, side.bound)))
                self._warm[children[-1]] = _Warm(master.fork([branch], side.basis), side.x)
        self.state.nodes = [other for other in self.state.nodes if other is not node] + children
