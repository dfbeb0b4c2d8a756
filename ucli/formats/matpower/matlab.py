"""Evaluates the small subset of MATLAB that case files use. Nothing is executed; all else is refused by line."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ucli.formats.matpower.matlab_tokens import Tokens
from ucli.formats.source import MOST_BUSES, Ignored, Notify
from ucli.problem import Floats, Ints

Value = Floats | str | list[list[Any]]  # a matrix, a text or a cell array

_MOST_CELLS_COMPUTED = 200_000_000
_TOO_MANY_BUSES = f"the rows of mpc.bus are more than the limit of {MOST_BUSES:,} buses"
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "acos", "asin", "atan", "exp", "log", "abs")
}
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1.0, "false": 0.0}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_HARMLESS_CALLS = ("disp", "fprintf", "warning", "clc", "format")
_BLOCK_OPENERS = ("if", "for", "while", "switch", "try")


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_* functions return, in their order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}


def evaluate(file_name: str, text: str, notify: Notify = lambda _: None) -> dict[str, Value]:
    """Return the fields of the struct that the file makes. Nested fields have dotted names."""
    script = _Script(Tokens(file_name, text), "mpc").run(notify)
    prefix = script.struct + "."
    return {name.removeprefix(prefix): value for name, value in script.variables.items() if name.startswith(prefix)}


def evaluate_matrix(file_name: str, text: str, notify: Notify) -> tuple[Floats | None, list[int]]:
    """Return the matrix that the file makes, if any, and the line of each row."""
    script = _Script(Tokens(file_name, text), "chgtab").run(notify)
    matrix = script.variables.get(script.struct)
    if not isinstance(matrix, np.ndarray):
        return None, []
    places = script.row_places if len(script.row_places) == len(matrix) else [script.assigned_at] * len(matrix)
    return matrix, script.tokens.lines(places)


def _scalar(value: float) -> Floats:
    return np.full((1, 1), value, dtype=float)


class _Script:
    def __init__(self, tokens: Tokens, usual_name: str) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self.struct = usual_name  # the variable that the file returns
        self.assigned_at = 0  # where in the text it was last assigned as a whole,
        self.row_places: list[int] = []  # and where the rows of that matrix stand
        self._latest_rows: list[int] = []
        self.reading_buses = False
        self.open_ifs = 0
        self.ends: list[int] = []  # what `end` stands for in the subscripts being read
        self.cells_computed = 0

    def run(self, notify: Notify) -> "_Script":
        self._skip_separators()
        if self.tokens.accept("function"):
            self.struct = self._signature()
        try:
            with np.errstate(all="ignore"):
                while self._statement():
                    pass
        except RecursionError:
            self.tokens.refuse("brackets are nested too deeply")
        if (unreached := self.tokens.find(rf"^[ \t]*+{self.struct}\.\w")) is not None:
            notify(
                Ignored(f"{self.tokens.place(unreached)}: not read, as it follows `return` or is in another function")
            )
        if self.tokens.ends_in_comment:
            notify(
                Ignored(f"{self.tokens.file_name}: a comment opened by %{{ is never closed, so the rest is not read")
            )
        return self

    def _skip_separators(self) -> None:
        while self.tokens.accept("\n", ";", ","):
            pass

    def _skip_until(self, *stops: str) -> None:
        """Pass over tokens up to one of `stops` that stands outside brackets."""
        depth = 0
        while self.tokens.next.kind != "end" and (depth > 0 or self.tokens.next.text not in stops):
            text = self.tokens.take().text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))

    def _signature(self) -> str:
        outputs = self._name_list() if self.tokens.accept("[") else [self.tokens.name()]
        if len(outputs) != 1:
            self.tokens.refuse("this is a version 1 case; convert it in MATPOWER with savecase(file, loadcase(file))")
        self._skip_until("\n", ";")
        return outputs[0]

    def _name_list(self) -> list[str]:
        names = []
        while not self.tokens.accept("]"):
            names.append("~" if self.tokens.accept("~") else self.tokens.name())
            self.tokens.accept(",")
        return names

    def _statement(self) -> bool:
        """Evaluate one statement, and say whether more follow."""
        tokens = self.tokens
        self._skip_separators()
        if tokens.next.kind == "end" or tokens.accept("return", "function", "endfunction"):
            return False
        if tokens.accept("if"):
            self._branch()
        elif self.open_ifs and tokens.next.text in ("else", "elseif"):
            self._skip_block("end", "endif")
        elif tokens.accept("end", "endif"):
            self.open_ifs -= 1
            return self.open_ifs >= 0
        elif tokens.accept(*_HARMLESS_CALLS):
            self._skip_until("\n", ";", ",")
        elif tokens.accept("define_constants"):
            self._skip_empty_brackets()
            for names in INDEX_FUNCTIONS.values():
                self.variables |= {name: _scalar(number) for name, number in names.items()}
        else:
            if tokens.accept("["):
                self._column_names()
            else:
                self._assignment()
            if tokens.next.text not in ("\n", ";", ",", ""):
                tokens.refuse(f"cannot evaluate {tokens.described()} here")
        return True

    def _branch(self) -> None:
        self.open_ifs += 1
        while True:
            condition = self._matrix(self._expression())
            if self.tokens.next.text not in ("\n", ";", ","):
                self.tokens.refuse(f"cannot evaluate {self.tokens.described()} in a condition")
            if condition.size and condition.all():
                return
            self._skip_block("end", "endif", "else", "elseif")
            if not self.tokens.accept("elseif"):
                self.tokens.accept("else")
                return

    def _skip_block(self, *stops: str) -> None:
        depth = 0
        while depth or self.tokens.next.text not in stops:
            if self.tokens.next.kind == "end":
                self.tokens.refuse("an `if` has no `end`")
            text = self.tokens.take().text
            depth += (text in _BLOCK_OPENERS) - (text in ("end", *(f"end{opener}" for opener in _BLOCK_OPENERS)))
            if text in ("(", "[", "{"):
                self._skip_until(")", "]", "}")

    def _column_names(self) -> None:
        names = self._name_list()
        self.tokens.expect("=")
        if self.tokens.next.text not in INDEX_FUNCTIONS:
            self._refuse_code(self.tokens.next.text, self.tokens.next.start)
        numbers = INDEX_FUNCTIONS[self.tokens.take().text].values()
        self._skip_empty_brackets()
        self.variables |= {name: _scalar(number) for name, number in zip(names, numbers)}

    def _skip_empty_brackets(self) -> None:
        if self.tokens.accept("("):
            self.tokens.expect(")")

    def _refuse_code(self, name: str, at: int) -> None:
        if any(name in names for names in INDEX_FUNCTIONS.values()):
            self.tokens.refuse(f"{name} is not defined; put `define_constants;` above it", at)
        self.tokens.refuse(
            f"{name[:40]!r} is not data that ucli can evaluate; case files are read, never run. "
            "Load the case in MATPOWER and write it out with savecase",
            at,
        )

    def _dotted_name(self) -> str:
        name = self.tokens.name()
        while self.tokens.accept("."):
            name += "." + self.tokens.name()
        return name

    def _assignment(self) -> None:
        tokens, at = self.tokens, self.tokens.next.start
        name = self._dotted_name()
        if tokens.accept("="):
            self.reading_buses = name == f"{self.struct}.bus"
            value = self._expression()
            self.reading_buses = False
            if any(other.startswith(name + ".") for other in self.variables):
                tokens.refuse(f"cannot evaluate an assignment to the whole struct {name}", at)
            self.variables[name] = value
            if name == self.struct:
                self.assigned_at, self.row_places = at, self._latest_rows
            return
        if name not in self.variables or not tokens.accept("("):
            self._refuse_code(name, at)
        matrix = self._matrix(self.variables[name]).copy()
        rows, columns = self._subscripts(matrix)
        tokens.expect("=")
        value = self._matrix(self._expression())
        wanted = len(rows), len(columns)
        if value.shape not in ((1, 1), wanted) and not (1 in wanted and value.shape[::-1] == wanted):
            tokens.refuse(f"cannot assign {value.shape[0]} by {value.shape[1]} values to this part of {name}", at)
        matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(wanted)
        self.variables[name] = matrix

    def _subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        rows = self._subscript(matrix.shape[0])
        self.tokens.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.tokens.expect(")")
        self._count(matrix.size + len(rows) * len(columns))
        return rows, columns

    def _subscript(self, size: int) -> Ints:
        if self.tokens.accept(":"):
            return np.arange(size)
        self.ends.append(size)
        parts = [self._matrix(self._expression()).ravel()]
        if self.tokens.accept(":"):
            parts.append(self._matrix(self._expression()).ravel())
        self.ends.pop()
        for part in parts:
            if not np.all((part >= 1) & (part <= size) & (part == np.round(part))):
                self.tokens.refuse(f"a subscript is not a whole number from 1 to {size}")
            if len(parts) == 2 and part.size != 1:
                self.tokens.refuse("a range needs one number at each end")
        return (parts[0] if len(parts) == 1 else np.arange(parts[0][0], parts[1][0] + 1)).astype(int) - 1

    def _count(self, cells: int) -> None:
        self.cells_computed += cells
        if self.cells_computed > _MOST_CELLS_COMPUTED:
            self.tokens.refuse(f"the file's statements compute more than {_MOST_CELLS_COMPUTED:,} numbers")

    def _matrix(self, value: Value) -> Floats:
        if not isinstance(value, np.ndarray):
            self.tokens.refuse("expected numbers but found text")
        return value

    def _expression(self, in_row: bool = False) -> Value:
        tokens, value = self.tokens, self._product(in_row)
        # In a row, "1 -2" is two cells while "1 - 2" and "1-2" are one.
        while tokens.next.text in ("+", "-") and not (in_row and tokens.next.spaced and not tokens.space_follows):
            value = self._apply(value, tokens.take().text, self._product(in_row))
        return value

    def _product(self, in_row: bool) -> Value:
        value = self._signed(self._power, in_row)
        while self.tokens.next.text in ("*", "/", ".*", "./"):
            value = self._apply(value, self.tokens.take().text, self._signed(self._power, in_row))
        return value

    def _signed(self, operand: Callable[[bool], Value], in_row: bool) -> Value:
        if self.tokens.next.text in ("+", "-"):
            return self._apply(_scalar(0), self.tokens.take().text, self._signed(operand, in_row))
        return operand(in_row)

    def _power(self, in_row: bool) -> Value:
        value = self._operand(in_row)
        while self.tokens.next.text in ("^", ".^", "'"):
            if self.tokens.accept("'"):
                value = [list(row) for row in zip(*value)] if isinstance(value, list) else self._matrix(value).T
            else:
                value = self._apply(value, self.tokens.take().text, self._signed(self._operand, in_row))
        return value

    def _apply(self, left_value: Value, operator: str, right_value: Value) -> Floats:
        left, right = self._matrix(left_value), self._matrix(right_value)
        by_element = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if not by_element.get(operator, left.shape == right.shape or 1 in (left.size, right.size)):
            self.tokens.refuse(f"cannot evaluate {operator!r} between matrices of these sizes")
        self._count(max(left.size, right.size))
        return _OPERATORS[operator[-1]](left, right)

    def _operand(self, in_row: bool) -> Value:
        tokens, token = self.tokens, self.tokens.next
        if token.kind == "number":
            return _scalar(float(tokens.take().text.lower().replace("d", "e")))
        if token.kind == "text":
            return tokens.take().text[1:-1].replace(token.text[0] * 2, token.text[0])
        if tokens.accept("("):
            return self._parenthesised()
        if tokens.accept("["):
            return self._concatenated(token.start)
        if tokens.accept("{"):
            return [row for _, row in self._rows("}", token.start)]
        if self.ends and tokens.accept("end"):
            return _scalar(self.ends[-1])
        if token.kind != "name":
            tokens.refuse(f"expected a value but found {tokens.described()}")
        name = self._dotted_name()
        called = not (in_row and tokens.next.spaced) and tokens.accept("(")
        if name in self.variables and called:
            matrix = self._matrix(self.variables[name])
            return matrix[np.ix_(*self._subscripts(matrix))]
        if name in self.variables:
            return self.variables[name]
        if name in _FUNCTIONS and called:
            return _FUNCTIONS[name](self._matrix(self._parenthesised()))
        if name not in _CONSTANTS or called or (self.ends and name in ("true", "false")):
            self._refuse_code(name, token.start)
        return _scalar(_CONSTANTS[name])

    def _parenthesised(self) -> Value:
        value = self._expression()
        self.tokens.expect(")")
        return value

    def _rows(self, closer: str, opened_at: int) -> list[tuple[int, list[Any]]]:
        """Read the rows up to the closing bracket, each with its place in the text."""
        tokens, rows = self.tokens, []
        while not tokens.accept(closer):
            if tokens.next.kind == "end":
                tokens.refuse(f"the bracket opened here is never closed by {closer!r}", opened_at)
            if tokens.accept("\n", ";"):
                continue
            at = tokens.next.start
            row: list[Any] = tokens.plain_row() or []
            if not row:
                while tokens.next.text not in ("\n", ";", closer, ""):
                    cell = self._expression(in_row=True)
                    row.append(cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell)
                    if not (tokens.accept(",") or tokens.next.spaced or tokens.next.text in ("\n", ";", closer, "")):
                        tokens.refuse(f"cannot evaluate {tokens.described()} here")
            rows.append((at, row))
            if self.reading_buses and len(rows) > MOST_BUSES:
                tokens.refuse(_TOO_MANY_BUSES, opened_at)
        return rows

    def _concatenated(self, opened_at: int) -> Value:
        if self.reading_buses and self.tokens.rows_follow(MOST_BUSES + 1):
            self.tokens.refuse(_TOO_MANY_BUSES, opened_at)
        rows = self._rows("]", opened_at)
        self._latest_rows = [at for at, _ in rows]
        if rows and all(isinstance(cell, str) for _, row in rows for cell in row):
            self._count(sum(len(cell) for _, row in rows for cell in row))
            lines = ["".join(row) for _, row in rows]
            return lines[0] if len(lines) == 1 else [[line] for line in lines]  # a char matrix
        numbers: list[list[float]] = []
        for at, row in rows:
            block = [row]
            if set(map(type, row)) != {float}:
                parts = [_scalar(cell) if isinstance(cell, float) else cell for cell in row]
                if not all(isinstance(part, np.ndarray) and len(part) == len(parts[0]) for part in parts):
                    self.tokens.refuse("this row holds text, or parts of different heights", at)
                self._count(20 * sum(part.size for part in parts))
                block = np.hstack(parts).tolist()
            if numbers and block and len(block[0]) != len(numbers[0]):
                self.tokens.refuse(f"this row has {len(block[0])} values, the rows above have {len(numbers[0])}", at)
            numbers += block
        return np.array(numbers) if numbers else np.zeros((0, 0))
