"""Lists the columns of every input table, for the readers, the templates and docs/input.md."""

import math
from functools import partial
from typing import Any, NamedTuple

from ucli.formats.tables import measures


class Column(NamedTuple):
    meaning: str
    kind: type = float
    measure: measures.Measure | None = None
    default: Any = None  # None: it comes from elsewhere, which `if_empty` says
    if_empty: str = ""  # for the docs, unless the default says it
    least: float = -math.inf
    infinite: bool = False
    is_needed: bool = False
    in_case: str = ""  # MATPOWER's name, for a column of the network's tables


Columns = dict[str, Column]

_text = partial(Column, kind=str)
_needed_text = partial(Column, kind=str, is_needed=True)
_mw = partial(Column, measure=measures.POWER)
_mvar = partial(Column, measure=measures.REACTIVE_POWER)
_mwh = partial(Column, measure=measures.ENERGY, least=0)
_hours = partial(Column, measure=measures.TIME)
_factor = partial(Column, measure=measures.FACTOR)
_each_time = partial(Column, measure=measures.MONEY_EACH_TIME)
_per_mwh = partial(Column, measure=measures.MONEY_PER_ENERGY)
_limit = partial(Column, default=math.inf, if_empty="no limit", least=0, infinite=True)
_after_hours = partial(_limit, measure=measures.TIME, if_empty="never")

_trajectory = partial(_limit, measure=measures.RAMP, if_empty="no trajectory")
_reserve = partial(_mw, default=0.0, least=0, infinite=True)
_reserve_cost = partial(_per_mwh, "The cost of holding a MW of it for an hour.", default=0.0, least=0)
_REGULATION = {
    "reg_max_mw": _reserve("The most regulation that it holds, in each direction."),
    "reg_cost": _reserve_cost(),
}

# These two say which unit a row is about.
UNIT_LABELS: Columns = {
    "gen": _needed_text("The unit's row in `mpc.gen`, from 1, or its `gen_name`."),
    "bus": _text("Its bus's number or name, as a check that the row is the right one."),
}
UNITS: Columns = {
    "name": _text("Shown in reports, and usable in the other tables.", if_empty="`gen_name`, else the row"),
    "available": Column("0 keeps it off.", bool, if_empty="`GEN_STATUS`"),
    "must_run": Column("1 keeps it on.", bool, default=False),
    "pmin_mw": _mw("Its least output while on.", if_empty="`PMIN`", infinite=True),
    "pmax_mw": _mw("Its highest output.", if_empty="`PMAX`", infinite=True),
    "no_load_cost": Column("Paid while on, on top of `gencost`.", measure=measures.MONEY_PER_HOUR, default=0.0),
    "min_up_h": _hours("Minimum up time. Part of a period rounds up.", default=0.0, least=0),
    "min_down_h": _hours("Minimum down time. Both may run on past the horizon.", default=0.0, least=0),
    "start_cost": _each_time("The cost of a hot start.", if_empty="`STARTUP`"),
    "shutdown_cost": _each_time("The cost of a stop.", if_empty="`SHUTDOWN`"),
    "warm_start_cost": _each_time("The cost of a warm start.", default=math.nan),
    "warm_after_h": _after_hours("A start is warm after this long off."),
    "cold_start_cost": _each_time("The cost of a cold start.", default=math.nan),
    "cold_after_h": _after_hours("A start is cold after this long off."),
    "ramp_up_mw_h": _limit("Ramp-up limit: P may rise into a period by this times its hours.", measure=measures.RAMP),
    "ramp_down_mw_h": _limit("Ramp-down limit, likewise.", measure=measures.RAMP),
    "startup_mw": _limit("The highest output in the period of a start.", measure=measures.POWER),
    "shutdown_mw": _limit("The highest output in the period before a stop.", measure=measures.POWER),
    "startup_ramp_mw_h": _trajectory("Before a start it is off, yet its output rises towards Pmin at this rate."),
    "shutdown_ramp_mw_h": _trajectory("After a stop it is off, yet its output falls from Pmin at this rate."),
    "max_starts": _limit("The most starts in each 24 hours from the horizon's start."),
    "initial_h": _hours(
        "Hours on (positive) or off (negative) before period 1.", default=math.inf, if_empty="long on", infinite=True
    ),
    "initial_mw": _mw("The output before period 1.", default=math.nan, if_empty="no ramp limit into period 1"),
    "fast_start": Column("1: each [scenario](scenarios.md) commits it for itself.", bool, default=False),
    "notice_h": _hours(
        "When [planning again](scenarios.md), a new start needs this long from now.", default=0.0, least=0
    ),
    "fuel": _text("Groups units in reports.", if_empty="`mpc.genfuel`"),
    "zone": _text("Its reserve zone.", default=""),
    "plant": _text("At most one unit of a plant starts in a period.", default=""),
    "spin_max_mw": _mw(
        "The most spinning reserve that it holds, in each direction.",
        if_empty="`RAMP_10` if above 0, else no limit",
        least=0,
        infinite=True,
    ),
    "spin_cost": _per_mwh("The cost of holding a MW of it for an hour.", if_empty="`mpc.reserves`, else 0", least=0),
    **_REGULATION,
    "nonspin_max_mw": _reserve("The most non-spinning reserve that it holds while off."),
    "nonspin_cost": _reserve_cost(),
    "response_mw": _mw(
        "How far its P may move after a contingency.",
        default=math.nan,
        if_empty="[by `RAMP_10` or the ramp limits](#security)",
        least=0,
        infinite=True,
    ),
    "participation": Column(
        "Its weight in making up for a loss, under [preventive security](#security).",
        float,
        default=math.nan,
        if_empty="`pmax_mw`, or 0 if that is negative",
        least=0,
    ),
    "linear_cost": _per_mwh("With `quadratic_cost`, it replaces `gencost` for P.", default=math.nan),
    "quadratic_cost": Column("Either of the two may be given alone.", float, measures.MONEY_PER_SQUARE, math.nan),
}

