"""Finds the tables that lie beside a case, and the files whose names only come close."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from ucli.errors import InputError
from ucli.formats.source import Ignored, Notify, Source, printable, some

_WORDS_BY_ROLE = {
    "units": ("units", "gens", "generators"),
    "load": ("load", "demand"),
    "constraints": ("constraints", "budgets"),
    "storage": ("storage", "stores", "battery", "batteries"),
    "controls": ("controls",),
    "contingencies": ("contingencies", "outages"),
    "offers": ("offers", "bids"),
    "scenarios": ("scenarios", "ensemble"),
}
ROLES = tuple(_WORDS_BY_ROLE)
_ROLE_BY_WORD = {word: role for role, words in _WORDS_BY_ROLE.items() for word in words}
_PICKED_UP = (".csv", ".xlsx")
_READABLE = (*_PICKED_UP, ".txt", ".tsv", ".tab", ".dat", ".xlsm", ".cvs", ".xslx")
_UNREADABLE = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".gz", ".zip")
_CASE_SUFFIXES = (".m", ".mat", ".raw", ".json", ".nc")
_MISSPELT = 0.75  # as alike as four letters of which two are swapped


def companion(case: Path, role: str) -> Path | None:
    found = [path for suffix in _PICKED_UP if (path := case.with_name(f"{case.stem}.{role}{suffix}")).exists()]
    if len(found) > 1:
        raise InputError(f"both {found[0]} and {found[1]} exist; choose one with --{role}")
    return found[0] if found else None


def workbook_sheets(case: Path, notify: Notify) -> dict[str, Source]:
    """Return the sheets of the workbook that has the case's name, each under its table's role."""
    if not (path := case.with_name(f"{case.stem}.xlsx")).is_file():
        return {}
    from ucli.formats.tables.workbook import sheet_names  # openpyxl is slow to import

    visible, hidden = sheet_names(book := Source.load(path))
    if {"run", "schedules"} <= {*visible}:
        notify(Ignored(f"{path} is not read, since it is a report of ucli's"))
        return {}
    sheets: dict[str, Source] = {}
    for name in visible:
        if (role := name.strip().casefold()) in sheets:
            raise InputError(f"{path}: both {sheets[role].sheet!r} and {name!r} are the sheet of {role}")
        if role in ROLES:
            sheets[role] = book.at_sheet(name)
    if others := [repr(name) for name in visible if name.strip().casefold() not in ROLES]:
        notify(Ignored(f"{path}: not read: the sheets {some(others)}; those that count are named {', '.join(ROLES)}"))
    if hidden:
        notify(Ignored(f"{path}: not read, as they are hidden: the sheets {some(list(map(repr, hidden)))}"))
    return sheets


def near_misses(case: Path, roles: Collection[str], used: Collection[Path]) -> Iterator[str]:
    """Yield a notice for each role that an unused file beside the case seems to be meant for."""
    by_role = defaultdict(list)
    for path in _files_beside(case):
        role = _meant_role(path, case)
        if role in roles and not any(map(path.samefile, used)):
            by_role[role].append(path)
    for role, paths in by_role.items():
        right_name = f"{case.stem}.{role}"
        if any(path.suffix.lower() in _UNREADABLE for path in paths):
            advice = f"save it as {right_name}.csv or .xlsx"
        else:
            advice = f"name it {right_name}.csv or .xlsx, or give it with --{role}"
        yield Ignored(
            f"not read: {some([printable(str(path)) for path in paths])}; to use one as the {role} table, {advice}"
        )


def _files_beside(case: Path) -> list[Path]:
    """List the folder without hidden files, lock files, and the files of a case with a longer name."""
    try:
        paths = sorted(path for path in case.parent.iterdir() if path.name[0] not in ".~" and path.is_file())
    except OSError:  # a folder may let its files be read, yet not be listed
        return []
    cases = {path.stem for path in paths if path.suffix.lower() in _CASE_SUFFIXES}
    longer = tuple(stem + mark for stem in cases - {case.stem} if not case.stem.startswith(stem) for mark in "._- ")
    return [path for path in paths if not path.name.startswith(longer)]


def _meant_role(path: Path, case: Path) -> str | None:
    """Guess the role from a name such as CASE_role, role_CASE or the bare role, however it is spelt."""
    is_table = path.suffix.lower() in _READABLE + _UNREADABLE
    name = (path.stem if is_table else path.name).casefold()
    loose_stem = r"[\W_]*".join(re.findall(r"[^\W_]", case.stem.casefold()))
    stem = rf"{loose_stem}(?:{re.escape(case.suffix.casefold())}\b)?"
    owner, _, last = name.rpartition(".")
    if owner and last in ROLES and not re.fullmatch(rf"{stem}[\W_]*", owner):
        return None  # rightly named, for another case
    rest = r"(?:[\W\d_].*)?" if is_table else ""
    match = re.fullmatch(rf"{stem}[\W_]*([a-z]+){rest}", name) or re.fullmatch(rf"([a-z]+)[\W_]+{stem}", name)
    if not match:
        return name if is_table and name in ROLES else None
    close = difflib.get_close_matches(match[1], _ROLE_BY_WORD, n=1, cutoff=_MISSPELT)
    return _ROLE_BY_WORD[close[0]] if close else None
