"""A pandapower net as a case and a storage table. All that it holds is converted, named in a notice, or refused."""

from typing import Any

import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import PANDAPOWER, Converted, cost_matrix, matrix, package, quiet
from ucli.formats.json_file import check_json_size
from ucli.formats.matpower.case import Case, Origin
from ucli.formats.pandapower.costs import Costs
from ucli.formats.pandapower.elements import flags, numbers
from ucli.formats.remarks import Remarks
from ucli.formats.source import Source, printable, some

_CONVERTED = {
    *("bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline", "shunt", "ward", "xward"),
    *("ext_grid", "gen", "sgen", "load", "motor", "storage", "asymmetric_load", "asymmetric_sgen"),
    *("poly_cost", "pwl_cost", "controller", "trafo_characteristic_table", "shunt_characteristic_table"),
}
_REFUSED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")
_IDLE = ("res_", "_", "measurement", "group", "output_writer", "bus_geodata", "line_geodata")  # beginnings of names
_LOAD_SHARES = [f"const_{part}_{power}_percent" for part in "zi" for power in "pq"]


def load_net(source: Source) -> Any:
    check_json_size(source)
    pandapower = package(PANDAPOWER)
    try:
        with quiet(PANDAPOWER):
            return pandapower.from_json_string(source.text(), convert=True)
    except Exception as error:  # pandapower has no one type for a damaged file
        raise InputError(f"{source.name}: pandapower cannot read it ({error})") from error


def require_net(net: Any) -> None:
    if not isinstance(net, package(PANDAPOWER).pandapowerNet):
        raise InputError(f"a pandapower net is needed, not {type(net).__name__}")


def convert(net: Any, name: str = "") -> Converted:
    require_net(net)
    name = name or printable(str(net.name or "")).replace("/", " ") or "pandapower net"
    remarks = Remarks(name)
    try:
        with quiet(PANDAPOWER):
            _survey(net, remarks)
            converted = None if remarks.faults else _converted(net, name, remarks)
    except Exception as error:  # pandapower checks little, and has no one type for what it then meets
        raise InputError(f"{name}: pandapower cannot convert it ({type(error).__name__}: {error})") from error
    if remarks.faults or not converted:
        raise InputError(*remarks.faults)
    return converted


def _survey(net: Any, remarks: Remarks) -> None:
    """What has no equivalent, or only a near one."""

    def in_service(kind: str, chosen: Any = True) -> Any:
        return net[kind].index[flags(net[kind], "in_service", True) & chosen] if kind in net else []

    tables = [name for name, own in net.items() if isinstance(own, pd.DataFrame) and len(own)]
    for kind in _REFUSED:
        remarks.refuse(kind, in_service(kind), "FACTS devices and DC grids are not modelled; take it out of service")
    for kind in _CONVERTED.intersection(tables):
        for column in (name for name in net[kind] if name == "bus" or name.endswith("_bus")):
            strays = net[kind].index[~net[kind][column].isin(net.bus.index)]
            remarks.refuse(kind, strays, f"its {column} is not in net.bus")
    remarks.note("controller", in_service("controller"), "controllers are not run; taps and shunts stay as they are")
    follows_voltage = sum(numbers(net.load, name, 0) != 0 for name in _LOAD_SHARES) > 0
    remarks.note("load", in_service("load", follows_voltage), "it is taken as constant power, as in runopp")
    for kind in ("asymmetric_load", "asymmetric_sgen"):
        remarks.note(kind, in_service(kind), "its phases are summed into a balanced load of its bus, as in runpp")
    for kind in ("gen", "sgen"):
        has_curve = flags(net[kind], "reactive_capability_curve")
        remarks.note(kind, in_service(kind, has_curve), "its Q limits hold, and not its capability curve")
    unread = [name for name in tables if name not in (*_CONVERTED, *_REFUSED) and not name.startswith(_IDLE)]
    if unread := unread + ["profiles"] * ("profiles" in net):
        remarks.general.append(
            f"not read, so without effect on the result: {some([f'net.{own}' for own in unread], 20)}"
        )


def _converted(net: Any, name: str, remarks: Remarks) -> Converted:
    from ucli.formats.pandapower import units as devices
    from ucli.formats.pandapower.network import Grid

    grid, costs = Grid(net, remarks), Costs(net, remarks)
    units = devices.units(net, grid, costs, remarks)
    stores = devices.stores(net, grid, costs, remarks)
    dc_lines, dc_costs = devices.dc_lines(net, grid, costs, remarks)
    costs.note_unused()

    columns = {"GEN_BUS": units.bus, "QMIN": units.qmin, "QMAX": units.qmax, "GEN_STATUS": units.available}
    matrices = {
        "bus": grid.bus,
        "gen": matrix("gen", len(units), VG=1, MBASE=net.sn_mva, **columns),
        "branch": grid.branch,
        "dcline": dc_lines,
        "gencost": cost_matrix([*units.p_cost, *units.q_cost]),
        "dclinecost": cost_matrix(dc_costs),
    }
    rows = {
        "bus": grid.bus_elements,
        "gen": list(zip(units["kind"], units["index"].tolist())),
        "branch": grid.branch_elements,
        "dcline": [("dcline", index) for index in net.dcline.index.tolist()],
    }
    store_elements = {store: ("storage", index) for index, store in stores["name"].to_dict().items()}
    origin = Origin(PANDAPOWER, rows, store_elements, devices.fixed_loads(net, grid))
    case = Case(
        name,
        float(net.sn_mva),
        matrices,
        grid.bus_names,
        tuple(units["name"]),
        remarks.notices,
        fuels=tuple(map(printable, units.fuel)),
        branch_shunts_pu=grid.shunts_pu,
        branch_names=grid.branch_names,
        # Apart from the matrix, where a range below 0 would fix the power factor.
        unit_values={
            "pmin_mw": units.pmin.tolist(),
            "pmax_mw": units.pmax.tolist(),
            "must_run": units.must_run.tolist(),
        },
        origin=origin,
    )
    return Converted(case, {"storage": stores.reset_index(drop=True)} if len(stores) else {}, flow_limit="current")
