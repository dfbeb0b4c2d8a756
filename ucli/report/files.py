"""Writes files, whole or not at all."""

import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ucli.errors import InputError
from ucli.formats.tables.table import csv_text

_MOST_SHEET_COLUMNS, _MOST_SHEET_ROWS = 16_384, 1_048_576


def refuse_overwriting(target: Path | None, kept: Iterable[Path]) -> None:
    if target and target.resolve() in (path.resolve() for path in kept):
        raise InputError(f"{target} is the database or an input file; choose another name")


def write_text(path: Path, text: str) -> None:
    """A CSV file that is not plain ASCII gets the mark by which Excel knows UTF-8."""
    encoding = "utf-8-sig" if path.suffix == ".csv" and not text.isascii() else "utf-8"
    write_bytes(path, text.encode(encoding))


def write_rows(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write a workbook if the name ends in .xlsx, and otherwise CSV."""
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, {"Sheet": rows})
    else:
        write_text(path, csv_text(rows))


def write_workbook(path: Path, tables: Mapping[str, Iterable[Sequence[object]]]) -> None:
    """Write a sheet for each table, whose first row is its header. A long table goes on in further sheets."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def as_cell(sheet: Any, value: object) -> object:
        if not (isinstance(value, str) and value.startswith(("=", "#"))):
            return None if value == "" else value
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # or it would become a formula or an error
        return cell

    headed = {name: (next(rest := iter(rows)), rest) for name, rows in tables.items()}
    if max(len(header) for header, _ in headed.values()) > _MOST_SHEET_COLUMNS:
        raise InputError(f"{path}: a sheet holds at most {_MOST_SHEET_COLUMNS:,} columns; write CSV")
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, (header, rows) in headed.items():
        for part in itertools.count(1):
            first = list(itertools.islice(rows, 1))
            if part > 1 and not first:
                break
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            sheet.freeze_panes = "A2"
            for row in itertools.chain([header], first, itertools.islice(rows, _MOST_SHEET_ROWS - 2)):
                sheet.append([as_cell(sheet, value) for value in row])
    book.save(content)
    write_bytes(path, content.getvalue())


def write_bytes(path: Path, content: bytes) -> None:
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
            path.write_bytes(content)
            return
        partial = path.with_name(f".{path.name}.part")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {(error.strerror or str(error)).lower()}") from error