# An ending in capitals stands for the number or the name of an element.
LOAD: Columns = {
    "period": _text("A count or a [timestamp](files.md#times).", if_empty="the rows' order"),
    "hours": _hours("The period's length.", if_empty="the timestamps' step, else 1"),
    "scale": _factor("A factor on every bus's P and Q load.", default=1.0),
    "load_mw": _mw("The total P load, in place of `scale`."),
    "reserve": _mw("Capacity reserve: the least sum of Pmax of the units that are on.", default=0.0),
    "reserve_ZONE": _mw("The same, of that zone's units.", default=0.0),
    "pmin_GEN": _mw("That unit's least output in this period.", if_empty="`pmin_mw`"),
    "pmax_GEN": _mw("Its highest output, as in `pmax_7` or `pmax_Harbour`.", if_empty="`pmax_mw`"),
    "qmin_GEN": _mvar("Its least Q.", if_empty="`QMIN`"),
    "qmax_GEN": _mvar("Its highest Q.", if_empty="`QMAX`"),
    "must_run_GEN": _factor("1 keeps it on, and 0 leaves it free.", kind=bool, if_empty="`must_run`"),
    "must_be_off_GEN": _factor(
        "1 keeps it off. Unlike an outage, that waives no other rule.", kind=bool, default=False
    ),
    "pd_BUS": _mw("That bus's P load.", if_empty="the scaled load"),
    "qd_BUS": _mvar("That bus's Q load.", if_empty="the scaled load"),
    "load_mw_AREA": _mw("The total P load of that `BUS_AREA`. It scales P and Q there.", if_empty="the scaled load"),
    "scale_LOAD": _factor("A further factor on the P and Q of a load that a converted network names.", default=1.0),
    "available_GEN": _factor("0 for an outage of that unit.", kind=bool, default=True),
    "cost_scale_GEN": _factor("A factor on that unit's cost of P; negative only for a linear cost.", default=1.0),
    "spin_up": _mw("The least upward spinning reserve.", default=0.0),
    "spin_down": _mw("The least downward spinning reserve.", default=0.0),
    "reg_up": _mw("The least upward regulation.", default=0.0),
    "reg_down": _mw("The least downward regulation.", default=0.0),
    "nonspin": _mw("The least non-spinning reserve.", default=0.0),
    **{
        f"{name}_ZONE": _mw(f"`{name}` from that zone's units and stores.", default=0.0)
        for name in ("spin_up", "spin_down", "reg_up", "reg_down", "nonspin")
    },
    "inflow_NAME": _mw("What flows into that store.", default=0.0),
    "in_service_BRANCH": _factor("0 or 1 for that row of `mpc.branch`.", kind=bool, if_empty="`BR_STATUS`"),
    "rate_BRANCH": Column(
        "Its rating. The emergency ratings change in proportion.", float, measures.RATING, None, "`RATE_A`", 0, True
    ),
}

