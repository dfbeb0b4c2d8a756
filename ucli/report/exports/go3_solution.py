"""Writes a run's schedule as a solution file of the GO Competition."""

import gzip
import json
from pathlib import Path

from ucli.errors import InputError
from ucli.formats.go3.files import is_go3
from ucli.formats.go3.solution import solution_of
from ucli.report.files import write_bytes
from ucli.report.view import View


def write_solution(view: View, path: Path) -> None:
    """The file is compressed if its name ends in .gz."""
    if not is_go3(source := view.study.inputs.files["case"]):
        raise InputError(f"--go3 needs the run of a GO3 problem, and run {view.run.id} is of {view.run.case}")
    content = json.dumps(solution_of(source, view.problem, view.dispatch), allow_nan=False).encode()
    write_bytes(path, gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
