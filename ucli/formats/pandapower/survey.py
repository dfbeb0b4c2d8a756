"""Lists what is modelled of a net's tables, columns and options. All else that is set is refused or named."""

import inspect
import re
from typing import Any

import pandapower
import pandas as pd
from pandapower import network_schema

from ucli.formats.pandapower.elements import flags, numbers
from ucli.formats.remarks import Remarks
from ucli.formats.source import printable, some

# pandapower's own conversion models all the columns that it knows of these.
_PASSIVE = (
    *("line", "trafo", "trafo3w", "impedance", "shunt", "ward", "xward"),
    *("motor", "asymmetric_load", "asymmetric_sgen"),
)
_LIMITS = ("controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_LOAD_SHARES = [f"const_{part}_{power}_percent" for part in "zi" for power in "pq"]
_CURVE = ("reactive_capability_curve", "id_q_capability_characteristic", "curve_style")
_COLUMNS = {
    "bus": ("vn_kv", "min_vm_pu", "max_vm_pu"),
    "switch": ("element", "et", "closed", "z_ohm"),
    "ext_grid": ("vm_pu", "va_degree", *_LIMITS),
    "gen": ("p_mw", "vm_pu", "scaling", "slack", "min_vm_pu", "max_vm_pu", *_LIMITS, *_CURVE),
    "sgen": ("p_mw", "q_mvar", "scaling", *_LIMITS, *_CURVE),
    "load": ("p_mw", "q_mvar", "scaling", *_LIMITS, *_LOAD_SHARES),
    "storage": ("p_mw", "q_mvar", "scaling", "soc_percent", "min_e_mwh", "max_e_mwh", *_LIMITS),
    "dcline": (
        *("from_bus", "to_bus", "p_mw", "max_p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu"),
        *("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"),
    ),
    "poly_cost": (
        *("element", "et", "cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
        *("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
    ),
    "pwl_cost": ("element", "et", "power_type", "points"),
}
# `sn_mva` limits nothing in pandapower, and `slack_weight` counts only under an option that is named itself.
_OF_ANY_TABLE = ("name", "bus", "in_service", "type", "zone", "geo", "sn_mva", "slack_weight", "current_source")
# What pandapower's conversion or its other studies read of transformers, though its schemas lack it.
_OF_TRANSFORMERS = re.compile(
    r"tap2?_(dependent_impedance|dependency_table|phase_shifter)|vkr?(0_.+|_.+_characteristic)|rn_ohm"
)
_OTHER_STUDIES = {"sc", "3ph"}  # pandapower's marks on the columns for short circuits and unbalanced flows

_OTHER_TABLES = ("controller", "characteristic", "trafo_characteristic_table", "shunt_characteristic_table")
_REFUSED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")
_IDLE = ("res_", "_", "measurement", "group", "output_writer", "bus_geodata", "line_geodata")  # beginnings of names

_OPTIONS = (
    *("calculate_voltage_angles", "check_connectivity", "consider_line_temperature", "neglect_open_switch_branches"),
    *("switch_rx_ratio", "trafo_model", "trafo3w_losses", "enforce_p_lims", "enforce_q_lims", "voltage_depend_loads"),
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration", "tolerance_mva", "numba", "lightsim2grid"),
)


def modelled_options(net: Any) -> dict[str, Any]:
    """Return those of `user_pf_options` under which the net is converted, and written back."""
    return {name: value for name, value in net.user_pf_options.items() if name in _OPTIONS}


def survey(net: Any, remarks: Remarks) -> None:
    tables = [name for name, table in net.items() if isinstance(table, pd.DataFrame) and len(table)]
    converted = (*_PASSIVE, *_COLUMNS)
    cause = "FACTS devices and DC grids are not modelled; take it out of service"
    for kind in _REFUSED:
        remarks.refuse(kind, _in_service(net, kind), cause)
    for kind in (kind for kind in converted if kind in tables):
        _survey_columns(net, kind, remarks)
    unread = [name for name in tables if name not in (*converted, *_OTHER_TABLES, *_REFUSED)]
    if unread := [name for name in unread if not name.startswith(_IDLE)] + ["profiles"] * ("profiles" in net):
        names = [f"net.{printable(name)}" for name in unread]
        remarks.general.append(f"not read, so without effect on the result: {some(names, 20)}")
    _survey_options(net, remarks)
    _note_simplifications(net, remarks)


def _in_service(net: Any, kind: str, chosen: Any = True) -> Any:
    return net[kind].index[flags(net[kind], "in_service", True) & chosen] if kind in net else []


def _survey_columns(net: Any, kind: str, remarks: Remarks) -> None:
    table, schema = net[kind], getattr(network_schema, f"{kind}_schema", None)
    known = schema.columns if schema else {}
    for column in (name for name in table if name in known and name.rpartition("_")[2] == "bus"):
        remarks.refuse(kind, table.index[~table[column].isin(net.bus.index)], f"its {column} is not in net.bus")
    idle = [name for name, column in known.items() if column.metadata and column.metadata.keys() <= _OTHER_STUDIES]
    accounted = {*_COLUMNS.get(kind, known), *_OF_ANY_TABLE, *idle}
    for column in (name for name in table if name not in accounted and not _OF_TRANSFORMERS.fullmatch(str(name))):
        is_set = [pd.api.types.is_number(cell) and pd.notna(cell) and cell != 0 for cell in table[column].tolist()]
        remarks.note(kind, _in_service(net, kind, is_set), f"its {printable(str(column))} is not read")


def _survey_options(net: Any, remarks: Remarks) -> None:
    defaults = {name: given.default for name, given in inspect.signature(pandapower.runpp).parameters.items()}
    others = {name: value for name, value in net.user_pf_options.items() if name not in _OPTIONS}
    if changed := [printable(f"{name}={value}") for name, value in others.items() if value != defaults.get(name)]:
        remarks.general.append(f"of user_pf_options, not modelled and so without effect: {some(changed, 20)}")
    if others.get("tdpf"):
        way_out = "set the option tdpf to False, and give fixed temperatures under consider_line_temperature"
        heated = _in_service(net, "line", flags(net.line, "tdpf"))
        remarks.refuse("line", heated, f"a resistance that follows the current is not modelled; {way_out}")


def _note_simplifications(net: Any, remarks: Remarks) -> None:
    controllers = _in_service(net, "controller")
    remarks.note("controller", controllers, "controllers are not run; taps and shunts stay as they are")
    follows_voltage = sum(numbers(net.load, name, 0) != 0 for name in _LOAD_SHARES) > 0
    remarks.note("load", _in_service(net, "load", follows_voltage), "it is taken as constant power, as in runopp")
    for kind in ("asymmetric_load", "asymmetric_sgen"):
        remarks.note(kind, _in_service(net, kind), "its phases are summed into a balanced load of its bus, as in runpp")
    for kind in ("gen", "sgen"):
        has_curve = flags(net[kind], "reactive_capability_curve")
        remarks.note(kind, _in_service(net, kind, has_curve), "its Q limits hold, and not its capability curve")
