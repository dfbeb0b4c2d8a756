"""Gives Ipopt the OPF as a nonlinear program.

The derivatives are exact and written with whole sparse matrices, so that a model of thousands of buses is built in
a fraction of a second. That is what makes it affordable to add branch limits only when they bind.
"""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ucli.network.equations import Matrix, scaled_rows, selector
from ucli.network.model import Data, Model, Polar, Products, Solution, indices
from ucli.problem import Floats, Ints

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt in the working folder must not change results
    "tol": 1e-6,
    "constr_viol_tol": 1e-8,
    "compl_inf_tol": 1e-7,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "bound_relax_factor": 0,  # results stay inside the limits
    "nlp_scaling_method": "none",  # the model is scaled; Ipopt would scale it by the price of violations
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-10,  # see _inside
    "warm_start_bound_frac": 1e-10,
    "warm_start_slack_bound_push": 0.02,
    "warm_start_slack_bound_frac": 0.02,
}
_ADAPTIVE = {"mu_strategy": "adaptive"}
_HOT = _WARM | {"mu_init": 1e-6, "warm_start_mult_bound_push": 0.02}
_UNPRICED = {"bound_mult_init_method": "mu-based", "constr_mult_init_max": 0}


def _barrier_left_at(mu: float, most_iterations: int) -> dict[str, Any]:
    """Where little has a cost, many points are optimal, and the last digits of the barrier take most of the time."""
    stop = {"mu_target": mu, "tol": max(5 * mu, 1e-3), "compl_inf_tol": min(5 * mu, 5e-4), "max_iter": most_iterations}
    return _OPTIONS | _UNPRICED | {"mu_init": 1e-3} | stop


STRATEGIES: dict[str, dict[str, Any]] = {
    # Only costs have changed, a little.
    "nudged": _OPTIONS | _WARM | {"mu_init": 1e-8, "warm_start_mult_bound_push": 2e-3, "max_iter": 20},
    # A unit has switched.
    "hot": _OPTIONS | _HOT | {"max_iter": 35},
    # More has changed, but every bus may be out of balance.
    "patient": _OPTIONS | _HOT | {"max_iter": 80},
    # More has changed.
    "warm": _OPTIONS | _WARM | _ADAPTIVE | {"warm_start_mult_bound_push": 0.1, "max_iter": 200},
    # Only violations have become dearer.
    "dearer": _OPTIONS | _WARM | {"mu_init": 1e-2, "warm_start_mult_bound_push": 0.1, "max_iter": 80},
    # There is no start.
    "cold": _OPTIONS | _ADAPTIVE | _UNPRICED | {"max_iter": 200},
    # Nothing has a cost, and the barrier stays up, so that the solution is far from every limit.
    "central": _barrier_left_at(1e-3, 60) | {"constr_viol_tol": 1e-4},
    # It is to be seen whether a violation is large.
    "rough": _barrier_left_at(1e-5, 100),
    # Only what lies beyond the units' reach has a cost.
    "projecting": _barrier_left_at(1e-6, 120),
    # All else has failed.
    "careful": _OPTIONS
    | {"max_iter": 600, "mu_strategy": "adaptive", "mumps_scaling": 77, "mumps_permuting_scaling": 7}
    | {"min_refinement_steps": 1, "fast_step_computation": "no", "bound_relax_factor": 1e-9},
}
# Any strategy can go on to these. If it stalls on the way, the usual tolerances will do.
_TIGHT = {"tol": 1e-8, "constr_viol_tol": 1e-10, "compl_inf_tol": 1e-10, "acceptable_iter": 8}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_OUT_OF_TIME = "Maximum_WallTime_Exceeded"
_LARGEST_WEIGHT = 100  # a row with larger ones, as beside a very short line, is scaled down
_NARROWEST_RANGE = 1e-7  # Ipopt needs room between two bounds, or none at all


def constant(matrix: Any) -> ca.DM:
    columns = sparse.csc_array(matrix)
    columns.sort_indices()
    return ca.DM(ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist()), columns.data.tolist())


class _Lift:
    """Expresses z as a function of the voltages, with its first and second derivatives."""

    def __init__(self, pair_from: Ints, pair_to: Ints, va: ca.MX, vm: ca.MX) -> None:
        self.vm = vm
        self.at_from = constant(selector(pair_from, vm.numel()))
        self.at_to = constant(selector(pair_to, vm.numel()))
        self.across = self.at_from - self.at_to
        self.v_from, self.v_to, angle = self.at_from @ vm, self.at_to @ vm, self.across @ va
        self.cos, self.sin = ca.cos(angle), ca.sin(angle)
        self.product = self.v_from * self.v_to
        self.z = ca.vertcat(vm**2, self.product * self.cos, self.product * self.sin)

    def _by_magnitude(self, factor: ca.MX) -> ca.MX:
        return ca.diag(factor * self.v_to) @ self.at_from + ca.diag(factor * self.v_from) @ self.at_to

    def jacobian(self) -> ca.MX:
        return ca.blockcat(
            [
                [ca.MX(self.vm.numel(), self.vm.numel()), ca.diag(2 * self.vm)],
                [ca.diag(-self.product * self.sin) @ self.across, self._by_magnitude(self.cos)],
                [ca.diag(self.product * self.cos) @ self.across, self._by_magnitude(self.sin)],
            ]
        )

    def hessian(self, weights: ca.MX) -> ca.MX:
        """Return the Hessian of weights·z, of which only the upper triangle is complete."""
        buses, pairs = self.vm.numel(), self.cos.numel()
        on_w, on_c, on_s = ca.vertsplit(weights, [0, buses, buses + pairs, buses + 2 * pairs])
        value, turned = on_c * self.cos + on_s * self.sin, on_s * self.cos - on_c * self.sin
        angles = self.across.T @ (ca.diag(-self.product * value) @ self.across)
        magnitudes = self.at_from.T @ (ca.diag(value) @ self.at_to) + ca.diag(2 * on_w)  # pair_from < pair_to
        return ca.blockcat([[angles, self.across.T @ self._by_magnitude(turned)], [ca.MX(buses, buses), magnitudes]])


