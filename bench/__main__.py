"""Measures ucli beside its peers, and prints Markdown tables. Nothing else should run on the machine meanwhile."""

import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ucli.workers.environment import ONE_THREAD, usable_cores

os.environ.update(ONE_THREAD)  # for the peers too

import click
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import ucli
from bench import days, go3, instances, kills, market, measure, other_tools, rolling, security, simulation, speed, suite
from bench.measure import OUT
from bench.studies import MAIN, PGLIB_DAYS, SECURE, Study, made
from bench.tables import Row, seconds, table
from ucli.options import METHODS
from ucli.report.terminal import money, percent

PARTS = (
    "suite",
    "hybrid",
    "pglib",
    "secure",
    "day",
    "secure-day",
    "linear-day",
    "preventive",
    "first",
    "market",
    "seven-days",
    "day-workers",
    "day-mpi",
    "lagrangian",
    "waiting",
    "workers",
    "peers",
    "speed",
    "scaling",
    "growth",
    "screening",
    "contingencies",
    "year",
    "week",
    "kills",
    "pandapower",
    "conversion",
    "go3",
)
TOOLS = (*METHODS, "bonmin", "egret")
LAST_RELEASE = "2d39dfc"


def hybrid(studies: Iterable[Study], source: Path, picture: str, *options: object) -> Iterator[Row]:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="seconds", ylabel="gap (solid); cost above the final (dotted), %"
    )
    for case, limit in studies:
        run = measure.solve(case, "--workers", 2, "--time-limit", limit, *options, source=source)
        measure.keep(run, case, source)
        if best := run.result.cost:
            times = [step.seconds for step in run.steps]
            (line,) = axes.step(
                times, [100 * (step.gap or float("nan")) for step in run.steps], where="post", label=case.stem
            )
            above = [max(100 * ((step.cost or float("nan")) / best - 1), 1e-3) for step in run.steps]
            axes.step(times, above, ":", where="post", color=line.get_color())
        yield {
            "instance": case.stem,
            "limit": seconds(limit),
            "took": seconds(run.wall_seconds),
            "cost $": money(best),
            "gap": percent(run.result.gap),
            "first schedule": seconds(run.first_schedule_seconds),
            "first bound": seconds(next((step.seconds for step in run.steps if step.lower_bound is not None), None)),
            "within 0.1%": seconds(best and run.seconds_to_cost(1.001 * best)),
            "OPFs": run.result.opf_solves,
            "peak MB": round(run.peak_mb),
            "% OPF / MILP / bound / database / idle": " / ".join(
                f"{100 * share:.0f}" for share in run.shares().values()
            ),
        }
    axes.set_ylim(bottom=2e-3)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(OUT / f"{picture}.png", dpi=110)


def peer_schedule(peer: str, case: Path, limit: float) -> str:
    """The peer is stopped at twice its limit, which leaves it time to build its model."""
    with tempfile.TemporaryDirectory() as folder:
        schedule, began = Path(folder) / "schedule.csv", time.monotonic()
        command = [sys.executable, "-m", "bench.peer_commitment", peer, str(case), str(limit), str(schedule)]
        with suppress(subprocess.TimeoutExpired):
            if (done := subprocess.run(command, capture_output=True, text=True, timeout=2 * limit)).returncode:
                return f"crashed: {done.stderr.strip().splitlines()[-1:]}"
        took = seconds(time.monotonic() - began)
        if not schedule.exists():
            return f"none ({took})"
        check = ucli.check(schedule, case, db=Path(folder) / "ucli.db")
    return (
        f"{money(check.cost)} ({took})"
        if check.feasible
        else f"fails in {len({v.period for v in check.violations})} periods ({took})"
    )


def peers(studies: Iterable[Study], tools: tuple[str, ...]) -> Iterator[Row]:
    for case, limit in studies:
        row: Row = {"instance": case.stem, "limit": seconds(limit)}
        for method in (tool for tool in tools if tool in METHODS):
            run = measure.solve(case, "--method", method, "--time-limit", limit)
            failure = "fails" if run.result.status == "infeasible" else "none"
            row[method] = f"{money(run.result.cost) if run.result.cost else failure} ({seconds(run.wall_seconds)})"
            if method == "hybrid" and run.result.cost:  # from the start of the command, as the peers are timed
                within = run.seconds_to_cost(1.001 * run.result.cost) or run.run.seconds
                row["within 0.1% at"] = seconds(within + run.wall_seconds - run.run.seconds)
        yield row | {peer.title(): peer_schedule(peer, case, limit) for peer in tools if peer not in METHODS}


