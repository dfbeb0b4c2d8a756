"""Reads a schedule from a table with a row for each unit, for each period, or for each pair of them."""

import re
from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import replace

from ucli.errors import InputError
from ucli.formats.source import MOST_PERIODS, Notify, Source
from ucli.formats.tables.other_columns import settle_other_columns
from ucli.formats.tables.reading import Candidate, Grid, Limit, fill, is_unnamed, read_grid
from ucli.formats.tables.table import Row, Table, as_flag, key
from ucli.formats.tables.time_columns import is_period_label, is_time_column
from ucli.formats.tables.timeline import SLACK_H, Timeline, read_timeline
from ucli.formats.tables.unit_labels import UnitLabels, unlisted_plans
from ucli.problem import Flags, Problem

_UNIT_COLUMN = re.compile(r"(gen|generators?|units?|resource)(_(id|uid|name))?|name|id")
_STATE_COLUMNS = ("on", "is_on", "status", "commitment", "committed", "u", "value")


def read_schedule_table(source: Source, problem: Problem, notify: Notify) -> Flags:
    """Return the commitment, with a row for each row of mpc.gen."""
    reader = _Reader(Table(source.name, [], [], notify), problem)
    limit = Limit(max(MOST_PERIODS, reader.on.size))
    reader.read(read_grid(source, reader.rank, limit, [], notify))
    if reader.table.faults:
        raise InputError(*reader.table.faults)
    return reader.on


