"""Writes one self-contained HTML page about a run. `page.js` draws it, with the Plotly that is put into it."""

from collections import Counter
from importlib.resources import files
from pathlib import Path

import jinja2

from ucli import __version__
from ucli.report import terminal
from ucli.report.files import write_text
from ucli.report.page import charts, fans
from ucli.report.page.diagram import diagram
from ucli.report.page.plots import Chart, time_axis
from ucli.report.sheets import Sheet
from ucli.report.topics import congestion, earnings, failure, gap, headline, listings, security, spread
from ucli.report.topics.next_step import next_step
from ucli.report.view import View, shown_status

_MOST_ROWS = 1000


def write_page(view: View, path: Path, workers: int | None) -> None:
    pictures: list[Chart] = []
    urgent: list[Sheet] = []  # these come before the charts
    sheets = [listings.windows_sheet(view) if view.run.options.window else listings.schedules_sheet(view)]
    if view.best:
        pictures += fans.schedule_charts(view)
        urgent += [*congestion.missed_sheets(view), *security.sheets(view, workers)]
        sheets = [*congestion.sheets(view), *earnings.sheets(view), gap.parts_sheet(view), *sheets]
    elif check := failure.last_check(view, workers):
        if not (check.feasible or failure.has_all_units_on(view, check)):
            pictures.append(charts.failed_commitment(view, check))
        urgent.append(failure.violations_sheet(view, check))
    pictures += charts.search_charts(view)
    urgent[:0] = [spread.scenarios_sheet(view.result.scenarios)] if view.result.scenarios else []
    by_scenario = fans.charts_by_scenario(view)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ucli.report.page", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["money"] = terminal.money
    network = diagram(view.likeliest) if view.best else None
    page = environment.get_template("page.html").render(
        view=view,
        status=shown_status(view.run, view.windows),
        next_step=next_step(view),
        schedule_figures=headline.schedule_figures(view) if view.best else [],
        solver_figures=headline.solver_figures(view),
        pictures=pictures,
        urgent=urgent,
        sheets=sheets,
        most_rows=_MOST_ROWS,
        verdicts=Counter(schedule.label for schedule in view.schedules),
        by_scenario=by_scenario,
        data={
            "time": time_axis(view),
            "charts": [chart._asdict() for chart in pictures],
            "scenarios": [[chart._asdict() for chart in own] for own in by_scenario],
            "network": network,
        },
        plotly=(files("plotly") / "package_data/plotly.min.js").read_text("utf-8"),
        script=(files("ucli.report.page") / "page.js").read_text("utf-8"),
        version=__version__,
    )
    write_text(path, page)
