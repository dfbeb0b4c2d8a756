"""The seconds that PYPOWER, and MATPOWER under Octave, take for one OPF of a case as it stands."""

import re
import shutil
import statistics
import subprocess
import time
import warnings
from pathlib import Path

from pypower.api import ppoption, runopf

from bench.instances import MATPOWER
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source


def octave(script: str) -> str:
    folders = ", ".join(
        f"'{MATPOWER / name}'" for name in ("lib", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib")
    )
    command = [
        "octave",
        "--no-gui",
        "--quiet",
        "--norc",
        "--eval",
        f"warning('off', 'all'); addpath({folders}); {script}",
    ]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def pypower_seconds(path: Path, repeats: int) -> float | None:
    case, times = read_case(Source.load(path)), []
    for _ in range(repeats):
        data = {name: case.matrices[name].copy() for name in ("bus", "gen", "branch", "gencost")}
        if not data["branch"][:, 5].any():
            data["branch"][:, 5] = 9900  # PYPOWER fails on a case without ratings; its own case118 has these
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            solved = runopf({"version": "2", "baseMVA": case.base_mva, **data}, ppoption(VERBOSE=0, OUT_ALL=0))
        if not solved["success"]:
            return None
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def matpower_seconds(path: Path, repeats: int) -> float | None:
    if not shutil.which("octave"):
        return None
    output = octave(
        f"o = mpoption('verbose', 0, 'out.all', 0); runopf('case9', o); c = loadcase('{path}');"
        f"for k = 1:{repeats}, t = tic; r = runopf(c, o); printf('solved %d in %f\\n', r.success, toc(t)); end"
    )
    times = [float(seconds) for seconds in re.findall(r"solved 1 in (\S+)", output)]
    return statistics.median(times) if times else None