STORAGE: Columns = {
    "name": _needed_text("Shown in reports."),
    "bus": _needed_text("Its bus's number or name."),
    "energy_mwh": _mwh("The most that it holds.", is_needed=True),
    "min_mwh": _mwh("The least that it holds.", default=0.0),
    "initial_mwh": _mwh("Its level before period 1.", default=0.0),
    "final_mwh": _mwh("Its least level after the last period that is solved.", if_empty="`initial_mwh`"),
    "discharge_mw": _mw("The most that it feeds into its bus.", least=0, is_needed=True),
    "charge_mw": _mw("The most that it draws from its bus.", default=0.0, least=0),
    "charge_efficiency": _factor("The share of what it draws that is stored: 0.9 or `90%`.", default=1.0),
    "discharge_efficiency": _factor("The share of what it gives up that reaches the bus.", default=1.0),
    "qmin_mvar": _mvar("Its least Q, also while idle.", default=0.0),
    "qmax_mvar": _mvar("Its highest Q.", default=0.0),
    "discharge_cost": _per_mwh("The cost of the energy that it delivers.", default=0.0, least=0),
    "linear_cost": _per_mwh("A cost of what it delivers that is also a credit for what it draws.", default=0.0),
    "quadratic_cost": Column("A cost of the square of its P.", float, measures.MONEY_PER_SQUARE, 0.0, least=0),
    "self_discharge": _factor("The share of its energy that is lost in an hour.", default=0.0, least=0),
    "cyclic": Column("1: its level before period 1 is free, and equals that after the last.", bool, default=False),
    "zone": _text("Its reserve zone.", default=""),
    "spin_max_mw": _reserve("The most spinning reserve that it holds, in each direction."),
    "spin_cost": _reserve_cost(),
    **_REGULATION,
    "reserve_h": _hours("It keeps the energy, and the room, to deliver its reserves this long.", default=1.0, least=0),
}

CONSTRAINTS: Columns = {
    "constraint": _needed_text("Its name. The rows with one name are summed."),
    "variable": _needed_text(
        "`p_mw`, `q_mvar` or `energy_mwh` of a unit; `vm_pu` or `va_deg` of a bus; `flow_mw` into a branch."
    ),
    "element": _needed_text("The unit's row or the bus's number, or its name; or a row of `mpc.branch`."),
    "coefficient": Column("The factor on this term.", is_needed=True),
    "min": Column("The sum's lower limit, on any one of its rows.", if_empty="no limit"),
    "max": Column("The sum's upper limit, likewise.", if_empty="no limit"),
    "period": _text("When it holds, or where a sum of energy begins. A number or a time.", if_empty="always"),
    "last_period": _text("Where a sum of energy ends.", if_empty="the horizon's end"),
    "penalty": Column(
        "It may be missed, at so many $ for each unit and hour; for energy, each unit.",
        measure=measures.PENALTY,
        if_empty="it is hard",
        least=0,
        infinite=True,
    ),
}

CONTROLS: Columns = {
    "kind": _needed_text("`tap` for a ratio, `shift` in degrees, or `shunt` in MVAr at 1 p.u."),
    "element": _needed_text("A row of `mpc.branch` or, for a shunt, a bus's number or name."),
    "min": Column("Its lowest setting.", is_needed=True),
    "max": Column("Its highest setting.", is_needed=True),
    "step": Column("The size of its steps, counted from `min`.", if_empty="it moves freely", least=0),
}

CONTINGENCIES: Columns = {
    "contingency": _needed_text("Its name. The elements with one name are lost together."),
    "kind": _needed_text("`branch`, `gen` or `dcline`."),
    "element": _needed_text("Its row of `mpc.branch`, `mpc.gen` or `mpc.dcline`, or a unit's name."),
}