def lagrangian(studies: Iterable[Study], source: Path) -> Iterator[Row]:
    for case, _ in studies:
        run = measure.solve(case, "--method", "lagrangian", source=source)
        (OUT / f"{case.stem}.lagrangian.json").write_text(json.dumps(run.result.to_json()))
        figures = money(run.result.cost), percent(run.result.gap), seconds(run.wall_seconds)
        yield dict(zip(("instance", "cost $", "gap", "took"), (case.stem, *figures)))


def waiting(commit: str) -> Iterator[Row]:
    """The README's command."""
    for name, source in ((commit, measure.checked_out(commit, OUT)), ("this", measure.ROOT)):
        run = measure.solve("case118.m", "--horizon", 24, "--workers", 7, source=source)
        yield {
            "commit": name,
            "took": seconds(run.wall_seconds),
            "cost $": money(run.result.cost),
            "gap": percent(run.result.gap),
            "workers idle": f"{run.idle_share:.0%}",
        }


def many_workers() -> Iterator[Row]:
    """Each number of workers takes its own course, so they are compared at the gap that all of them reach."""
    problem = ucli.read("case118.m").problem
    courses = {workers: simulation.record(problem, workers, usable_cores()).replayed() for workers in (1, 2, 7)}
    gap = max(steps[-1][1].gap or 1 for steps in courses.values())
    to_gap = {n: next(at for at, step in steps if step.gap and step.gap <= gap) for n, steps in courses.items()}
    for workers, steps in courses.items():
        took, last = steps[-1]
        yield {
            "workers": workers,
            "whole run": f"{seconds(took)} ({courses[1][-1][0] / took:.1f}×)",
            "cost $": money(last.cost),
            "gap": percent(last.gap),
            f"to a gap of {percent(gap)}": f"{seconds(to_gap[workers])} ({to_gap[1] / to_gap[workers]:.1f}×)",
        }


def scaling() -> Iterator[Row]:
    options = ("--load", "case118.3day.load.csv", "--method", "lagrangian")
    for backend in ("local", "mpi"):
        for order in ("dynamic", "round-robin"):
            one, two = (
                measure.solve(
                    "case118.m", *options, "--dispatch", order, "--workers", n, ranks=(n + 1) * (backend == "mpi")
                )
                for n in (1, 2)
            )
            yield {
                "back end": backend,
                "order": order,
                "1 worker": seconds(one.wall_seconds),
                "2 workers": seconds(two.wall_seconds),
                "speed-up": f"{one.wall_seconds / two.wall_seconds:.2f}×",
                "database share": f"{two.shares()['database']:.1%}",
                "simulated 7 / 24 / 96": " / ".join(
                    f"{one.run.seconds / one.simulated_seconds(n):.1f}×" for n in (7, 24, 96)
                ),
            }


