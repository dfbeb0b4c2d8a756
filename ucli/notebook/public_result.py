"""Result and Check are the classes that users get back."""

from typing import TYPE_CHECKING, Any

from ucli.notebook.display import as_html
from ucli.report.caveats import caveats_of
from ucli.report.screens import summary
from ucli.report.terminal import counted, money
from ucli.report.view import View
from ucli.running import results
from ucli.verify import worst_first

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_MOST_VIOLATIONS = 10


class Result(results.Result):
    """A result holds a run and its best verified schedule. Without one, `cost` and the arrays are None.

    An unfinished rolling run has no cost, and arrays of the periods that are done.
    """

    __slots__ = ("_view",)  # so that `vars` gives the fields alone
    _view: View

    @property
    def gap_percent(self) -> float | None:
        """This is the gap in percent, as `solve` takes it."""
        return None if self.gap is None else 100 * self.gap

    def scenario(self, name: str) -> "Result":
        """Return one of the run's scenarios as an ordinary result, with its own cost and no bound."""
        return result_of(self._view.of_scenario(name))

    def table(self, name: str) -> "pd.DataFrame":
        """Return one of the tables of `ucli report --csv`, such as dispatch, prices, flows or units."""
        from ucli.notebook.frames import result_table

        return result_table(self._view, name)

    def series(self, name: str) -> "pd.DataFrame":
        """Return one of the arrays by period, such as p_mw, with a row for each time and a column for each name."""
        from ucli.notebook.frames import result_series

        return result_series(self._view, name)

    def figures(self) -> dict[str, "Figure"]:
        """Return the charts of the HTML page as plotly figures, by their titles."""
        from ucli.report.page.figures import figures

        return figures(self._view)

    def to_pandapower(self, net: Any, period: int | str | Any) -> Any:
        """Write that period's set points and results into the net that the study is from, and return it.

        The period is a number from 1, or a time.
        """
        from ucli.report.exports.pandapower_net import write_period

        write_period(self._view, net, period)
        return net

    def to_pypsa(self, network: Any) -> Any:
        """Write set points and results into the network that the study is from, and return it."""
        from ucli.report.exports.pypsa_network import write_result

        self._view.require_one_scenario("a solved network")
        write_result(self._view, network)
        return network

    def _repr_html_(self) -> str:
        return as_html(summary.heading(self._view), summary.lines(self._view, in_python=True))


class Check(results.Check):
    """A check is the verdict on one schedule. `repaired` is that on a nearby feasible one, if asked for and found."""

    def _repr_html_(self) -> str:
        periods = counted(len({violation.period for violation in self.violations}), "period")
        verdict = "holds under AC" if self.feasible else f"fails in {periods}"
        lines = {"Cost": f"$ {money(self.cost)}"} if self.feasible else {}
        for number, violation in enumerate(worst_first(self.violations)[:_MOST_VIOLATIONS], 1):
            lines[
                f"{number}. Period {violation.period}" + (f" of {violation.scenario}" if violation.scenario else "")
            ] = violation.text
        if (more := len(self.violations) - _MOST_VIOLATIONS) > 0:
            lines["And"] = f"{more:,} more, in .violations"
        if self.repaired:
            changes = counted(int((self.repaired.commitment != self.commitment).sum()), "change")
            lines["Repaired"] = f"with {changes}, it holds for $ {money(self.repaired.cost)}"
        return as_html(f"Schedule {self.schedule_id} {verdict}", lines | caveats_of(self.repaired or self).labelled())


def result_of(view: View) -> Result:
    result = Result(**vars(view.result))
    result._view = view
    return result


def verdict_of(check: results.Check) -> Check:
    fields: dict[str, Any] = vars(check) | {"repaired": check.repaired and verdict_of(check.repaired)}
    return Check(**fields)
