"""pandapower's own networks through ucli and back, and how long converting takes."""

import copy
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd

import ucli
from bench.tables import Row, seconds
from ucli.formats.converted import PANDAPOWER, PYPSA, package, quiet
from ucli.report.terminal import money

SHIPPED = (
    *("example_simple", "example_multivoltage", "simple_four_bus_system", "simple_mv_open_ring_net"),
    *("create_cigre_network_hv", "create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein"),
    *("create_kerber_dorfnetz", "kb_extrem_landnetz_freileitung", "create_dickert_lv_network"),
    *("create_synthetic_voltage_control_lv_network", "ieee_european_lv_asymmetric", "iceland", "GBreducednetwork"),
    *("case4gs", "case5", "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case_ieee30", "case33bw"),
    *("case39", "case57", "case89pegase", "case118", "case_illinois200", "case300", "case1354pegase"),
)
_LARGE = "case2869pegase"


def _any_schedule(study: ucli.Study) -> ucli.Result:
    with tempfile.TemporaryDirectory() as folder:
        return ucli.solve(study, gap=99, time_limit=300, db=Path(folder) / "ucli.db")


def _shipped(name: str) -> Any:
    with quiet(PANDAPOWER):
        return getattr(pandapower.networks, name)()


def agreement(names: Sequence[str]) -> Iterator[Row]:
    """One period, with every unit on as in runopp."""
    for name in names:
        net = _shipped(name)
        study = ucli.from_pandapower(net, horizon=1)
        units = study.table("units")
        result = _any_schedule(study.replace(units=units.assign(must_run=units.available)))
        theirs, error_pu = copy.deepcopy(net), None
        with quiet(PANDAPOWER):
            with suppress(pandapower.OPFNotConverged, KeyError):  # the second, for limits that are missing
                pandapower.runopp(theirs, numba=False)
            if result.vm_pu is not None:
                pandapower.runpp(result.to_pandapower(net, 1), numba=False)
                error_pu = abs(pd.Series(result.vm_pu[:, 0], result.bus_numbers) - net.res_bus.vm_pu).max()
        yield {
            "network": name,
            "cost $": money(result.cost),
            "runopp's": money(theirs.res_cost) if theirs.OPF_converged else "fails",
            "runpp differs by": result.reason if error_pu is None else f"{error_pu:.0e} p.u.",
        }


def conversion() -> Iterator[Row]:
    """One day on some 3,000 buses."""
    net = _shipped(_LARGE)
    net.trafo["max_loading_percent"] = 1000.0  # its own power flow loads them to 900%
    makers: dict[str, Callable[[], ucli.Study]] = {
        PANDAPOWER: partial(ucli.from_pandapower, net),
        PYPSA: partial(ucli.from_pypsa, _as_pypsa(net)),
    }
    for tool, make in makers.items():
        began = time.monotonic()
        study = make()
        converted = time.monotonic() - began
        result = _any_schedule(study)
        first = f"{seconds(result.seconds)} ({result.seconds / converted:.0f}×)" if result.cost else "none"
        yield {"network": _LARGE, "from": tool, "converting": seconds(converted), "first schedule": first}


def _as_pypsa(net: Any) -> Any:
    """By PyPSA's own import, with a series for each load."""
    from pandapower.converter.pypower import to_ppc

    with quiet(PYPSA), quiet(PANDAPOWER):
        case = to_ppc(copy.deepcopy(net), init="flat", mode="opf")
        network = package(PYPSA).Network()
        network.import_from_pypower_ppc(case | {"branch": case["branch"][:, :13].real, "gen": case["gen"][:, :21]})
        network.set_snapshots(range(24))
    network.generators["p_set"], network.generators["marginal_cost"] = np.nan, 1.0
    for name in ("p_set", "q_set"):
        loads = network.loads[name]
        network.loads_t[name] = pd.DataFrame(np.outer(np.linspace(0.9, 1, 24), loads), network.snapshots, loads.index)
    return network