def _polynomial(coefficients: list[ca.MX], y: ca.MX, derivative: int) -> ca.MX:
    total = ca.MX.zeros(y.numel())
    for power in range(len(coefficients), max(derivative, 1) - 1, -1):
        total = total * y + float(np.prod(range(power - derivative + 1, power + 1))) * coefficients[power - 1]
    return total if derivative else total * y


class _Call:
    """Calls a CasADi function on NumPy arrays without converting them."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.buffer, self.evaluate = function.buffer()
        self.inputs = {name: np.zeros(function.nnz_in(name)) for name in function.name_in()}
        self.outputs = {name: np.zeros(function.nnz_out(name)) for name in function.name_out()}
        for arrays, attach in ((self.inputs, self.buffer.set_arg), (self.outputs, self.buffer.set_res)):
            for index, array in enumerate(arrays.values()):
                attach(index, array.data)

    def __call__(self, **inputs: Floats | float) -> dict[str, Floats]:
        for name, values in inputs.items():
            self.inputs[name][:] = values
        self.evaluate()
        return self.outputs


def _inside(x: Floats, pull: Floats, low: Floats, high: Floats, push: float) -> Floats:
    """Step off the bounds, less where the multiplier is large. Ipopt's own even push would upset the dear slacks."""
    margin = np.minimum(push / np.maximum(abs(pull), np.sqrt(push) * 4), (high - low) / 4)
    return np.clip(x, low + margin, high - margin)


class _Bilinear(NamedTuple):
    """The rows gain placing·((from_x·x)∘(from_z·z))."""

    placing: ca.DM
    from_x: ca.DM
    from_z: ca.DM


