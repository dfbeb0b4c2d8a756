"""Describes the buses and branches that are in service at some time, each with its row in the case."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Buses:
    row: Ints
    number: Ints
    name: tuple[str, ...]
    pd_mw: Floats
    qd_mvar: Floats
    gs_mw: Floats
    bs_mvar: Floats
    vmin_pu: Floats
    vmax_pu: Floats
    reference: Flags
    va_deg: Floats  # as in the case; fixed at reference buses
    island: Ints
    energised: Flags | None = None  # None: all are. The voltage of a dead bus means nothing, and its shunt is idle.

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_energised(self) -> Flags:
        return np.ones(len(self), dtype=bool) if self.energised is None else self.energised

    def label(self, index: int) -> str:
        return f"bus {self.number[index]}" + (f" ({self.name[index]})" if self.name[index] else "")


@dataclass(frozen=True)
class Branches:
    row: Ints
    start: Ints
    end: Ints
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats
    tap: Floats
    shift_deg: Floats
    rating_mva: Floats  # infinite where there is no limit, as are the angles
    angle_min_deg: Floats
    angle_max_deg: Floats
    closed: Flags | None = None  # None: all are
    shunt_pu: NDArray[np.complex128] | None = None  # [branch, end]: G + jB at its two buses, outside the tap
    name: tuple[str, ...] | None = None
    magnetising_pu: NDArray[np.complex128] | None = None  # G + jB at the from end, behind the tap

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_closed(self) -> Flags:
        return np.ones(len(self), dtype=bool) if self.closed is None else self.closed

    @property
    def end_shunts_pu(self) -> NDArray[np.complex128]:
        """Return the shunts outside the tap by end and branch, whether the branch is closed or not."""
        return np.zeros((2, len(self)), dtype=complex) if self.shunt_pu is None else self.shunt_pu.T

    @property
    def charging_pu(self) -> NDArray[np.complex128]:
        """Return all shunts behind the tap, by end and branch."""
        magnetising = np.zeros(len(self)) if self.magnetising_pu is None else self.magnetising_pu
        return 0.5j * self.b_pu + np.array([magnetising, 0 * magnetising])


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    case_vm_pu: Floats  # of every row of mpc.bus; reported for the buses that are left out
    limits_current: bool  # ratings bound the current, as MVA at 1 p.u.

    @property
    def is_passive(self) -> bool:
        """Return whether losses cannot be negative, so that generation must at least equal load."""
        lossy = (self.branches.r_pu, self.branches.end_shunts_pu.real, self.branches.charging_pu.real, self.buses.gs_mw)
        return all((values >= 0).all() for values in lossy)

    def branch_label(self, index: int) -> str:
        branches, number = self.branches, self.buses.number
        ends = f"{number[branches.start[index]]}-{number[branches.end[index]]}"
        name = f"{branches.name[index]}, " if branches.name and branches.name[index] else ""
        return f"branch {branches.row[index] + 1} ({name}{ends})"