OFFERS: Columns = {
    "gen": _needed_text("The unit's row or its name."),
    "period": _text("A number, a time, or a date for all its periods.", if_empty="every period"),
    "mw": _mw("The block's size.", least=0, is_needed=True),
    "price": _per_mwh("What the block costs or, for a dispatchable load, is worth.", is_needed=True),
}

SCENARIOS: Columns = {
    "scenario": _needed_text("Its name."),
    "probability": _factor("On any of its rows. They add up to 1.", if_empty="all are equal", least=0),
    "period": _text("A number, a time, or a date for all its periods.", if_empty="every period"),
}

TABLES = {
    "units": UNIT_LABELS | UNITS,
    "load": LOAD,
    "storage": STORAGE,
    "offers": OFFERS,
    "constraints": CONSTRAINTS,
    "controls": CONTROLS,
    "contingencies": CONTINGENCIES,
    "scenarios": SCENARIOS,
}

# The case's own matrices, which `Study.table` gives and `Study.replace` takes. Defaults are for rows that are added.
_degrees = partial(Column, measure=measures.ANGLE, default=0.0, infinite=True)
_rating = partial(Column, measure=measures.RATING, default=0.0, least=0, infinite=True)
BUSES: Columns = {
    "bus": Column("Its number.", is_needed=True, in_case="BUS_I"),
    "name": _text("Shown in reports.", default=""),
    "type": Column("3 for a reference bus, and 4 to leave it out.", default=1.0, in_case="BUS_TYPE"),
    "pd_mw": _mw("Its P load, which the load table scales.", default=0.0, in_case="PD"),
    "qd_mvar": _mvar("Its Q load, likewise.", default=0.0, in_case="QD"),
    "gs_mw": _mw("What its shunt draws at 1 p.u.", default=0.0, in_case="GS"),
    "bs_mvar": _mvar("What its shunt gives at 1 p.u.", default=0.0, in_case="BS"),
    "area": Column("For `load_mw_AREA`.", default=1.0, in_case="BUS_AREA"),
    "base_kv": Column("Its nominal voltage.", default=0.0, in_case="BASE_KV"),
    "vmin_pu": Column("Its least voltage.", in_case="VMIN"),
    "vmax_pu": Column("Its highest voltage.", in_case="VMAX"),
}
BRANCHES: Columns = {
    "branch": Column("Its row, from 1.", is_needed=True),
    "name": _text("Shown in reports.", default=""),
    "from_bus": Column("The number of the bus at its tap.", in_case="F_BUS"),
    "to_bus": Column("That of its other bus.", in_case="T_BUS"),
    "in_service": Column("0 takes it out.", bool, default=True, in_case="BR_STATUS"),
    "r_pu": Column("Its resistance.", default=0.0, in_case="BR_R"),
    "x_pu": Column("Its reactance.", in_case="BR_X"),
    "b_pu": Column("Its total charging.", default=0.0, in_case="BR_B"),
    "rating_mva": _rating("Its rating; 0 is none.", in_case="RATE_A"),
    "rate_b_mva": _rating("Its short-term rating.", in_case="RATE_B"),
    "rate_c_mva": _rating("Its emergency rating.", in_case="RATE_C"),
    "tap": _factor("Its ratio; 0 is 1.", default=0.0, in_case="TAP"),
    "shift_deg": _degrees("Its phase shift.", in_case="SHIFT"),
    "angle_min_deg": _degrees("The least angle across it; 0 and 0 is no limit.", in_case="ANGMIN"),
    "angle_max_deg": _degrees("The highest angle across it.", in_case="ANGMAX"),
}
NETWORK_TABLES = {"buses": BUSES, "branches": BRANCHES}


def needed(columns: Columns) -> list[str]:
    return [name for name, column in columns.items() if column.is_needed]


def defaults(columns: Columns) -> dict[str, Any]:
    return {name: column.default for name, column in columns.items()}


def measure_of(columns: Columns) -> measures.MeasureOf:
    return {name: column.measure for name, column in columns.items()}.get