class Nlp:
    """Hands a model to Ipopt: the angles, the magnitudes and the other variables in turn, and squared rows last."""

    def __init__(self, model: Model) -> None:
        self._model = model
        assert model.polar
        voltages, z = indices([model.polar.va, model.polar.vm]), indices([model.polar.z])
        self._others = np.setdiff1d(model.independent, voltages, assume_unique=True)
        self._columns = np.r_[voltages, self._others]
        self._rows = np.r_[np.setdiff1d(np.arange(model.height), model.squared_rows), model.squared_rows]

        matrix = (model.matrix @ model.expansion)[self._rows]
        largest = abs(matrix[:, z]).max(axis=1).toarray().ravel()
        self._scale = 1 / np.maximum(largest / _LARGEST_WEIGHT, 1)
        matrix = Matrix(sparse.diags_array(self._scale) @ matrix)
        squares = [part[:, z] for part in model.squares] if len(model.squared_rows) else []
        products = [self._products(model.products, matrix, z)] if model.products else []
        self._on_squares = None
        if (squared := model.variable_squares) is not None:
            self._on_squares = constant(scaled_rows(self._scale, squared[self._rows])[:, self._columns])
        self._differentiate(model.polar, matrix[:, z], matrix[:, self._columns], squares, products)
        self._solvers: dict[tuple[str, bool, float], _Call] = {}

    def _products(self, products: list[Products], matrix: Matrix, z: Ints) -> _Bilinear:
        variables, factors, terms = zip(*products)
        of_x = selector(indices(factors), self._model.width)[:, self._columns]
        of_z = sparse.vstack(list(map(self._model.matrix_of, terms)), format="csr")[:, z]
        return _Bilinear(constant(matrix[:, indices(variables)]), constant(of_x), constant(of_z))

    def _differentiate(
        self, polar: Polar, of_z: Matrix, of_x: Matrix, squares: list[Matrix], products: list[_Bilinear]
    ) -> None:
        (row_count, size), others = of_x.shape, len(self._others)
        voltages = size - others
        x, cost = ca.MX.sym("x", size), ca.MX.sym("cost", others * self._model.degree)
        multipliers, cost_weight = ca.MX.sym("multipliers", row_count), ca.MX.sym("cost_weight")
        va, vm, y = ca.vertsplit(x, [0, voltages // 2, voltages, size])
        lift = _Lift(polar.pair_from, polar.pair_to, va, vm)
        on_z, on_x, lifted = constant(of_z), constant(of_x), lift.jacobian()

        rows = on_z @ lift.z + on_x @ x
        by_voltage = on_z @ lifted
        weights = on_z.T @ multipliers
        curvature = ca.MX(voltages, voltages)
        linear_count = row_count - len(self._model.squared_rows)
        for flow_map in map(constant, squares):
            flow, slope, price = flow_map @ lift.z, flow_map @ lifted, multipliers[linear_count:]
            rows += ca.vertcat(ca.MX(linear_count, 1), flow**2)
            by_voltage += ca.vertcat(ca.MX(linear_count, voltages), ca.diag(2 * flow) @ slope)
            weights += flow_map.T @ (2 * price * flow)
            curvature += slope.T @ (ca.diag(2 * price) @ slope)
        by_any, mixed = on_x, ca.MX(voltages, size)
        for placing, from_x, from_z in products:
            factor, term, slope, price = from_x @ x, from_z @ lift.z, from_z @ lifted, placing.T @ multipliers
            rows += placing @ (factor * term)
            by_voltage += placing @ (ca.diag(factor) @ slope)
            by_any = by_any + placing @ (ca.diag(term) @ from_x)
            weights += from_z.T @ (price * factor)
            mixed += slope.T @ (ca.diag(price) @ from_x)
        if self._on_squares is not None:
            rows += self._on_squares @ x**2
            by_any = by_any + self._on_squares @ ca.diag(2 * x)
        rows = ca.densify(rows)
        jacobian = ca.horzcat(by_voltage, ca.MX(row_count, others)) + by_any

        coefficients = ca.vertsplit(cost, others)
        objective = ca.sum1(_polynomial(coefficients, y, 0))
        gradient = ca.vertcat(ca.MX.zeros(voltages), _polynomial(coefficients, y, 1))
        cost_curvature = ca.diag(cost_weight * _polynomial(coefficients, y, 2))
        hessian = ca.diagcat(ca.triu(lift.hessian(weights) + curvature), cost_curvature)
        hessian += ca.vertcat(mixed, ca.MX(others, size))
        if self._on_squares is not None:
            hessian += ca.diag(2 * self._on_squares.T @ multipliers)

        self._program = {"x": x, "p": cost, "f": objective, "g": rows}
        self._derivatives = {
            "grad_f": ca.Function("gradient", [x, cost], [objective, gradient]),
            "jac_g": ca.Function("jacobian", [x, cost], [rows, jacobian]),
            "hess_lag": ca.Function("hessian", [x, cost, cost_weight, multipliers], [hessian]),
        }
        pull = ca.densify(-gradient - jacobian.T @ multipliers)
        function = ca.Function("pull", [x, cost, multipliers], [pull], ["x", "p", "lam_g"], ["lam_x"])
        self._bound_multipliers = _Call(function)

    def _solver(self, strategy: str, is_tight: bool, seconds: float) -> _Call:
        if (key := (strategy, is_tight, seconds)) not in self._solvers:
            ipopt = STRATEGIES[strategy] | (_TIGHT if is_tight else {})
            ipopt |= {"max_wall_time": seconds} if math.isfinite(seconds) else {}
            options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
            options |= {"calc_lam_p": False, "no_nlp_grad": True, "inputs_check": False, **self._derivatives}
            self._solvers[key] = _Call(ca.nlpsol("opf", "ipopt", self._program, options))
        return self._solvers[key]

    def solve(self, strategy: str, data: Data, seconds: float, is_tight: bool = False) -> Solution | None:
        """Return the solution, or None if Ipopt gives up, which proves nothing."""
        columns, rows, scale = self._columns, self._rows, self._scale
        low, high = data.low[columns], data.high[columns]
        high = np.where(high - low < _NARROWEST_RANGE, low, high)
        cost = data.cost[:, self._others].ravel()
        x, multipliers = np.clip(data.start.x[columns], low, high), data.start.multipliers[rows] / scale

        pull = self._bound_multipliers(x=x, p=cost, lam_g=multipliers)["lam_x"]
        is_at_bound = np.where(pull > 0, high - x, x - low) < 1e-3
        pull = np.where(is_at_bound, pull, 0)
        x = _inside(x, pull, low, high, push=1e-4 if strategy == "nudged" else 1e-2)

        solver = self._solver(strategy, is_tight, seconds)
        limits = {"lbx": low, "ubx": high, "lbg": data.lower[rows] * scale, "ubg": data.upper[rows] * scale}
        found = solver(x0=x, p=cost, lam_x0=pull, lam_g0=multipliers, **limits)
        status = solver.buffer.stats()["return_status"]
        if status == _OUT_OF_TIME:
            raise TimeoutError(f"Ipopt took more than {seconds:.3g} s")
        if status not in _SOLVED:
            return None
        (x, pull), (multipliers, level) = np.zeros((2, self._model.width)), np.zeros((2, self._model.height))
        x[columns], pull[columns] = found["x"], found["lam_x"]
        multipliers[rows], level[rows] = found["lam_g"] * scale, found["g"] / scale
        room = np.array([level - data.lower, data.upper - level])
        return Solution(self._model.expansion @ x, multipliers, pull, room)
