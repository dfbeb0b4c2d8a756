"""Contingency screening beside PYPOWER's power flow, and how a run grows with the number of contingencies."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pypower.api import ppoption, runpf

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
from ucli.problem import Ints, Problem
from ucli.report.terminal import money, percent

_STATUS = 10  # the column of mpc.branch


def screening() -> Iterator[Row]:
    """All branch outages of the case's own OPF. Both sides get the same outages, and ucli's flows are verified too."""
    for name, contingencies in (("case118", "branches"), ("case_ACTIVSg500", "contab_ACTIVSg500.m")):
        path, table = instances.network_file(name), instances.MATPOWER / "data" / contingencies
        problem = ucli.read(path, horizon=1, contingencies=table if table.exists() else contingencies).problem
        assert problem.contingencies
        outages = np.unique(problem.contingencies.branch_in)
        opf, share = Opf(Equations(problem)), problem.units.available.astype(float)
        point = opf.solve(Snapshot.of_shares(problem, 0, share))
        assert point
        before = point.operation(0, share)
        roomiest_flow(opf, before, point, np.inf)  # a run builds this model once, for all periods

        began = time.perf_counter()
        analysis = Screening(opf, before, roomiest_flow(opf, before, point, np.inf), np.inf)
        suspects = list(analysis.suspects(outages))
        screened = time.perf_counter() - began
        failing = analysis.findings(np.array(suspects, dtype=int), outages, None).failing
        analysed = time.perf_counter() - began
        theirs = _runpf_seconds(path, problem, outages)
        yield {
            "network": name,
            "outages": len(outages),
            "PYPOWER runpf for each": seconds(theirs),
            "screening": f"{seconds(screened)} ({theirs / screened:.0f}×)",
            "left to redispatch": len(suspects),
            "with those": f"{seconds(analysed)} ({theirs / analysed:.1f}×)",
            "fail": len(failing),
        }


def _runpf_seconds(path: Path, problem: Problem, outages: Ints) -> float:
    assert problem.contingencies
    case, options = read_case(Source.load(path)), ppoption(VERBOSE=0, OUT_ALL=0)
    began = time.perf_counter()
    for outage in outages:
        data = {name: case.matrices[name].copy() for name in ("bus", "gen", "branch")}
        data["branch"][problem.network.branches.row[list(problem.contingencies.lost_branches[outage])], _STATUS] = 0
        with warnings.catch_warnings(action="ignore"):
            runpf({"version": "2", "baseMVA": case.base_mva, **data}, options)
    return time.perf_counter() - began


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
