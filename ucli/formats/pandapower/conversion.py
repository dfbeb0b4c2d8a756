"""A pandapower net becomes a case and a storage table. All in it is converted, named in a notice, or refused."""

from typing import Any

from ucli.errors import InputError
from ucli.formats.converted import PANDAPOWER, Converted, cost_matrix, matrix, package, quiet
from ucli.formats.matpower.case import Case, Origin
from ucli.formats.pandapower.costs import Costs
from ucli.formats.remarks import Remarks
from ucli.formats.source import printable


def require_net(net: Any) -> None:
    if not isinstance(net, package(PANDAPOWER).pandapowerNet):
        raise InputError(f"a pandapower net is needed, not {type(net).__name__}")


def convert(net: Any, name: str = "") -> Converted:
    require_net(net)
    from ucli.formats.pandapower.survey import survey

    name = name or printable(str(net.name or "")).replace("/", " ") or "pandapower net"
    remarks = Remarks(name)
    try:
        with quiet(PANDAPOWER):
            survey(net, remarks)
            converted = None if remarks.faults else _converted(net, name, remarks)
    except Exception as error:  # pandapower checks little, and has no one type for what it then meets
        raise InputError(f"{name}: pandapower cannot convert it ({type(error).__name__}: {error})") from error
    if remarks.faults or not converted:
        raise InputError(*remarks.faults)
    return converted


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
