"""The soft limits that give way."""

from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import amount, money
from ucli.report.view import View


def sheets(view: View) -> list[Sheet]:
    if view.result.missed is None:
        return []
    columns = (
        Column("kind", "kind"),
        Column("name", "limit"),
        Column("amount", "by", amount),
        Column("unit", "unit"),
        Column("cost", "cost $", money),
    )
    rows = [(*view.when(miss["period"] - 1), *(miss[own.key] for own in columns)) for miss in view.result.missed]
    return [Sheet("missed", "Soft limits that give way", (*view.when_columns, *columns), rows)]
