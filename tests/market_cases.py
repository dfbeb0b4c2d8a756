"""What a market clears, on cases that can be worked out by hand: each one's cost, and its input.

Gen 1 makes 20-100 MW at 10 $/MWh, and gen 2 10-100 MW at 30 $/MWh. With twin lines, gen 2 is at the load of 100 MW.
"""

import numpy as np

from tests.support import line_case, twin_lines

LIMIT = "constraint,variable,element,coefficient,min,max,period,penalty\n"
OFFER = "gen,period,mw,price\n"
BATTERY = "name,bus,energy_mwh,initial_mwh,discharge_mw,charge_mw,spin_max_mw,reserve_h\n"
FREE_LINES = twin_lines("0 0 0")
WITH_A_BUYER = line_case(
    gen=["1 0 0 100 -100 1 100 1 100 20", "1 0 0 100 -100 1 100 1 100 10", "2 0 0 0 0 1 100 1 0 -80"],
    gencost=["2 0 0 2 10 0", "2 0 0 2 30 0", "2 0 0 2 0 0"],
)
WITH_A_DC_LINE = twin_lines(
    branch=["1 2 0 0.002 0 60 0 0 0 0 1 -360 360"], dcline=["1 2 1 0 0 0 0 1 1 0 50 0 0 0 0 1 0"]
)


def both_lines(limits, sign=1):
    return f"{LIMIT}west,flow_mw,1,{sign},{limits}\nwest,flow_mw,2,{sign},,,,\n"


FOR_EVERY_METHOD = {
    "interface": (700 + 900, {"case": FREE_LINES, "constraints": both_lines(",70,,")}),
    "interface-backwards": (700 + 900, {"case": FREE_LINES, "constraints": both_lines("-70,,,", sign=-1)}),
    "interface-in-one-period": (
        1000 + 1600,
        {"case": FREE_LINES, "constraints": both_lines(",70,2,"), "load": "scale\n1\n1"},
    ),
    "interface-with-a-line-out": (
        1000,
        {"case": FREE_LINES, "constraints": LIMIT + "west,flow_mw,1,1,,5,,", "load": "scale,in_service_1\n1,0"},
    ),
    "mpc.if": (700 + 900, {"case": FREE_LINES + "mpc.if.map = [4 -1; 4 -2];\nmpc.if.lims = [4 -70 10];"}),
    "rating-by-period": (1000 + 1800, {"case": FREE_LINES, "load": "scale,rate_1\n1,\n1,30"}),
    "rating-lifted": (1800 + 1000, {"case": twin_lines("30 0 0"), "load": "scale,rate_1,rate_2\n1,,\n1,inf,55"}),
    "offers-in-one-period": (700 + 480 + 900, {"load": "load_mw\n70\n70", "offers": OFFER + "1,2,60,35\n1,2,40,12"}),
    "offers-cap-the-output": (500 + 900, {"load": "load_mw\n80", "offers": OFFER + "1,,50,10"}),
    "offers-with-a-factor": (2 * 560, {"load": "load_mw,cost_scale_1\n50,2", "offers": OFFER + "1,,20,10\n1,,50,12"}),
    "offers-replace-the-constant-term": (
        600 + 550,
        {
            "case": line_case(gencost=["2 0 0 2 10 100", "2 0 0 2 30 0"]),
            "load": "load_mw\n50\n50",
            "offers": OFFER + "1,2,90,11",
        },
    ),
    "bids": (1000 - 800 - 400, {"case": WITH_A_BUYER, "load": "load_mw\n60", "offers": OFFER + "3,,30,20\n3,,20,40"}),
    "bids-cap-the-load": (700 - 400, {"case": WITH_A_BUYER, "load": "load_mw\n60", "offers": OFFER + "3,,10,40"}),
    "must-run-in-one-period": (500 + 700, {"load": "load_mw,must_run_2\n50,\n50,1"}),
    "must-run-lifted": (700 + 500, {"units": "gen,must_run\n2,1", "load": "load_mw,must_run_2\n50,\n50,0"}),
    "must-run-after-an-outage": (
        500 + 500 + 700,
        {"units": "gen,min_down_h\n2,2", "load": "load_mw,available_2,must_run_2\n50,1,0\n50,0,0\n50,1,1"},
    ),
    "no-stop-that-would-miss-a-must-run": (
        700 + 700,
        {"units": "gen,min_down_h\n2,2", "load": "load_mw,must_run_2\n50,\n50,1"},
    ),
    "q-limit-in-one-period": (500 + 700, {"load": "load_mw,qmax_1\n50,\n50,0"}),
}

