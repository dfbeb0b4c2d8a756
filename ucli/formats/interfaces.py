"""The case's own interfaces, as constraints on flows."""

import math

from ucli.formats.matpower.case import Case
from ucli.formats.tables.constraints_table import Elements, LinearRow


def interface_rows(case: Case, elements: Elements, taken: list[LinearRow], faults: list[str]) -> list[LinearRow]:
    """`taken` are the rows of the constraints table."""
    rows, names = [], {own.name.casefold() for own in taken}
    for interface in case.interfaces:
        row = LinearRow(f"interface {interface.number:g}", given={"min": interface.least_mw, "max": interface.most_mw})
        for branch in interface.branches:
            if (column := elements.flow_column(abs(branch) - 1)) is not None:
                row.terms[column] = row.terms.get(column, 0) + math.copysign(1, branch)
        if row.name in names:
            faults.append(f"{case.file_name}: mpc.if has {row.name}, and so has the constraints table; rename that one")
        if row.is_beyond_reach:
            faults.append(
                f"{case.file_name}: {row.name} of mpc.if cannot be met, as none of its branches is in service"
            )
        rows.append(row)
    return rows
