"""Contingency screening beside lightsim2grid, and how a run grows with the number of contingencies."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

import ucli
from bench import instances, measure
from bench.tables import Row, seconds
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source
from ucli.formats.tables.table import csv_text
from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.security.screening import Screening, roomiest_flow
from ucli.network.snapshot import Snapshot
from ucli.problem import Problem
from ucli.report.terminal import money, percent
from ucli.workers.environment import reuse_freed_memory

_MOST_ITERATIONS = 30  # of lightsim2grid's Newton method
_MOST_OUTAGES = 3200  # the first so many, which keeps the largest network to a minute


def screening() -> Iterator[Row]:
    """The branch outages of each case's own load, to the same tolerance, on one core. Neither side's set-up counts."""
    reuse_freed_memory()  # as every worker does
    for name in ("case_ACTIVSg500", "case_ACTIVSg2000", "case_ACTIVSg10k"):
        path = instances.network_file(name)
        problem = ucli.read(path, horizon=1, contingencies="branches").problem
        outages, share = problem.contingencies_in(0)[:_MOST_OUTAGES], problem.units.available.astype(float)
        opf = Opf(Equations(problem))
        point = opf.solve(Snapshot.of_shares(problem, 0, share))
        assert point
        before = point.operation(0, share)
        analysis = Screening(opf, before, roomiest_flow(opf, before, point, np.inf), np.inf)
        analysis.suspects(outages[:100])

        began = time.perf_counter()
        suspects = analysis.suspects(outages)
        ours = (time.perf_counter() - began) / len(outages)
        theirs = _lightsim_seconds(path, len(outages), problem)
        yield {
            "network": name,
            "outages": len(outages),
            "lightsim2grid": f"{1000 * theirs:.3g} ms",
            "ucli": f"{1000 * ours:.3g} ms ({theirs / ours:.1f}×)",
            "left to redispatch": len(suspects),
        }


def _lightsim_seconds(path: Path, count: int, problem: Problem) -> float:
    """Return its seconds for each flow that it solves, with its fastest solver, without limits on Q."""
    case = read_case(Source.load(path))
    grid = init_from_matpower(
        {"baseMVA": case.base_mva} | {name: case.matrices[name] for name in ("bus", "gen", "branch")}
    )
    buses = problem.network.buses
    voltage = grid.ac_pf(np.exp(1j * np.radians(buses.va_deg)), _MOST_ITERATIONS, 1e-8)
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.add_multiple_n1(list(range(count)))
    began = time.perf_counter()
    analysis.compute(voltage, _MOST_ITERATIONS, problem.solver_tolerance_mw / 2 / case.base_mva)
    return (time.perf_counter() - began) / analysis.nb_solved()


def growth(folder: Path) -> Iterator[Row]:
    """Each set of contingencies holds the one before."""
    case = instances.write_study("case73_ieee_rts", folder, with_response=True)
    every = ucli.read(case, contingencies="all").problem.contingencies
    assert every
    names = np.random.default_rng(0).permutation(every.name).tolist()
    for count in (0, 25, 50, 100, len(names)):
        table = folder / "some.contingencies.csv"
        table.write_text(
            csv_text([("contingency", "kind", "element"), *((own, *own.split()) for own in names[:count])])
        )
        run = measure.solve(case, "--contingencies", table if count else "none", "--gap", 3, "--time-limit", 300)
        yield {
            "contingencies": count,
            "to a gap of 3%": seconds(run.wall_seconds),
            "screening, summed over workers": seconds(run.run.seconds_by_part.get("security")),
            "cost $": money(run.result.cost),
            "gap": percent(run.result.gap),
            "peak MB": round(run.peak_mb),
        }
