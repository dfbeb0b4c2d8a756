"""An operator's day: thousands of buses with ramps, stores, reserve and contingencies."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import ucli
from bench import measure, simulation
from bench.studies import Study
from bench.tables import Row, seconds
from ucli.formats.tables.table import csv_text
from ucli.report.terminal import money, percent
from ucli.workers.environment import usable_cores

# The gap in percent at which each run ends, and its time limit.
DAYS = {"activ500_day": (0.7, 60), "texas2000": (0.5, 300), "west10k": (1, 900)}
SECURE_DAYS = {"activ500_day": (0.5, 120), "texas2000": (0.5, 300), "west10k": (1, 3600)}
SECURE = "--contingencies", "all"
LINEAR = *SECURE, "--linear-contingency-price", "50"
# The time limit of each, and the branches whose loss leaves it no preventive schedule.
PREVENTIVE_DAYS = {"rts24_secure": (96, (27, 28)), "activ500_day": (240, ())}
_OTHER_DAYS = 1, 300
OTHER_NETWORKS = tuple(
    f"stores_case{name}"
    for name in (
        *("500_goc", "793_goc", "1354_pegase", "1951_rte", "2000_goc", "2312_goc"),
        *("2383wp_k", "2736sp_k", "2869_pegase", "3970_goc", "5658_epigrids", "10000_goc"),
    )
)
_ANY_SCHEDULE = "--gap", 99


def _figures(run: measure.Measured) -> Row:
    return {
        "first schedule": seconds(run.first_schedule_seconds),
        "cost $": money(run.result.cost),
        "gap": percent(run.result.gap),
        "peak MB": round(run.peak_mb),
    }


def solved(
    studies: Iterable[Study],
    sources: dict[str, Path],
    time_limit: float | None,
    outages: tuple[str, ...] = (),
    ranks: int = 0,
) -> Iterator[Row]:
    for case, _ in studies:
        gap, limit = (SECURE_DAYS if outages else DAYS).get(case.stem, _OTHER_DAYS)
        options = "--gap", gap, "--time-limit", time_limit or limit, *outages
        for commit, source in sources.items():
            run = measure.solve(case, "--workers", 2, *options, source=source, ranks=ranks)
            measure.keep(run, case, source)
            times = {"took": seconds(run.wall_seconds), "workers idle": f"{run.shares()['idle']:.0%}"}
            yield {"study": case.stem, "commit": commit} | _figures(run) | times


def preventive(studies: Iterable[Study], time_limit: float | None) -> Iterator[Row]:
    for case, usual_limit in studies:
        limit, left_out = PREVENTIVE_DAYS.get(case.stem, (usual_limit, ()))
        every, table = ucli.read(case, contingencies="all").problem.contingencies, case.with_name("prevented.csv")
        assert every
        names = [name for name in every.name if name not in {f"branch {number}" for number in left_out}]
        table.write_text(csv_text([("contingency", "kind", "element"), *((name, *name.split()) for name in names)]))
        options = "--contingencies", table, "--security", "preventive", "--time-limit", time_limit or limit
        yield {"study": case.stem} | _figures(measure.solve(case, "--workers", 2, *options))


def first_schedules(studies: Iterable[Study], sources: dict[str, Path]) -> Iterator[Row]:
    """Each run ends as soon as it has a schedule and any bound."""
    for case, limit in studies:
        for commit, source in sources.items():
            run = measure.solve(case, "--workers", 2, "--time-limit", limit, *_ANY_SCHEDULE, source=source)
            measure.keep(run, case, source)
            yield {"study": case.stem, "commit": commit} | _figures(run) | {"ends as": run.result.status}


def week(studies: Iterator[Study]) -> Iterator[Row]:
    """The day seven times over, with 1% less load on each."""
    day = next(studies)
    with day.case.with_suffix(".load.csv").open() as file:
        hours = list(csv.DictReader(file))
    rows = [
        hour | {"period": len(hours) * number + period, "scale": round(float(hour["scale"]) * (1 - number / 100), 4)}
        for number in range(7)
        for period, hour in enumerate(hours, 1)
    ]
    seven = day.case.with_name("week.csv")
    seven.write_text(csv_text([list(rows[0]), *(list(row.values()) for row in rows)]))
    for days, load in ((1, day.case.with_suffix(".load.csv")), (7, seven)):
        yield {"days": days} | _figures(measure.solve(day.case, "--load", load, "--workers", 2, *_ANY_SCHEDULE))


def many_workers(studies: Iterator[Study]) -> Iterator[Row]:
    case = next(studies).case
    for contingencies in ("none", "all"):
        problem = ucli.read(case, contingencies=contingencies).problem
        took = {count: simulation.to_first_schedule(problem, count, usable_cores()) for count in (1, 2, 7, 24)}
        yield {"contingencies": contingencies} | {
            f"{count} workers": f"{seconds(own)} ({took[1] / own:.1f}×)" for count, own in took.items()
        }
