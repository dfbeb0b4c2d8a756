"""Reads and writes the matrices of a MATPOWER case."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucli.errors import InputError
from ucli.formats.matpower import matlab, reserves
from ucli.formats.matpower.interfaces import INTERFACE_FIELDS, Interface, read_interfaces
from ucli.formats.matpower.mat_file import mat_fields
from ucli.formats.matpower.reserves import Reserves
from ucli.formats.source import MOST_BUSES, Ignored, Source, placed, printable, some
from ucli.problem import Floats

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST",
}
_OPTIONAL_FROM = {"gen": "PC1", "branch": "ANGMIN"}
_REFUSED_FIELDS = {
    **dict.fromkeys(("A", "l", "u"), "user constraints; put them in a constraints file"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "user costs"),
    **dict.fromkeys(("z0", "zl", "zu"), "user variables"),
    "user_constraints": "nonlinear user constraints",
    "userfcn": "callbacks",
    "softlims": "soft limits; --overload-price makes ratings soft",
    **dict.fromkeys(("bus3p", "buslink"), "three-phase elements"),
}
_READ_FIELDS = {*COLUMNS, "version", "baseMVA", "bus_name", "gen_name", *reserves.FIELDS, *INTERFACE_FIELDS}
# Descriptions, and what MATPOWER's solvers and savecase add. No answer depends on them.
_IDLE_FIELDS = {
    *("areas", "gentype", "genfuel", "name", "description", "comment", "comments", "source", "userdata"),
    *("order", "et", "success", "iterations", "f", "x", "om", "raw", "task", "internal"),
    *("mu", "var", "lin", "nln", "nle", "nli", "qcn", "qdc", "nlc", "cost", "g", "dg", "df", "d2f"),
}


Element = tuple[str, Any]  # its kind in another tool, and its index or name there


def element_label(kind: str, name: object) -> str:
    return f"{kind} {printable(name)!r}" if isinstance(name, str) else f"{kind} {name}"


class NamedLoad(NamedTuple):
    """Describes a load that `scale_LOAD` can name. Its P and Q are part of its bus's load already."""

    name: str
    element: Element
    bus: int  # its number
    p_mw: list[float]  # one value, or one for each row of the network's load table
    q_mvar: list[float]


class Origin(NamedTuple):
    """Says what the parts of a converted network are in the tool that it comes from."""

    tool: str
    rows: dict[str, list[Element]]  # by matrix
    stores: dict[str, Element]  # by name
    loads: tuple[NamedLoad, ...] = ()  # as `converted.named_loads` makes them
    times: tuple[str, ...] = ()  # of the network's load table; `gathering` fills them in


@dataclass(frozen=True)
class Case:
    file_name: str
    base_mva: float
    matrices: dict[str, Floats]  # as loadcase returns them; absent ones have no rows
    bus_names: tuple[str, ...]  # empty texts where the case has none
    gen_names: tuple[str, ...]
    notices: tuple[str, ...] = ()  # on what the file holds besides
    reserves: Reserves | None = None
    fuels: tuple[str, ...] = ()  # by row of mpc.gen, if the case has them
    branch_shunts_pu: NDArray[np.complex128] | None = None  # [row, end]; MATPOWER's own cases have none
    places: dict[str, list[str]] = field(default_factory=dict)  # of the rows of matrices that are not MATPOWER's
    interfaces: tuple[Interface, ...] = ()
    branch_names: tuple[str, ...] = ()
    unit_values: dict[str, list] = field(default_factory=dict)  # by column of the units table, whose defaults they are
    origin: Origin | None = None

    def column(self, matrix: str, name: str) -> Floats:
        values, index = self.matrices[matrix], COLUMNS[matrix].split().index(name)
        return values[:, index] if index < values.shape[1] else np.zeros(len(values))

    def place(self, matrix: str, row: int) -> str:
        return self.places[matrix][row] if matrix in self.places else f"{self.file_name}, mpc.{matrix} row {row + 1}"


def read_case(source: Source) -> Case:
    is_binary = source.suffix == ".mat" or source.content.startswith(b"MATLAB ")
    notices: list[str] = []
    on_encoding: list[str] = []
    fields: dict[str, Any] = (
        mat_fields(source)
        if is_binary
        else matlab.evaluate(source.name, source.text(on_encoding.append), notices.append)
    )
    faults = list(dict.fromkeys(_field_faults(fields)))
    if faults:
        raise InputError(*(f"{source.name}: {fault}" for fault in faults))
    matrices = {name: fields[name] if _has(fields, name) else np.zeros((0, 0)) for name in COLUMNS}
    remarks = list(_unread_fields(fields))
    if "version" not in fields and matrices["gen"].shape[1] < 21:
        # MATPOWER takes this for version 1, where results stand in the columns of later limits.
        remarks += _unread_columns(matrices)
        matrices |= {"gen": matrices["gen"][:, :10], "branch": matrices["branch"][:, :11]}
    notices += [placed(source.name, remark) for remark in remarks]
    bus_names, gen_names = (_names(source, fields, matrix, len(matrices[matrix])) for matrix in ("bus", "gen"))
    if not "".join(bus_names + gen_names).isascii():  # otherwise only comments depend on the encoding
        notices += on_encoding
    fuels = _texts(fields.get("genfuel"), len(gen_names))
    if fuels and len(fuels) != len(gen_names):
        notices.append(
            Ignored(f"{source.name}: mpc.genfuel is left out, since it has not one entry for each row of mpc.gen")
        )
        fuels = ()
    zones = reserves.read_reserves(source.name, fields, len(gen_names))
    case = Case(source.name, fields["baseMVA"].item(), matrices, bus_names, gen_names, tuple(notices), zones, fuels)
    return replace(case, interfaces=read_interfaces(source.name, fields, len(matrices["branch"])))


