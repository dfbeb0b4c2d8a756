"""Study is the class that users get from reading a case."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ucli.formats.gathering import changed
from ucli.formats.inputs import Inputs, read_inputs
from ucli.formats.overlay import NETWORK_ROLES, parts_of
from ucli.formats.source import Notify, some
from ucli.notebook.display import as_html, log_notice, notices_shown
from ucli.problem import Problem
from ucli.report.terminal import amount, counted
from ucli.running import study

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("ucli")


@dataclass(frozen=True, eq=False)
class Study(study.Study):
    """A study is a network with its units, periods and constraints, read and checked. It never changes.

    `notices` say what was assumed or left out. Its other attributes are internal.
    """

    notices: tuple[str, ...] = field(default=(), repr=False)
    network_parts: dict[tuple[str, str], str] = field(default_factory=dict, repr=False)  # as `parts_of` gives them

    def table(self, name: str) -> "pd.DataFrame":
        """Return a copy of a table, with defaults filled in.

        They are units, load, storage, offers, constraints, controls, contingencies, scenarios, buses and branches.
        """
        from ucli.formats.study_tables import study_table

        return study_table(read_inputs(self.inputs), name)

    def replace(self, **changes: Any) -> "Study":
        """Return a new study with other tables or settings, checked as files are. None takes one away.

        It takes the keywords of `ucli.read`, and whatever `table` gives. A table takes the place of a converted
        network's too, and a warning names what is lost of that.
        """

        def if_new(notice: str) -> None:
            if notice not in self.notices:
                log_notice(notice)

        with notices_shown():
            return built(lambda noting: changed(self.inputs, changes, noting), if_new, self)

    def _repr_html_(self) -> str:
        return as_html(f"Study of {self.problem.name}", _summary(self.problem), self.notices)


def _summary(problem: Problem) -> dict[str, str]:
    network, units, hours = problem.network, problem.units, problem.periods.hours[: problem.horizon]
    sizes = counted(len(network.buses), "bus", "buses"), counted(len(network.branches), "branch", "branches")
    capacity_mw = (problem.pmax_mw.max(axis=1).clip(0) * units.available)[: units.gen_count].sum()
    start = f", from {problem.labels.times[0]}" if problem.labels.times else ""
    energy_mwh, peak_mw = float(problem.demand_mw @ problem.expected_hours), problem.demand_mw.max()

    parts: dict[str, Any] = {"store": problem.storage, "constraint": problem.constraints, "budget": problem.budgets}
    others = [counted(len(part), noun) for noun, part in (parts | {"control": problem.controls}).items() if part]
    others += [counted(len(problem.contingencies), "contingency", "contingencies")] if problem.contingencies else []
    others += [counted(len(problem.scenarios), "scenario")] if problem.scenarios else []
    others += [f"reserve {name}" for name in problem.reserves.name] if problem.reserves else []
    return {
        "Network": ", ".join(sizes),
        "Units": f"{units.gen_count:,}, with {amount(capacity_mw)} MW available",
        "Periods": f"{len(hours):,}, {hours.sum():g} h in all{start}",
        "Load": f"{amount(energy_mwh)} MWh, peak {amount(peak_mw)} MW",
        "Also": ", ".join(others + ["offers"] * bool(problem.offers)),
    }


def built(gathered: Callable[[Notify], Inputs], notify: Notify, earlier: Study | None = None) -> Study:
    """Read a study, and both tell and keep each notice. `earlier` is the study that this one is a change of."""
    notices: list[str] = []

    def noting(notice: str) -> None:
        notices.append(notice)
        notify(notice)

    inputs = gathered(noting)
    reading = read_inputs(inputs, noting)
    network_parts = earlier.network_parts if earlier else parts_of(reading.tables, of_network=True)
    lost = network_parts.keys() - parts_of(reading.tables)
    for role in NETWORK_ROLES:
        if titles := [title for part, title in network_parts.items() if part in lost and part[0] == role]:
            advice = f"to keep that, start from study.table({role!r})"
            notices.append(f"replacing the {role} table takes away the network's {some(titles)}; {advice}")
            log.warning(notices[-1])
    kept = {part: title for part, title in network_parts.items() if part not in lost}
    return Study(inputs, reading.problem, tuple(notices), kept)