UNITS = {
    "one-start": (1900 + 600 + 1900, {"units": "gen,initial_h,max_starts\n2,-9,1", "load": "load_mw\n130\n40\n130"}),
    "one-start-each-day": (
        2 * 12 * (1900 + 400),
        {"units": "gen,initial_h,max_starts\n2,-9,1", "load": "hours,load_mw\n12,130\n12,40\n12,130\n12,40"},
    ),
    "rise-of-10-and-30-mw": (
        800 + 1200 + 2500,
        {"units": "gen,pmin_mw,initial_h,startup_ramp_mw_h\n2,50,-9,20", "load": "load_mw\n60\n60\n150"},
    ),
    "fall-of-40-and-20-mw": (
        1600 + 1200 + 800,
        {"units": "gen,pmin_mw,initial_mw,shutdown_ramp_mw_h\n2,50,60,20", "load": "load_mw\n80\n80\n80"},
    ),
    "fall-from-pmin-pays-no-no-load": (
        2600 + 1400 + 1000,
        {"units": "gen,pmin_mw,no_load_cost,shutdown_ramp_mw_h\n2,50,100,20", "load": "load_mw\n150\n80\n80"},
    ),
    "no-time-for-a-rise": (
        2500 + 1700 + 2500,
        {"units": "gen,pmin_mw,startup_ramp_mw_h\n2,50,20", "load": "load_mw\n150\n70\n150"},
    ),
    "a-fall-and-a-rise-add-up": (
        2500 + 1100 + 2500,
        {"units": "gen,pmin_mw,startup_ramp_mw_h,shutdown_ramp_mw_h\n2,50,40,40", "load": "load_mw\n150\n70\n150"},
    ),
    "q-on-a-trajectory": (
        800 + 2500,
        {"units": "gen,pmin_mw,initial_h,startup_ramp_mw_h\n2,50,-9,40", "load": "load_mw,qmax_1\n60,0\n150,"},
    ),
    "an-outage-ends-a-fall": (
        2500 + 800,
        {"units": "gen,pmin_mw,shutdown_ramp_mw_h\n2,50,10", "load": "load_mw,available_2\n150,1\n80,0"},
    ),
}

RESERVES = {
    "regulation-up": (600 + 300 + 24, {"units": "gen,reg_max_mw,reg_cost\n2,15,2", "load": "load_mw,reg_up\n70,12"}),
    "regulation-down": (
        480 + 660 + 24,
        {"units": "gen,reg_max_mw,reg_cost\n2,15,2", "load": "load_mw,reg_down\n70,12"},
    ),
    "regulation-stands-in": (
        600 + 20,
        {"units": "gen,spin_max_mw,reg_max_mw,reg_cost\n1,0,30,1\n2,0,,", "load": "load_mw,spin_up\n60,20"},
    ),
    "a-mw-serves-once": (700 + 300, {"units": "gen,reg_max_mw\n1,30", "load": "load_mw,reg_up,spin_up\n80,10,15"}),
    "non-spinning": (850 + 60, {"units": "gen,nonspin_max_mw,nonspin_cost\n2,40,3", "load": "load_mw,nonspin\n85,35"}),
    "non-spinning-in-a-zone": (
        850 + 105,
        {"units": "gen,zone,nonspin_max_mw,nonspin_cost\n2,east,40,3", "load": "load_mw,nonspin_east\n85,35"},
    ),
    "a-unit-that-could-idle-stands-by": (
        850,
        {"units": "gen,pmin_mw,spin_max_mw,nonspin_max_mw\n2,0,0,40", "load": "load_mw,nonspin\n85,35"},
    ),
    "none-from-a-unit-that-is-out": (
        850 + 20 * 50,
        {"units": "gen,nonspin_max_mw\n2,40", "load": "load_mw,nonspin,available_2\n85,35,0", "reserve_price": 50},
    ),
    "none-on-a-trajectory": (
        800 + 5 * 7 + 2500,
        {
            "units": "gen,pmin_mw,initial_h,startup_ramp_mw_h,spin_max_mw,nonspin_max_mw\n1,,,,0,\n2,50,-9,40,0,40",
            "load": "load_mw,nonspin\n60,5\n150,",
            "reserve_price": 7,
        },
    ),
    "shortfall": (900 + 20 * 5, {"load": "load_mw,spin_up\n90,30", "reserve_price": 5}),
    "shortfall-too-dear": (800 + 300, {"load": "load_mw,spin_up\n90,30", "reserve_price": 5e4}),
    "shortfall-of-all": (500 + 10 * 4, {"load": "load_mw,reg_up\n50,10", "reserve_price": 4}),
}

