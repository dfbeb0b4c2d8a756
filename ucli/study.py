"""A study: the files, and the problem that they state. A stored one is read as the release that ran it read it."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path

from ucli.errors import InputError
from ucli.formats.editions import LATEST, Edition
from ucli.formats.inputs import Inputs, build_problem
from ucli.problem import Problem
from ucli.problem.arrays import digest
from ucli.store.reading import Reader
from ucli.store.records import RunRecord

log = logging.getLogger("ucli")


@dataclass(frozen=True, eq=False)
class Study:
    """A case with its units, periods and constraints, read and checked."""

    inputs: Inputs = field(repr=False)
    problem: Problem

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(source.path for source in self.inputs.files.values()))

    def is_that_of(self, run: RunRecord) -> bool:
        return digest(self.problem) == run.fingerprint

    def as_read_today(self) -> "Study":
        """Itself if today's reader refuses the files."""
        if self.inputs.edition == LATEST:
            return self
        inputs = replace(self.inputs, edition=LATEST)
        try:
            return Study(inputs, build_problem(inputs, log.info))
        except InputError as error:
            log.warning("the run goes on as it began, though this release would refuse its files: %s", error)
            return self


def stored_study(reader: Reader, run: RunRecord) -> Study:
    stored, readable, refusals = reader.inputs(run.id), [], []
    for edition in sorted(Edition, reverse=True):
        inputs = replace(stored, edition=edition)
        try:
            readable.append(Study(inputs, build_problem(inputs)))
        except InputError as error:
            refusals.append(error)
            continue
        if readable[-1].is_that_of(run):
            if edition != LATEST:
                log.warning(
                    "run %d is of its files as an earlier ucli read them; this one reads them otherwise", run.id
                )
            return readable[-1]
    if not readable:
        raise refusals[0]
    log.warning("the files of run %d no longer give its problem, so figures derived from them may be off", run.id)
    return readable[0]