def growth(folder: Path) -> Iterator[Row]:
    for name, hours, gap in (
        ("case118", 24, 0.4),
        ("case118", 168, 0.4),
        ("case30", 24, 2),
        ("case118", 24, 2),
        ("case1354pegase", 24, 2),
    ):
        run = measure.solve(instances.write_study(name, folder, hours), "--gap", gap, "--time-limit", 300)
        yield {
            "network": name,
            "periods": hours,
            "gap asked": f"{gap}%",
            "gap proven": percent(run.result.gap),
            "took": seconds(run.wall_seconds),
            "peak MB": round(run.peak_mb),
            "database MB": round(run.database_mb),
        }


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, metavar=f"[{'|'.join(PARTS)} FOLDER]...")
@click.option("--study", "names", multiple=True, help="A study's name or a case's path, in place of the usual ones.")
@click.option("--time-limit", type=float, help="In place of each study's own.")
@click.option("--tool", "tools", multiple=True, type=click.Choice(TOOLS), default=TOOLS, help="For the part peers.")
@click.option(
    "--commit",
    help="Run this commit where studies are solved; compare with it in suite, the days, waiting and speed.",
)
@click.option("--short", is_flag=True, help="For the part suite: count effort in place of seconds, and less of it.")
def main(
    parts: tuple[str, ...],
    names: tuple[str, ...],
    time_limit: float | None,
    tools: tuple[str, ...],
    commit: str | None,
    short: bool,
) -> None:
    def studies(*usual: str, with_response: bool = False) -> Iterator[Study]:
        for name in names or usual:
            study = made(name, OUT, with_response)
            yield study._replace(seconds=time_limit or study.seconds)

    folders = [Path(after) for part, after in itertools.pairwise(parts) if part == "go3" and Path(after).is_dir()]
    if unknown := [part for part in parts if part not in PARTS and Path(part) not in folders]:
        raise click.UsageError(f"{unknown[0]!r} is neither a part nor the folder after go3")
    if "go3" in parts and not folders:
        raise click.UsageError("go3 needs a folder of problems after it")
    OUT.mkdir(exist_ok=True)
    print(
        f"ucli {ucli.__version__}, Python {platform.python_version()}, {usable_cores()} cores of {platform.machine()}"
    )
    source = measure.checked_out(commit, OUT) if commit else measure.ROOT
    if short and not (source / "bench" / "effort.py").exists():
        raise click.UsageError(f"{commit} cannot count effort; compare with it without --short")
    earlier = commit or LAST_RELEASE
    plain = [name for name in MAIN if not name.endswith(("storage", "controls"))]
    secure_studies = studies(*SECURE, with_response=True)
    secure = "--gap", 0.01, "--contingencies", "all"
    both = {"this": measure.ROOT} | ({commit: source} if commit else {})
    for part, title, rows in (
        ("suite", "The suite", suite.compared(studies(*suite.STUDIES), both, short)),
        ("hybrid", "hybrid --gap 0.01", hybrid(studies(*MAIN), source, "convergence", "--gap", 0.01)),
        ("pglib", "hybrid on PGLib-OPF days", hybrid(studies(*PGLIB_DAYS), source, "pglib")),
        ("secure", "hybrid --gap 0.01 --contingencies all", hybrid(secure_studies, source, "secure", *secure)),
        ("day", "An operator's day", days.solved(studies(*days.DAYS), both, time_limit)),
        (
            "secure-day",
            "An operator's day, --contingencies all",
            days.solved(studies(*days.SECURE_DAYS), both, time_limit, days.SECURE),
        ),
        ("preventive", "--security preventive", days.preventive(studies(*days.PREVENTIVE_DAYS), time_limit)),
        ("first", "To the first schedule", days.first_schedules(studies(*days.OTHER_NETWORKS), both)),
        ("market", "With offers, interfaces and all reserves", market.first_schedules(studies("texas2000"), both)),
        ("seven-days", "One day and seven, to the first schedule", days.week(studies("texas2000"))),
        (
            "day-workers",
            "To the first schedule, simulated from recorded tasks",
            days.many_workers(studies("texas2000")),
        ),
        ("linear-day", "With linear contingencies", days.solved(studies("texas2000"), both, time_limit, days.LINEAR)),
        ("day-mpi", "Under MPI, on three ranks", days.solved(studies("texas2000"), both, time_limit, ranks=3)),
        ("day-mpi", "The same, secure", days.solved(studies("texas2000"), both, time_limit, days.SECURE, ranks=3)),
        ("lagrangian", "lagrangian with its default options", lagrangian(studies(*plain), source)),
        ("waiting", "solve case118.m --horizon 24 --workers 7", waiting(earlier)),
        ("workers", "hybrid on case118, simulated from recorded tasks", many_workers()),
        ("peers", "Verified cost in $, and time", peers(studies(*plain), tools)),
        ("speed", "One OPF, and how many times faster ucli is (its OPF, its whole run)", speed.beside_peers(OUT)),
        ("speed", "One OPF, beside an earlier commit", speed.beside_commit(earlier, OUT)),
        ("speed", "Starting up", speed.start_up()),
        ("scaling", "lagrangian on the three-day case118", scaling()),
        ("growth", "Growth with periods and buses", growth(OUT)),
        ("screening", "All branch outages of one period", security.screening()),
        ("contingencies", "Growth with the number of contingencies, on 73 buses", security.growth(OUT)),
        ("year", "Rolling windows on 30 buses, killed and resumed", rolling.year(OUT)),
        ("week", "A week on 30 buses, at once and in windows", rolling.week(OUT)),
        ("kills", "Runs that are killed at random moments, and resumed", kills.kills()),
        ("pandapower", "pandapower's own networks", other_tools.agreement(names or other_tools.SHIPPED)),
        ("conversion", "Converting a network, beside its first schedule", other_tools.conversion()),
        *(("go3", "GO Competition 3", go3.scored(folder, names, time_limit)) for folder in folders),
    ):
        if part in parts or not parts:
            table(title, rows)


if __name__ == "__main__":
    main()
