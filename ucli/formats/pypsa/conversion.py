"""A PyPSA network becomes a case and tables. All that it holds is converted, named in a notice, or refused."""

import math
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import PYPSA, Converted, cost_matrix, package, quiet, unique_names
from ucli.formats.matpower.case import Case, Element, Origin
from ucli.formats.pypsa.components import KINDS, SIZES, Clock, Components, as_typed, settle_unread, varies
from ucli.formats.pypsa.constraints import constraints_table
from ucli.formats.pypsa.equivalents import Equivalent
from ucli.formats.pypsa.generators import Generators, unit_names
from ucli.formats.pypsa.network import BASE_MVA, Grid, dc_lines, is_ac
from ucli.formats.pypsa.scenarios import with_scenarios
from ucli.formats.pypsa.storage import Stores
from ucli.formats.remarks import Remarks
from ucli.formats.source import printable
from ucli.options import GEN_POWER_FACTOR, LOAD_POWER_FACTOR, VOLTAGE_BAND
from ucli.problem import Floats

_DESCRIBING = ("shapes", "sub_networks", "line_types", "transformer_types")
_AC_ONLY = ("generators", "storage_units", "loads", "shunt_impedances", "lines", "transformers")
_MOST_BYTES = 2e9  # of a netCDF file's arrays


class Assumptions(NamedTuple):
    """An AC power flow needs these, and PyPSA's networks lack them."""

    voltage_band: tuple[float, float] = VOLTAGE_BAND
    gen_power_factor: float = GEN_POWER_FACTOR
    load_power_factor: float = LOAD_POWER_FACTOR

    def check(self) -> None:
        band: Any = self.voltage_band
        is_pair = np.shape(band) == (2,) and all(isinstance(limit, Real) for limit in band)
        if not (is_pair and 0 < band[0] <= band[1] < 10):
            cause = "must be the least and the highest voltage in p.u., such as 0.9 and 1.1"
            raise InputError(f"{as_typed('voltage_band')}, {cause}, not {band!r}")
        for name in ("gen_power_factor", "load_power_factor"):
            if not (isinstance(value := getattr(self, name), Real) and 0 < float(value) <= 1):
                raise InputError(f"{as_typed(name)}, must be above 0 and at most 1, not {value!r}")