def _unread_fields(fields: dict[str, Any]) -> Iterator[str]:
    unread: dict[str, None] = {}
    for name in fields:
        outermost = name.partition(".")[0]
        is_idle = outermost in _IDLE_FIELDS or outermost.endswith(("_name", "_names"))
        if _has(fields, name) and name not in _READ_FIELDS and not is_idle:
            unread[f"mpc.{printable(name if outermost in (*_READ_FIELDS, 'reserves', 'if') else outermost)}"] = None
    if unread:
        yield Ignored(f"not read, so without effect on the result: {some(list(unread), 40)}")
    for name in ("bus_name", "gen_name"):
        if _has(fields, name) and not isinstance(fields[name], list):
            yield Ignored(f"mpc.{name} is left out; write it as a cell array, such as {{'North'; 'South'}}")


def _unread_columns(matrices: dict[str, Floats]) -> Iterator[str]:
    curves, angles = matrices["gen"][:, 10:16], abs(matrices["branch"][:, 11:13])
    if curves.any() or ((angles > 0) & (angles < 360)).any():
        yield Ignored(
            "without mpc.version this is a version 1 case, so the columns of angle limits and capability curves "
            "are left out; if they hold limits, add mpc.version = '2';"
        )


def _has(fields: dict[str, Any], name: str) -> bool:
    value = fields.get(name, "")
    return bool(value.size if isinstance(value, np.ndarray) else len(value))


def _field_faults(fields: dict[str, Any]) -> list[str]:
    missing = [f"mpc.{name}" for name in ("baseMVA", "bus", "gen") if not _has(fields, name)]
    missing += ["mpc.branch"] if "branch" not in fields else []
    if missing:
        return [f"this is not a whole MATPOWER case: it has no {', '.join(missing)}"]
    faults = []
    version = fields.get("version", "2")
    if not (version.strip() == "2" if isinstance(version, str) else np.array_equal(version, [[2]])):
        faults.append("mpc.version is not '2'; convert the case in MATPOWER with savecase(file, loadcase(file))")
    base = fields["baseMVA"]
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        faults.append("mpc.baseMVA must be one positive number")
    for name, columns in COLUMNS.items():
        needed = len(columns.partition(_OPTIONAL_FROM.get(name, "\n"))[0].split())
        if _has(fields, name) and not isinstance(fields[name], np.ndarray):
            faults.append(f"mpc.{name} must be a matrix of numbers")
        elif _has(fields, name) and fields[name].shape[1] < needed:
            faults.append(f"mpc.{name} has {fields[name].shape[1]} columns but needs {needed}")
    if len(fields["bus"]) > MOST_BUSES:
        faults.append(f"{len(fields['bus']):,} buses are more than the limit of {MOST_BUSES:,}")
    for outer in (name.partition(".")[0] for name in fields if _has(fields, name)):
        if outer in _REFUSED_FIELDS:
            faults.append(f"mpc.{outer} changes the OPF in a way that ucli does not model ({_REFUSED_FIELDS[outer]})")
    return faults


def _names(source: Source, fields: dict[str, Any], matrix: str, count: int) -> tuple[str, ...]:
    names = _texts(fields.get(f"{matrix}_name"), count) or ("",) * count
    if len(names) != count:
        raise InputError(f"{source.name}: mpc.{matrix}_name has {len(names)} names for {count} rows of mpc.{matrix}")
    return names


def _texts(cells: Any, expected: int) -> tuple[str, ...]:
    """Return the texts of a cell array that is one column or one row."""
    if not isinstance(cells, list) or not cells:
        return ()
    texts = cells[0] if len(cells) == 1 and expected > 1 else [row[0] if row else "" for row in cells]
    return tuple(printable(f"{text:g}" if isinstance(text, float) else str(text)) for text in texts)


def case_text(case: Case, function_name: str, comment: str) -> str:
    """Write the case as a version 2 file, with numbers that read back exactly."""
    lines = [f"function mpc = {function_name}", *(f"% {line}".rstrip() for line in comment.splitlines())]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    for name, matrix in case.matrices.items():
        if len(matrix) or name == "branch":
            lines += ["", f"% {COLUMNS[name]}", f"mpc.{name} = ["]
            lines += ["  " + " ".join(map(_number, row)) + ";" for row in matrix.tolist()] + ["];"]
    for name, texts in (("bus", case.bus_names), ("gen", case.gen_names)):
        if any(texts):
            lines += ["", f"mpc.{name}_name = {{", *("  '{}';".format(text.replace("'", "''")) for text in texts), "};"]
    return "\n".join(lines) + "\n"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf")
