"""Where each quantity of one or several periods stands in the nonlinear program."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.nlp import Bounds, Iterate, Nlp, Structure
from ucli.network.offer import VIOLATION_PRICE, Blocks, Offer, Point, Ramps
from ucli.problem import Floats, Ints

# When the least violation is sought: the price of a per-unit miss. Dear imbalance makes limits give way first,
# and they say more about the cause.
_IMBALANCE_WEIGHT, _VOLTAGE_WEIGHT = 30.0, 3.0
_WIDEST_VOLTAGE = 0.3  # beyond the limits


class Layout:
    """Variables: Va of all periods, Vm of all periods, then each period's blocks and slacks.

    Rows: each period's balance and linear limits, the ramps, then each period's ratings.
    Slacks let the units' buses and users' constraints miss at a high price, so that an infeasible schedule still
    has a solution whose prices say what it lacks. With `all_soft`, every row may miss and nothing else has a cost.
    """

    def __init__(
        self,
        equations: Equations,
        block_output: Ints,
        degree: int,
        watched: Ints,
        periods: int,
        ramps: Ramps,
        all_soft: bool,
    ) -> None:
        self.equations, self.periods, self.all_soft = equations, periods, all_soft
        self.ratings = watched[watched < len(equations.ratings)]
        always = [equations.users, equations.capabilities, *([equations.voltages] if all_soft else [])]
        self.linear = np.unique(np.concatenate([watched[len(self.ratings) :], *always]))
        self.watched = np.r_[self.ratings, self.linear[~np.isin(self.linear, equations.voltages)]]
        buses, outputs = equations.bus_count, len(equations.output_bus)
        self.plain_rows = 2 * buses + len(self.linear)

        linear = equations.linear_rows(self.linear)
        on_output = sparse.vstack([-selector(equations.output_bus, 2 * buses).T, linear[:, :outputs]], format="csr")
        # Capability curves belong to the unit, so they are no part of the price that the network pays it.
        self.of_network = np.r_[np.ones(2 * buses), ~np.isin(self.linear, equations.capabilities)]
        self.output_price = -Matrix(on_output.T)
        self.gather = Matrix(selector(block_output, outputs).T)
        self.slack, self.slack_price = self._slacks()
        self.scale = 1 / np.maximum(abs(equations.balance).max(axis=1).toarray().ravel() / 100, 1)
        self.scale = np.r_[self.scale, np.ones(len(self.linear) + len(self.ratings))]
        self.nlp = Nlp(self._structure(on_output, linear[:, outputs:], ramps, degree))

    def _slacks(self) -> tuple[Matrix, Floats]:
        """Their columns and their relative prices. Ratings can be missed in one direction only."""
        equations, balance = self.equations, 2 * self.equations.bus_count
        if self.all_soft:
            two_sided, one_sided = np.flatnonzero(self.of_network), self.plain_rows + np.arange(len(self.ratings))
            linear_price = np.where(np.isin(self.linear, equations.voltages), _VOLTAGE_WEIGHT, 1)
            price = np.r_[np.full(balance, _IMBALANCE_WEIGHT), linear_price][two_sided]
            price = np.r_[price, price, equations.rating[self.ratings] / 2]
        else:
            users = balance + np.flatnonzero(np.isin(self.linear, equations.users))
            two_sided, one_sided = np.r_[self._soft_balances(), users], users[:0]
            price = np.ones(2 * len(two_sided))
        signs = np.repeat([1.0, -1.0], [len(two_sided), len(two_sided) + len(one_sided)])
        rows = np.r_[two_sided, two_sided, one_sided]
        return Matrix(selector(rows, self.plain_rows + len(self.ratings), signs).T), price

    def _soft_balances(self) -> Ints:
        """At the units' buses, and once in each island without units, which has more equations than unknowns."""
        units, buses = self.equations.problem.units, self.equations.problem.network.buses
        unfed = buses.reference & ~np.isin(buses.island, buses.island[units.bus[units.available]])
        soft = np.union1d(units.bus[units.available], np.flatnonzero(unfed))
        return np.r_[soft, len(buses) + soft]

    def _structure(self, on_output: Matrix, on_voltage: Matrix, ramps: Ramps, degree: int) -> Structure:
        equations, count, split = self.equations, self.periods, self.plain_rows
        buses, pairs, rated = equations.bus_count, len(equations.pair_from), len(self.ratings)
        scaled = sparse.diags_array(self.scale)

        def repeated(matrix: Matrix, *column_splits: int) -> Matrix:
            """For all periods, keeping each group of columns together."""
            edges = [0, *column_splits, matrix.shape[1]]
            groups = [sparse.kron(sparse.eye_array(count), matrix[:, a:b], "csr") for a, b in pairwise(edges)]
            return sparse.hstack(groups, format="csr")

        def in_row_order(matrix: Matrix, between: Matrix, *column_splits: int) -> Matrix:
            plain, ratings = (repeated(part, *column_splits) for part in (matrix[:split], matrix[split:]))
            return sparse.vstack([plain, between, ratings], format="csr")

        def padded(matrix: Matrix, above: int) -> Matrix:
            below = split + rated - above - matrix.shape[0]
            return sparse.vstack([Matrix((above, matrix.shape[1])), matrix, Matrix((below, matrix.shape[1]))], "csr")

        on_z = scaled @ (padded(equations.balance, 0) - padded(equations.rating_on_z[self.ratings], split))
        on_x = padded(sparse.hstack([on_voltage[:, buses:], on_voltage[:, :buses]]), 2 * buses)
        on_variables = scaled @ sparse.hstack([on_x, padded(on_output @ self.gather, 0), self.slack], format="csr")
        outputs = self.gather.shape[0]
        output = sparse.hstack(
            [Matrix((outputs, 2 * buses)), self.gather, Matrix((outputs, self.slack.shape[1]))], "csr"
        )
        output = repeated(output, buses, 2 * buses)
        later = ramps.later * outputs + ramps.unit
        z_splits, offsets = (buses, buses + pairs), np.repeat(np.arange(count) * buses, pairs)
        return Structure(
            bus_count=count * buses,
            pair_from=np.tile(equations.pair_from, count) + offsets,
            pair_to=np.tile(equations.pair_to, count) + offsets,
            on_z=in_row_order(on_z, Matrix((len(later), count * equations.z_count)), *z_splits),
            on_variables=in_row_order(on_variables, output[later] - output[later - outputs], buses, 2 * buses),
            flow_p=repeated(equations.flow_p[self.ratings], *z_splits),
            flow_q=repeated(equations.flow_q[self.ratings], *z_splits),
            degree=degree,
        )

    def _price_unit(self, offers: Sequence[Offer]) -> list[float]:
        """The $/MWh that a multiplier of 1 stands for in each period."""
        problem = self.equations.problem
        hours = [float(problem.periods.hours[offer.period]) for offer in offers]
        weights = [VIOLATION_PRICE if self.all_soft else sum(hours) / len(hours) / own for own in hours]
        return [problem.typical_price * weight for weight in weights]

    def cost(self, offers: Sequence[Offer], blocks: Sequence[Blocks]) -> Floats:
        powers = np.arange(blocks[0].polynomial.shape[1] - 1)
        slack = np.outer(self.slack_price * (1 if self.all_soft else offers[0].violation_price), powers == 0)
        scale = self.equations.base**powers * (not self.all_soft)
        running = [block.polynomial[:, 1:] * scale / unit for block, unit in zip(blocks, self._price_unit(offers))]
        return np.vstack([part for own in running for part in (own, slack)]).T

    def bounds(self, offers: Sequence[Offer], blocks: Sequence[Blocks], ramps: Ramps) -> Bounds:
        equations, base, buses = self.equations, self.equations.base, self.equations.problem.network.buses
        va, va_leeway = np.radians(buses.va_deg), np.where(buses.reference, 0, np.inf)
        vm_leeway, slack = _WIDEST_VOLTAGE * self.all_soft, np.zeros(len(self.slack_price))
        vmin, vmax = np.maximum(buses.vmin_pu - vm_leeway, 0.01), buses.vmax_pu + vm_leeway
        low = self._variables([(va - va_leeway, vmin, block.low / base, slack) for block in blocks])
        high = self._variables([(va + va_leeway, vmax, block.high / base, slack + np.inf) for block in blocks])
        lower: list[Floats] = []
        upper: list[Floats] = []
        for offer in offers:
            load = -equations.problem.load(offer.period) / base
            for rows, limit in zip((lower, upper), equations.limit_bounds(offer)):
                rows.append(np.concatenate([load, limit[self.linear], limit[self.ratings]]) * self.scale)
        high = np.where(high - low < 1e-7, low, high)  # Ipopt needs room between two bounds, or none at all
        return Bounds(low, high, self._rows(lower, -ramps.down_mw / base), self._rows(upper, ramps.up_mw / base))

    def _variables(self, periods: Sequence[tuple[Floats, Floats, Floats, Floats]]) -> Floats:
        """From each period's Va, Vm, blocks and slacks."""
        va, vm, blocks, slacks = zip(*periods)
        return np.concatenate([*va, *vm, *chain.from_iterable(zip(blocks, slacks))])

    def _rows(self, periods: Sequence[Floats], ramps: Floats) -> Floats:
        split = self.plain_rows
        return np.concatenate([*(rows[:split] for rows in periods), ramps, *(rows[split:] for rows in periods)])

    def start(
        self, offers: Sequence[Offer], blocks: Sequence[Blocks], points: Sequence[Point], ramps: Ramps
    ) -> Iterate:
        variables, rows = [], []
        limit_price = np.zeros(self.equations.voltages[-1] + 1)
        for block, point, unit in zip(blocks, points, self._price_unit(offers)):
            output = block.split(point.output) / self.equations.base
            variables.append((np.radians(point.va_deg), point.vm_pu, output, np.zeros(len(self.slack_price))))
            limit_price[point.watched] = point.limit_price
            prices = np.concatenate([point.bus_price, limit_price[self.linear], limit_price[self.ratings]])
            limit_price[point.watched] = 0
            rows.append(prices / unit / self.scale)
        return Iterate(self._variables(variables), self._rows(rows, np.zeros(len(ramps.unit))))

    def points(self, offers: Sequence[Offer], solution: Iterate) -> list[Point]:
        base, buses, count = self.equations.base, self.equations.bus_count, self.periods
        va, vm = solution.variables[: 2 * count * buses].reshape(2, count, buses)
        rest = solution.variables[2 * count * buses :].reshape(count, -1)
        plain = solution.multipliers[: count * self.plain_rows].reshape(count, -1)
        ratings = solution.multipliers[len(solution.multipliers) - count * len(self.ratings) :].reshape(count, -1)
        points = []
        for period, unit in enumerate(self._price_unit(offers)):
            block, slack = rest[period, : self.gather.shape[1]], rest[period, self.gather.shape[1] :]
            price = np.concatenate([plain[period], ratings[period]]) * self.scale * unit
            output = base * (self.gather @ block)
            output_price = self.output_price @ (price[: self.plain_rows] * self.of_network)
            miss = base * (self.slack @ slack)
            limit_price = np.concatenate([price[self.plain_rows :], price[2 * buses : self.plain_rows]])
            point = Point(
                output=output,
                vm_pu=vm[period],
                va_deg=np.degrees(va[period]),
                bus_price=price[: 2 * buses],
                output_price=output_price,
                cut_level=float(output_price @ output - price @ miss),
                violation=float(abs(miss).sum()),
                watched=self.watched,
                limit_price=limit_price[: len(self.watched)],
            )
            points.append(point)
        return points
