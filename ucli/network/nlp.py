"""The OPF as a nonlinear program for Ipopt.

The derivatives are exact and written with whole sparse matrices, so that a model of thousands of buses is built in
a fraction of a second. That is what makes it affordable to add branch limits only when they bind.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ucli.network.equations import Matrix, selector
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
# For when: only costs have changed, a little; a unit has switched; more has; there is no start; all else has failed.
STRATEGIES: dict[str, dict[str, Any]] = {
    "nudged": _OPTIONS | _WARM | {"mu_init": 1e-8, "warm_start_mult_bound_push": 2e-3, "max_iter": 20},
    "hot": _OPTIONS | _WARM | {"mu_init": 1e-6, "warm_start_mult_bound_push": 0.02, "max_iter": 35},
    "warm": _OPTIONS | _WARM | {"mu_init": 1e-2, "warm_start_mult_bound_push": 0.1, "max_iter": 80},
    "cold": _OPTIONS | {"max_iter": 300, "bound_mult_init_method": "mu-based", "constr_mult_init_max": 0},
    "careful": _OPTIONS
    | {"max_iter": 600, "mu_strategy": "adaptive", "mumps_scaling": 77, "mumps_permuting_scaling": 7}
    | {"min_refinement_steps": 1, "fast_step_computation": "no", "bound_relax_factor": 1e-9},
}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")


@dataclass(frozen=True)
class Structure:
    """Variables are (Va, Vm, y); the cost is a polynomial in each y.

    Rows are on_z·z + on_variables·variables, plus (flow_p·z)² + (flow_q·z)² in the last rows, the ratings.
    """

    bus_count: int
    pair_from: Ints
    pair_to: Ints
    on_z: Matrix
    on_variables: Matrix
    flow_p: Matrix
    flow_q: Matrix
    degree: int


class Bounds(NamedTuple):
    low: Floats
    high: Floats
    lower: Floats  # of the rows
    upper: Floats


class Iterate(NamedTuple):
    variables: Floats
    multipliers: Floats


def constant(matrix: Any) -> ca.DM:
    columns = sparse.csc_array(matrix)
    columns.sort_indices()
    return ca.DM(ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist()), columns.data.tolist())


class _Lift:
    """z as a function of the voltages, with its first and second derivatives."""

    def __init__(self, structure: Structure, va: ca.MX, vm: ca.MX) -> None:
        self.vm = vm
        self.at_from = constant(selector(structure.pair_from, structure.bus_count))
        self.at_to = constant(selector(structure.pair_to, structure.bus_count))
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
        """Of weights·z; only the upper triangle is complete."""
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


def _inside(x: Floats, pull: Floats, bounds: Bounds, push: float) -> Floats:
    """Step off the bounds, less where the multiplier is large. Ipopt's own even push would upset the dear slacks."""
    margin = np.minimum(push / np.maximum(abs(pull), np.sqrt(push) * 4), (bounds.high - bounds.low) / 4)
    return np.clip(x, bounds.low + margin, bounds.high - margin)


class Nlp:
    def __init__(self, structure: Structure) -> None:
        voltages, (row_count, size) = 2 * structure.bus_count, structure.on_variables.shape
        free = size - voltages
        x, cost = ca.MX.sym("x", size), ca.MX.sym("cost", free * structure.degree)
        multipliers, cost_weight = ca.MX.sym("multipliers", row_count), ca.MX.sym("cost_weight")
        va, vm, y = ca.vertsplit(x, [0, structure.bus_count, voltages, size])
        coefficients = ca.vertsplit(cost, free)
        lift = _Lift(structure, va, vm)
        on_z, on_x = constant(structure.on_z), constant(structure.on_variables)
        unrated = row_count - structure.flow_p.shape[0]

        lifted = lift.jacobian()
        rows, by_voltage = on_z @ lift.z + on_x @ x, on_z @ lifted
        weights, curvature = on_z.T @ multipliers, ca.MX(voltages, voltages)
        for flow_map in map(constant, (structure.flow_p, structure.flow_q) if unrated < row_count else ()):
            flow, slope, price = flow_map @ lift.z, flow_map @ lifted, multipliers[unrated:]
            rows += ca.vertcat(ca.MX(unrated, 1), flow**2)
            by_voltage += ca.vertcat(ca.MX(unrated, voltages), ca.diag(2 * flow) @ slope)
            weights += flow_map.T @ (2 * price * flow)
            curvature += slope.T @ (ca.diag(2 * price) @ slope)
        rows = ca.densify(rows)
        jacobian = ca.horzcat(by_voltage, ca.MX(row_count, free)) + on_x
        objective = ca.sum1(_polynomial(coefficients, y, 0))
        gradient = ca.vertcat(ca.MX.zeros(voltages), _polynomial(coefficients, y, 1))
        hessian = ca.diagcat(
            ca.triu(lift.hessian(weights) + curvature), ca.diag(cost_weight * _polynomial(coefficients, y, 2))
        )

        self._model = {"x": x, "p": cost, "f": objective, "g": rows}
        self._derivatives = {
            "grad_f": ca.Function("gradient", [x, cost], [objective, gradient]),
            "jac_g": ca.Function("jacobian", [x, cost], [rows, jacobian]),
            "hess_lag": ca.Function("hessian", [x, cost, cost_weight, multipliers], [hessian]),
        }
        pull = ca.densify(-gradient - jacobian.T @ multipliers)
        self._bound_multipliers = _Call(
            ca.Function("pull", [x, cost, multipliers], [pull], ["x", "p", "lam_g"], ["lam_x"])
        )
        self._solvers: dict[str, _Call] = {}

    def solve(self, strategy: str, cost: Floats, bounds: Bounds, start: Iterate) -> Iterate | None:
        """`cost` has a row per power from 1 up. None means that Ipopt gave up, which proves nothing."""
        if strategy not in self._solvers:
            options = {"ipopt": STRATEGIES[strategy], "print_time": False, "show_eval_warnings": False}
            options |= {"calc_lam_p": False, "no_nlp_grad": True, "inputs_check": False, **self._derivatives}
            self._solvers[strategy] = _Call(ca.nlpsol("opf", "ipopt", self._model, options))
        solver, x, p = self._solvers[strategy], np.clip(start.variables, bounds.low, bounds.high), cost.ravel()
        pull = self._bound_multipliers(x=x, p=p, lam_g=start.multipliers)["lam_x"]
        pull = np.where(np.where(pull > 0, bounds.high - x, x - bounds.low) < 1e-3, pull, 0)
        inside = _inside(x, pull, bounds, push=1e-4 if strategy == "nudged" else 1e-2)
        limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), bounds))
        found = solver(x0=inside, p=p, lam_x0=pull, lam_g0=start.multipliers, **limits)
        if solver.buffer.stats()["return_status"] not in _SOLVED:
            return None
        return Iterate(found["x"].copy(), found["lam_g"].copy())
