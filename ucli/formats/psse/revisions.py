"""Rewrites revisions 29 and 30, which powerio lacks, as 33."""

from dataclasses import replace

from ucli.formats.psse.sections import SECTIONS_BY_REVISION, RawFile


def as_33(raw: RawFile) -> RawFile:
    """Shunts have left the bus records, and branches and switched shunts have gained fields."""
    share = ["100"] * (raw.revision == 29)
    rewrites = {
        "bus": ("bus", lambda old: [*old[:4], *old[6:8], old[10] or "1", *old[8:10]]),
        "fixed shunt": ("bus", lambda old: [old[0], "'1'", "1", *old[4:6]]),
        "branch": ("branch", lambda old: old[:14]),
        "switched shunt": ("switched shunt", lambda old: [*old[:2], "0", "1", *old[2:5], *share, *old[5:]]),
    }
    sections = raw.sections | {
        name: [[line._replace(fields=rewrite(_padded(line.fields)))] for (line,) in raw.sections[source]]
        for name, (source, rewrite) in rewrites.items()
    }
    return replace(raw, revision=33, sections={name: sections[name] for name in SECTIONS_BY_REVISION[33]}, rest=[])


def _padded(fields: list[str]) -> list[str]:
    return fields + [""] * (11 - len(fields))