def load_network(path: Path) -> Any:
    pypsa = package(PYPSA)
    if not path.exists():
        raise InputError(f"{path}: cannot read the file: no such file or directory")
    try:
        with quiet(PYPSA), pypsa.option_context("general.allow_network_requests", False):
            if path.is_file() and (size := _unpacked_bytes(path)) > _MOST_BYTES:
                raise ValueError(f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {_MOST_BYTES / 1e6:,.0f} MB")
            network = pypsa.Network()
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
    except Exception as error:  # PyPSA has no one type for a damaged file
        cause = str(error).splitlines()[0] if str(error) else repr(error)
        raise InputError(f"{path}: PyPSA cannot read it ({cause})") from error
    return network


def _unpacked_bytes(path: Path) -> int:
    """Count the cells of a netCDF file from its header alone, at the size of a number each."""
    import netCDF4

    with netCDF4.Dataset(path.resolve()) as dataset:
        return 8 * sum(math.prod(variable.shape) for variable in dataset.variables.values())


def require_network(network: Any) -> None:
    if not isinstance(network, package(PYPSA).Network):
        raise InputError(f"a PyPSA network is needed, not {type(network).__name__}")


def convert(network: Any, name: str = "", assumptions: Assumptions = Assumptions()) -> Converted:  # noqa: B008
    require_network(network)
    assumptions.check()
    given_name = "" if network.name == "Unnamed Network" else printable(str(network.name)).replace("/", " ")
    name = name or given_name or "PyPSA network"
    for is_so, cause in (
        (network.has_investment_periods, "it has investment periods, so it is a model of expansion; take one of them"),
        (network.c.buses.static.empty or network.c.generators.static.empty, "it needs a bus and a generator"),
    ):
        if is_so:
            raise InputError(f"{name}: {cause}")
    if not network.has_scenarios:
        return _one_network(network, name, assumptions)
    with quiet(PYPSA):
        return with_scenarios(network, name, lambda own: _one_network(own, name, assumptions))


def _one_network(network: Any, name: str, assumptions: Assumptions) -> Converted:
    remarks = Remarks(name)
    with quiet(PYPSA):
        _survey(network, remarks)
        clock = _clock(network, name, remarks)
        try:
            converted = None if remarks.faults else _converted(network, name, clock, assumptions, remarks)
        except (ValueError, TypeError, KeyError) as error:  # such as a line of an unknown type
            raise InputError(*remarks.faults, f"{name}: it cannot be converted ({error})") from error
    if remarks.faults or not converted:
        raise InputError(*remarks.faults)
    return converted


def _survey(network: Any, remarks: Remarks) -> None:
    """Refuse whatever makes the network another kind of model, such as one of expansion."""
    kinds = {list_name: Components(network, list_name, remarks) for list_name in KINDS}
    for list_name, size in SIZES.items():
        way_out = f"set {size}_nom to {size}_nom_opt, and {size}_nom_extendable to False"
        is_extendable = kinds[list_name].static(f"{size}_nom_extendable")
        kinds[list_name].refuse(is_extendable, f"it is extendable, so this is a model of expansion; {way_out}")
        kinds[list_name].refuse_curves()
    buses, links, needs_ac = kinds["buses"], kinds["links"], set()
    for components in map(kinds.__getitem__, _AC_ONLY):
        for end in filter(components.has, ("bus", "bus0", "bus1")):
            needs_ac.update(components.static(end)[components.is_active])
    for carrier in dict.fromkeys(carriers := buses.static("carrier")):
        cause = f"its carrier is {carrier!r}, and in ucli a bus that is not AC can have only stores and links"
        buses.refuse((carriers == carrier) & ~is_ac(buses) & buses.names.isin(needs_ac), cause)
    for port in network.c.links.additional_ports:
        is_used = pd.Series(links.static(f"bus{port}")).fillna("").to_numpy() != ""
        links.refuse(is_used, f"it has a bus{port}; a multi-port link has no equivalent in ucli")
    for other in network.components:
        if other.list_name not in (*KINDS, *_DESCRIBING):
            remarks.refuse(other.name, other.static.index, "this kind of component has no equivalent in ucli")


def _clock(network: Any, name: str, remarks: Remarks) -> Clock:
    """Take the snapshots' hours from the stores' weightings or, where there is no store, from the objective's."""
    weights = network.snapshot_weightings
    has_stores = any(network.c[kind].static.active.any() for kind in ("storage_units", "stores"))
    hours = weights["stores" if has_stores else "objective"].to_numpy(float)
    factor = weights.objective.to_numpy(float) / hours
    if not (len(hours) and (hours > 0).all() and (factor > 0).all() and not varies(factor[None]).any()):
        cause = "the snapshots' weightings of the objective and of stores must be positive, and in proportion"
        raise InputError(*remarks.faults, f"{name}: {cause}")
    if factor[0] != 1:
        remarks.general.append(f"the objective weighs each hour by {factor[0]:g}, and so do ucli's costs and prices")
    return Clock(hours, float(factor[0]), _periods(network.snapshots, hours, remarks))


def _converted(network: Any, name: str, clock: Clock, assumed: Assumptions, remarks: Remarks) -> Converted:
    equivalent = Equivalent(network, remarks)
    kinds = {list_name: Components(equivalent.network, list_name, remarks) for list_name in KINDS}
    generators, links = kinds["generators"], kinds["links"]

    def in_network(kind: str, label: str) -> Element:
        return equivalent.origin.get((kind, label), (kind, label))

    grid = Grid(equivalent.network, kinds, remarks, assumed.voltage_band, assumed.load_power_factor)
    stands_in = ~generators.names.isin(network.c.generators.static.index)
    units = Generators(generators, stands_in, grid, clock, assumed.gen_power_factor)
    stores = Stores(kinds["storage_units"], kinds["stores"], grid, clock, assumed.gen_power_factor)
    turbine_mw = np.array([equivalent.turbine_mw.get(label, 0) for label in links.names])
    lines, line_costs = dc_lines(links, turbine_mw, grid, clock, assumed.gen_power_factor)
    tables = {
        "load": pd.DataFrame({"hours": clock.hours} | units.columns | stores.columns | grid.columns, clock.periods),
        "storage": stores.table,
        "constraints": constraints_table(equivalent, kinds, clock, remarks),
    }
    settle_unread([*kinds.values(), *equivalent.replaced], remarks)

    matrices = {"bus": grid.bus, "gen": units.gen, "branch": grid.branch, "dcline": lines}
    rows = {"branch": grid.branch_elements}
    for matrix, components in (("bus", grid.buses), ("gen", generators), ("dcline", links)):
        rows[matrix] = [in_network(components.kind, label) for label in components.names]
    store_elements = {store: in_network(*element) for store, element in stores.elements.items()}
    case = Case(
        name,
        BASE_MVA,
        matrices | {"gencost": units.gencost, "dclinecost": cost_matrix(line_costs)},
        tuple(unique_names(grid.buses.names, [f"bus {number}" for number in grid.numbers])),
        tuple(units.names),
        remarks.notices,
        fuels=tuple(printable(str(carrier)) for carrier in generators.static("carrier")),
        branch_shunts_pu=grid.shunts_pu,
        branch_names=grid.branch_names,
        unit_values={column: np.asarray(values).tolist() for column, values in units.values.items()},
        origin=Origin(PYPSA, rows, store_elements, grid.loads),
    )
    return Converted(case, {role: table for role, table in tables.items() if len(table)})


def _periods(snapshots: pd.Index, hours: Floats, remarks: Remarks) -> pd.Index:
    counted = pd.RangeIndex(1, len(snapshots) + 1, name="period")
    if not isinstance(snapshots, pd.DatetimeIndex):
        return counted
    if np.allclose((snapshots[1:] - snapshots[:-1]) / pd.Timedelta(hours=1), hours[:-1]):
        return snapshots.rename("time")
    remarks.general.append("the snapshots' weightings are not the times between them, so periods go by number")
    return counted


def status_of(network: Any) -> pd.DataFrame:
    """Return the commitment of a solved network."""
    require_network(network)
    generators = network.c.generators
    free = generators.static.index[generators.static.committable & generators.static.active]
    status = generators.dynamic.status.reindex(columns=free)
    if status.isna().to_numpy().any():
        raise InputError("the PyPSA network has no status for its committable generators; call its optimize() first")
    is_active = generators.static.active.astype(float)
    status = status.reindex(columns=generators.static.index).fillna(is_active)
    return status.set_axis(unit_names(status.columns), axis=1)
