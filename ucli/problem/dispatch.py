"""Holds the answer to a problem."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Floats
from ucli.problem.constraints import ConstraintPrice
from ucli.problem.contingencies import Binding, Operation, Pair


@dataclass(frozen=True)
class Dispatch:
    """A dispatch is a schedule with its outputs, voltages and bus prices ($/MWh and $/MVArh)."""

    on: Flags
    p_mw: Floats
    q_mvar: Floats
    vm_pu: Floats
    va_deg: Floats
    price_p: Floats
    price_q: Floats
    reserve_mw: Floats | None = None  # by product and unit
    reserve_price: Floats | None = None  # the shadow price of each requirement
    storage_mwh: Floats | None = None
    shed_mw: Floats | None = None  # by bus
    settings: Floats | None = None  # by control
    unsecured: list[Pair] | None = None  # those that no choice of units would survive
    binding: list[Binding] | None = None
    # Shadow prices in $/h: for one more MVA, degree or p.u. That of voltage is negative at the lower limit.
    branch_price: Floats | None = None
    angle_price: Floats | None = None
    voltage_price: Floats | None = None
    constraint_prices: list[ConstraintPrice] | None = None
    overload_mva: Floats | None = None  # by branch: its worst, with or without a contingency
    overloaded: list[Pair] | None = None  # those that are survived only with an overload
    # What ramps, stores and budgets add to the cost of each unit's P, its charging and each reserve, in $/MWh.
    # It is kept only until the prices are final.
    coupling_price: Floats | None = None

    def operation(self, period: int) -> Operation:
        output = np.r_[self.p_mw[:, period], self.q_mvar[:, period]]
        chosen = self.settings, self.shed_mw, self.overload_mva
        settings, shed_mw, overload_mva = (None if values is None else values[:, period] for values in chosen)
        return Operation(
            period, self.on[:, period].astype(float), output, settings, shed_mw, overload_mva, self.vm_pu[:, period]
        )