STORES = {
    "reserve-for-half-an-hour": (
        1000,
        {"storage": BATTERY + "b,2,10,10,25,,25,0.5", "load": "load_mw,spin_up\n100,20"},
    ),
    "too-little-energy-for-it": (
        900 + 300,
        {"storage": BATTERY + "b,2,10,10,25,,25,", "load": "load_mw,spin_up\n100,20"},
    ),
    "no-room-for-downward-reserve": (
        500 + 10 * 7,
        {
            "units": "gen,spin_max_mw\n1,0\n2,0",
            "storage": BATTERY + "b,2,10,10,25,25,25,",
            "load": "load_mw,spin_down\n50,10",
            "reserve_price": 7,
        },
    ),
    "self-discharge": (
        1000 + 1000 + 750,
        {
            "storage": "name,bus,energy_mwh,initial_mwh,final_mwh,discharge_mw,self_discharge\nb,2,100,100,0,100,50%",
            "load": "load_mw\n100\n150",
        },
    ),
    "cyclic": (
        1000 + 800,
        {"storage": "name,bus,energy_mwh,charge_mw,discharge_mw,cyclic\nb,2,30,30,30,1", "load": "load_mw\n130\n50"},
    ),
    "cyclic-and-leaking": (
        1000 + 700,
        {
            "storage": "name,bus,energy_mwh,charge_mw,discharge_mw,cyclic,self_discharge\nb,2,30,30,30,1,0.5",
            "load": "load_mw\n110\n50",
        },
    ),
    "cyclic-reservoir": (
        1000 + 400,
        {
            "storage": "name,bus,energy_mwh,discharge_mw,cyclic\nlake,2,30,50,1",
            "load": "load_mw,inflow_lake\n130,0\n50,40",
        },
    ),
}

SOFT_BUDGET = (1600 + 60 * 4, {"constraints": LIMIT + "fuel,energy_mwh,1,1,,100,,4", "load": "load_mw\n80\n80"})
FOR_HYBRID_AND_DC = UNITS | RESERVES | STORES | {"soft-budget": SOFT_BUDGET}

FOR_HYBRID = {
    "soft-interface": (
        (1000 + 30 * 8) / 2,
        {"case": FREE_LINES, "constraints": both_lines(",70,,8"), "load": "hours\n0.5"},
    ),
    "soft-interface-too-dear": (700 + 900, {"case": FREE_LINES, "constraints": both_lines(",70,,25")}),
    "soft-limit-on-an-output": (800 + 30 * 5, {"constraints": LIMIT + "cap,p_mw,1,1,,50,,5", "load": "load_mw\n80"}),
    "soft-angle": (
        1000 + 5 * (np.degrees(np.arcsin(0.01 / 1.1**2)) - 0.1),
        {"case": FREE_LINES, "constraints": LIMIT + "a,va_deg,1,1,-0.1,0.1,,5\na,va_deg,2,-1,,,,"},
    ),
    "soft-limit-on-a-line-that-is-never-in": (
        1000 + 50 * 1000,
        {
            "case": twin_lines(branch=[f"1 2 0 0.02 0 0 0 0 0 0 {status} -360 360" for status in (1, 0)]),
            "constraints": LIMIT + "west,flow_mw,2,1,50,,,1000",
        },
    ),
    "overload-beside-a-dc-line": (910 + 300, {"case": WITH_A_DC_LINE, "overload_price": 100}),
    "overload": (1000 + 40 * 5, {"case": twin_lines("30 0 0"), "overload_price": 5}),
    "overload-too-dear": (600 + 1200, {"case": twin_lines("30 0 0"), "overload_price": 1e4}),
    "overload-of-a-current": (
        1000 + (100 / 1.1 - 60) * 5,
        {"case": twin_lines("30 0 0"), "overload_price": 5, "flow_limit": "current"},
    ),
    "overload-before-shedding": (
        1000 + 40 * 900,
        {"case": twin_lines("30 0 0"), "units": "gen,available\n2,0", "overload_price": 900, "shed_price": 1000},
    ),
    "loss-of-a-dc-line": (
        710 + 900,
        {
            "case": WITH_A_DC_LINE,
            "units": "gen,response_mw\n2,10",
            "contingencies": "contingency,kind,element\nlink,dcline,1",
        },
    ),
    "emergency-rating-in-proportion": (
        1000 + 600 + 1200,
        {
            "case": twin_lines("60 0 120"),
            "units": "gen,response_mw\n2,0",
            "load": "scale,rate_1,rate_2\n1,,\n1,30,30",
            "outages": "branches",
        },
    ),
    "a-unit-on-a-trajectory-stays-after-a-loss": (
        1600 + 2800,
        {
            "case": twin_lines("70.1 0 0"),
            "units": "gen,pmin_mw,initial_h,min_down_h,startup_ramp_mw_h\n2,70,-1,2,40",
            "load": "load_mw\n100\n140",
            "outages": "branches",
        },
    ),
}