class _Reader:
    def __init__(self, table: Table, problem: Problem) -> None:
        self.table = table
        self.problem = problem
        self.labels = UnitLabels(problem.units)
        self.on = unlisted_plans(problem)

    def rank(self, candidate: Candidate) -> tuple[int, ...] | None:
        """Rank a possible header. Rows of data look alike, so the first wins unless one names the column of units."""
        titles = [cell for cell in candidate.line.cells if cell]
        names = candidate.names
        known = sum(is_period_label(title) or self.labels.is_label(title) for title in titles)
        has_units, has_times = any(map(_UNIT_COLUMN.fullmatch, names)), any(map(is_time_column, names))
        width, following = candidate.line.width, candidate.below[:1]
        is_split = width > 1 or self.problem.units.gen_count == 1
        if candidate.delimiter == " ":  # the words of a title are no columns
            is_split = width > 1 and all(len(titles) == sum(map(bool, line.cells)) for line in following)
        if not is_split or not (has_units or has_times or 2 * known >= len(titles)):
            return None
        fits = all(line.width <= width for line in following)
        return "gen" in names, fits, has_units or has_times, known * has_units, -candidate.position

    def read(self, grid: Grid) -> None:
        names = [key(title) for title in grid.header]
        has_state_column = any(name in _STATE_COLUMNS for name in names)
        if has_state_column and any(map(_UNIT_COLUMN.fullmatch, names)) and any(map(is_time_column, names)):
            self._read_pairs(grid)
        elif self._has_units_in_rows(grid):
            self._read_units_in_rows(grid)
        else:
            self._read_periods_in_rows(grid)

    def _has_units_in_rows(self, grid: Grid) -> bool:
        """Judge by the labels down and across, then by the corner between them, then by the table's shape."""
        if "gen" in map(key, grid.header):
            return True
        first = _first_filled_column(grid)
        corner, *across = grid.header[first:]
        across = [title for title in across if title]
        down = [line.cells[first] for line in grid.lines if len(line.cells) > first]
        if corner and not is_period_label(corner) and self.labels.is_label(corner):
            return False
        for are_labels, units_in_rows in ((self.labels.is_label, True), (is_period_label, False)):
            if _are_words(down) and all(map(are_labels, down)):
                return units_in_rows
            if _are_words(across) and all(map(are_labels, across)):
                return not units_in_rows
        if is_time_column(key(corner)) or not any(map(is_period_label, across)):
            return False
        if not is_unnamed(corner):
            return True
        if len(down) == len(across) > 1:
            self.table.notice("nothing says which way the table runs, so its rows are read as units")
        return len(across) == len(self.problem.periods) or len(down) != len(self.problem.periods)

    def _read_units_in_rows(self, grid: Grid) -> None:
        table = self.table
        titles = self._fill(grid, is_period_label)
        others = [name for name in table.columns if name not in titles]
        label_column = self._label_column(others)
        settle_other_columns(table, (name for name in others if name not in (label_column, "name")), ("gen", "name"))
        across = Table(table.file_name, ["period"], table.faults, table.notify)
        for column, title in titles.items():
            across.add(_place(column), {"period": title})
        columns = [key(row.where) for row in self._periods(across)]
        units = self._units([(row.text(label_column), row) for row in table.rows], label_column, "row")
        for unit, row in zip(units, table.rows):
            self._check_name(row, unit)
            for period, column in enumerate(columns):
                self._set(unit, period, row, column, f"period {period + 1}")

    def _read_periods_in_rows(self, grid: Grid) -> None:
        table = self.table
        titles = self._fill(grid, self.labels.is_label)
        if table.unnamed and not any(map(is_time_column, table.columns)):
            self._name_unnamed_column("period")
        rows = self._periods(table, titles)
        others = [name for name in table.columns if name not in titles]
        strangers = [name for name in others if all(as_flag(text) is not None for text in table.texts(name))]
        settle_other_columns(table, (name for name in others if name not in strangers), ("period",))
        headings = [(title, Row(table, _place(column), {})) for column, title in titles.items()]
        headings += [(table.titles[name], Row(table, "header", {})) for name in strangers]
        units = self._units(headings, "", "column")
        for unit, column in zip(units, titles):
            for period, row in enumerate(rows):
                self._set(unit, period, row, column, self.problem.units.label(unit))

    def _read_pairs(self, grid: Grid) -> None:
        table = self.table
        fill(table, grid)
        label_column = self._label_column(table.columns)
        state_column = next(name for name in _STATE_COLUMNS if name in table.columns)
        time_columns = list(filter(is_time_column, table.columns))
        table.unused += [name for name in table.columns if name not in (label_column, state_column, *time_columns)]
        settle_other_columns(table, (), ())
        rows_by_label = defaultdict(list)
        for row in table.rows:
            rows_by_label[row.text(label_column)].append(row)
        if "name" in table.columns:
            rows_by_label.pop("", None)  # ucli's own dispatch.csv lists the ends of DC lines by name alone
        units = self._units([(label, rows[0]) for label, rows in rows_by_label.items()], label_column, "row")
        for order, (unit, rows) in enumerate(zip(units, rows_by_label.values())):
            of_unit = Table(table.file_name, time_columns.copy(), table.faults)
            of_unit.rows, of_unit.titles = rows, table.titles
            if order == 0:  # the others would only repeat its notices
                of_unit.notify = table.notify
            for period, row in enumerate(self._periods(of_unit, whose=f" for {rows[0].text(label_column)[:60]!r}")):
                self._set(unit, period, row, state_column, state_column)

    def _fill(self, grid: Grid, is_label: Callable[[str], bool]) -> dict[str, str]:
        """Fill the table, naming its columns of flags by place, as titles may repeat, and return their titles."""
        header = [f"column_{place}" if is_label(title) else title for place, title in enumerate(grid.header, 1)]
        fill(self.table, replace(grid, header=header))
        return {name: title for name, title in zip(header, grid.header) if is_label(title)}

    def _label_column(self, names: list[str]) -> str:
        """Find the column that says which unit a row is for."""
        fitting = sorted(filter(_UNIT_COLUMN.fullmatch, names), key=lambda name: (name != "gen", name != "name"))
        if fitting:
            return fitting[0]
        if self.table.unnamed:
            return self.table.unnamed.pop()
        if not names:
            raise InputError(*self.table.faults, f"{self.table.file_name}: the column 'gen' is missing")
        return names[0]

    def _name_unnamed_column(self, name: str) -> None:
        self.table.columns.append(self.table.unnamed.pop())
        self.table.rename(self.table.columns[-1], name)

    def _units(self, labelled: list[tuple[str, Row]], label_column: str, noun: str) -> list[int]:
        table, gen_count = self.table, self.problem.units.gen_count
        labels = [label for label, _ in labelled]
        by_row = label_column == "gen"
        if not by_row and labels == list(map(str, range(gen_count))) and not self.labels.named("0"):
            table.notice("the units are counted from 0, so unit 0 is read as gen 1")
            return list(range(gen_count))
        places = [f"{table.file_name}, {row.where}" for _, row in labelled]
        units = self.labels.match(list(zip(labels, places)), table.faults, by_row)
        for label in self.labels.missing(units):
            table.fault(f"has no {noun} for {label}")
        return units

    def _periods(self, table: Table, value_columns: Container[str] = (), whose: str = "") -> list[Row]:
        """Return the table's rows in order, which must be as many as the problem has periods."""
        timeline = read_timeline(table, value_columns.__contains__) if table.rows else Timeline([])
        hours = self.problem.periods.hours
        if len(timeline.rows) != len(hours):
            table.fault(
                f"has {len(timeline.rows)} periods{whose}, but the problem has {len(hours)}; see --horizon, --load"
            )
            raise InputError(*table.faults)
        spacing_h = timeline.spacing_h
        if spacing_h is not None and (abs(spacing_h - hours[: len(spacing_h)]) > SLACK_H).any():
            table.notice("its times are not spaced as the problem's periods are; they are matched by their order")
        else:
            self._check_times(table)
        return timeline.rows

    def _check_times(self, table: Table) -> None:
        """Give a notice if the times are not the load table's, which may be meant or be an accident."""
        for time, expected in zip(table.times.values(), self.problem.labels.times or ()):
            if time.shown not in expected and expected not in time.shown:
                table.notice(f"its {time.shown} is the load table's {expected}, as periods are matched by their order")
                return

    def _check_name(self, row: Row, unit: int) -> None:
        name = row.text("name")
        owners = [] if name.isdigit() else self.labels.named(name)
        if name and unit >= 0 and owners and unit not in owners:
            row.fault(f"gen {unit + 1} is named {name!r}, which is the name of gen {owners[0] + 1}")

    def _set(self, unit: int, period: int, row: Row, column: str, called: str) -> None:
        if unit < 0:
            return
        faults_before = len(self.table.faults)
        flag = row.flag(column, called)
        if flag is None and len(self.table.faults) == faults_before:
            row.fault(f"{called} is empty; write 0 or 1")
        self.on[unit, period] = bool(flag)


def _place(column: str) -> str:
    return column.replace("_", " ")


def _first_filled_column(grid: Grid) -> int:
    rows = [grid.header, *(line.cells for line in grid.lines)]
    return min(next(column for column, cell in enumerate(cells) if cell) for cells in rows if any(cells))


def _are_words(labels: list[str]) -> bool:
    """Say whether the labels are more than bare numbers, which could be units or periods."""
    return not all(re.fullmatch(r"[0-9.,]*", label) for label in labels)
