"""Whatever happens to a file, reading it gives a problem or an InputError that names it."""

import io
import json
import random

import pytest
from pypower.api import case9
from scipy.io import savemat

from tests.formats.test_tables import NAMED_CASE, PGLIB_UC, SCHEDULE, TABLES, workbook
from tests.support import case_text, problem_of
from ucli import InputError
from ucli.formats.schedule import read_schedule
from ucli.formats.source import Source


def mat_file():
    file = io.BytesIO()
    savemat(file, {"mpc": case9()})
    return file.getvalue()


RICH_CASE = case_text(
    "mpc.bus_name = {'a';'b';'c'};\nk = 1;\nif k\nmpc.bus(:, [3 4]) = mpc.bus(:, [3, 4]) / sqrt(2);\nend",
    gencost=["1 0 0 3 0 0 50 500 120 1900", "2 0 0 3 0.02 30 0 0 0 0"],
    dcline=["1 2 1 0 0 0 0 1 1 5 40 0 0 -5 5 1 0.05"],
)
SAMPLES = {
    "case.m": (RICH_CASE.encode(), problem_of),
    "case.mat": (mat_file(), problem_of),
    "units.csv": (TABLES["units"].encode(), lambda source: problem_of(units=source)),
    "units.xlsx": (workbook(TABLES["units"]), lambda source: problem_of(units=source)),
    "units.json": (json.dumps(PGLIB_UC).encode(), lambda source: problem_of(NAMED_CASE, units=source)),
    "load.csv": (TABLES["load"].encode(), lambda source: problem_of(units=TABLES["units"], load=source)),
    "stamps.csv": (
        b"period,load_mw,pd_3\n01/02/2030 23:00,5,1\n2030-02-02T00:00Z,6,",
        lambda source: problem_of(load=source),
    ),
    "constraints.csv": (TABLES["constraints"].encode(), lambda source: problem_of(constraints=source)),
    "schedule.csv": (SCHEDULE.encode(), lambda source: read_schedule(source, problem_of(horizon=2), print)),
}
PIECES = [
    *(bytes([byte]) for byte in b"\0\xff\n\t ,;:.%'\"()[]{}-=019e"),
    b"",
    b"NaN",
    b"Inf",
    b"-Inf",
    b"1e999",
    b"1e-320",
    b"null",
    b"end",
    "²".encode(),
]


def damaged(content, draw):
    for _ in range(draw.randint(1, 3)):
        position, removed = draw.randint(0, len(content)), draw.choice([0, 1, 1, 2, 3, 20, 10**6])
        content = content[:position] + draw.choice(PIECES) + content[position + removed :]
    return content


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_clean_error(name):
    (content, read), draw = SAMPLES[name], random.Random(name)
    for _ in range(200):
        try:
            read(Source(name, damaged(content, draw)))
        except InputError as error:
            assert all(name in fault or "tiny." in fault for fault in error.faults)
