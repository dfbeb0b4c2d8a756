"""One self-contained HTML page about a run."""

import base64
import io
import warnings
from collections import Counter
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ucli import __version__
from ucli.report import charts, security, terminal
from ucli.report.files import write_text
from ucli.report.view import View, shown_status

_MOST_SCHEDULES = 200


def _data_url(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def write_page(view: View, path: Path, workers: int | None) -> None:
    # The browser draws the text, so a glyph that matplotlib's own font lacks is no fault.
    with matplotlib.rc_context(charts.STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        pictures = [(chart.title, chart.caption, _data_url(chart.figure)) for chart in charts.all_charts(view)]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ucli.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"money": terminal.money, "percent": terminal.percent, "duration": terminal.duration}
    schedules = sorted(view.schedules, key=lambda schedule: (schedule.cost is None, schedule.cost or 0))
    page = environment.get_template("page.html").render(
        view=view,
        status=shown_status(view.run),
        pictures=pictures,
        sections=security.sections(view, workers) if view.security else [],
        schedules=schedules[:_MOST_SCHEDULES],
        labels=Counter(schedule.label for schedule in schedules),
        version=__version__,
    )
    write_text(path, page)
