"""The migration rebuilds what earlier releases read. Each fingerprint is the one that its release gave."""

import json

import pytest
from alembic.util import load_python_file

from tests.support import BRANCH, BUS, ROOT, case_text
from ucli.formats.inputs import Inputs
from ucli.formats.source import Source

earlier_problems = load_python_file(ROOT / "migrations", "earlier_problems.py")

ISOLATED = case_text(bus=[*BUS, "4 4 60 5 0 0 1 1 0 230 1 1.1 0.9"])
SPUR = case_text(bus=[*BUS, "4 1 0 0 0 0 1 1 0 230 1 1.1 0.9"], branch=["3 4 0 0.1 0 0 0 0 0 0 1 -360 360", *BRANCH])
RAMPS = "gen,ramp_up_mw_h,ramp_down_mw_h,response_mw\n1,60,60,\n2,60,30,100"
GAS = {
    **{"must_run": 0, "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 5, "power_output_t0": 0},
    **{"power_output_minimum": 10, "power_output_maximum": 90, "time_up_minimum": 2, "time_down_minimum": 1},
    **{"ramp_up_limit": 20, "ramp_down_limit": 20, "ramp_startup_limit": 50, "ramp_shutdown_limit": 50},
    "startup": [{"lag": 1, "cost": 70}],
    "piecewise_production": [{"mw": 10, "cost": 300}, {"mw": 90, "cost": 2000}],
}
PGLIB = {"time_periods": 1, "demand": [60], "reserves": [5], "thermal_generators": {"gas": GAS}}
RAW = """0,100,33


1,'A',230,3,1,1,1,1,0,1.1,0.9
2,'B',230,1,1,1,1,1,0,1.1,0.9
0
2,'1',1,1,1,50,0,0,0,0,0,1
0
0
1,'1',0,0,9999,-9999,1,0,100,0,1,0,0,1,1,100,200,-9999.000
0
1,2,'1',0,0.1,0,0,0,0,0.013,-0.2,0.05,0,1
0
1,2,0,'1',1,1,1,0.0017,-0.031,2,'',1
0,0.2,100
1.037,0,0
1,0
0
Q"""

STUDIES = {
    "0.1 load of an isolated bus": ({"case.m": ISOLATED, "load.csv": "load_mw\n80"}, "c5770e449c87934630d0432c"),
    "0.1 unnamed times": ({"load.csv": ",scale\n2030-01-01 00:00,1\n2030-01-01 00:15,0.5"}, "ecc35178dca925f4a2d969a4"),
    "0.1 PGLib-UC": (
        {"case.m": case_text("mpc.gen_name = {'oil'; 'gas'};"), "units.json": json.dumps(PGLIB)},
        "b9cf9bcb8bb9e1cf6f9a0ef9",
    ),
    "0.2 words under later names": ({"units.csv": "gen;min_up_h;max_starts\n1;1,5;few"}, "90d5ea8626aa8fd579acec9c"),
    "0.2 secure, with an empty bus": ({"case.m": SPUR, "units.csv": RAMPS}, "c21702be7b53cb943771cc37"),
    "0.2 RAW": ({"case.raw": RAW, "units.csv": "gen,linear_cost\n1,10"}, "26b93fc00cb312e01f8b6e36"),
    "0.2 shedding and reserve": ({"load.csv": "scale,spin_up,sky\n1,5,clear"}, "4ac6047c7300e9d7db163046"),
    "0.3 secure, with an empty bus": ({"case.m": SPUR, "units.csv": RAMPS}, "dbaf92158ea414f8713b1207"),
    "0.3 units in titles": ({"units.csv": "gen,Pmax (kW),colour\n1,90000,red"}, "0aac31856ee48a6162364cf6"),
    "0.3 offers": ({"offers.csv": "unit,scenario,mw,price\n1,a,50,5\n1,b,50,7"}, "e6a9390d741354d2ceae9513"),
}


def inputs_of(name):
    texts = {"case.m": case_text()} | STUDIES[name][0]
    files = {file.partition(".")[0]: Source(file, text.encode()) for file, text in texts.items()}
    settings = {"outages": "all"} if "secure" in name else {"shed_price": 500.0} if "shedding" in name else {}
    return Inputs(files, 1, "mva", **settings)


@pytest.mark.parametrize("name", STUDIES)
def test_what_is_read_otherwise_today_is_reproduced(name):
    assert earlier_problems.rebuilt(inputs_of(name), STUDIES[name][1], (0, 0, 0))[1] == "earlier"


def test_linear_contingencies_are_read_as_they_were():
    inputs = Inputs(
        {"case": Source("case.m", SPUR.encode())}, 1, "mva", outages="branches", linear_contingency_price=5.0
    )
    assert earlier_problems.rebuilt(inputs, "e440fd17cd4760aa195bc7d7", (0, 0, 0))[1] is None
