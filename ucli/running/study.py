"""A study is its input files and what they state."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

from ucli.formats.inputs import Inputs, build_problem
from ucli.problem import Problem
from ucli.store.reading import Reader
from ucli.store.records import APPROXIMATE_READING, EARLIER_READING, PARTIAL_READING, RunRecord

log = logging.getLogger("ucli")

_WARNINGS = {
    EARLIER_READING: "run %d is of its files as an earlier ucli read them; this one reads them otherwise",
    APPROXIMATE_READING: "the files of run %d no longer give its problem, so figures derived from them may be off",
    PARTIAL_READING: "this ucli refuses the files of run %d, so only its cost, bound, schedule and dispatch are right",
}


@dataclass(frozen=True, eq=False)
class Study:
    """A study is read and checked. If it has scenarios, its problem is the stacked one."""

    inputs: Inputs = field(repr=False)
    problem: Problem

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(source.path for source in self.inputs.files.values()))


def stored_study(reader: Reader, run: RunRecord) -> Study:
    """Load a run's study from the database, without reading its files again."""
    if run.reading in _WARNINGS:
        log.warning(_WARNINGS[run.reading], run.id)
    return Study(reader.inputs(run.id), reader.problem(run.id))


def solvable(study: Study, run: RunRecord) -> Study:
    """Return the run's study. If only a part of it is stored, read its files, which raises the reason."""
    return Study(study.inputs, build_problem(study.inputs)) if run.reading == PARTIAL_READING else study
