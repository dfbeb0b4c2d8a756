"""Whether ucli reads every MATPOWER case as `loadcase` does under Octave: python -m bench.loadcase_agreement"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from bench.instances import MATPOWER
from bench.peer_opf import octave
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source


def differences(path: Path, saved: Path) -> list[str]:
    ours, theirs = read_case(Source.load(path)), loadmat(saved)["mpc"][0, 0]
    expected = {name: theirs[name] for name in [*ours.matrices, "baseMVA"] if name in theirs.dtype.names}
    found = {name: matrix for name, matrix in ours.matrices.items() if matrix.size} | {
        "baseMVA": np.array([[ours.base_mva]])
    }
    if read_case(Source.load(saved)).bus_names != ours.bus_names:
        return ["bus_name"]
    return [
        name
        for name in expected.keys() | found.keys()
        if name not in found
        or name not in expected
        or found[name].shape != expected[name].shape
        or not np.allclose(found[name], expected[name], rtol=1e-14, atol=0)
    ]


def main() -> None:
    cases = sorted((MATPOWER / "data").glob("case*.m"))
    with tempfile.TemporaryDirectory() as folder:
        octave(
            "".join(f"mpc = loadcase('{case.stem}'); save('-v6', '{folder}/{case.stem}.mat', 'mpc');" for case in cases)
        )
        unequal = {
            case.name: names for case in cases if (names := differences(case, Path(folder) / f"{case.stem}.mat"))
        }
    print(f"{len(cases) - len(unequal)} of {len(cases)} cases agree", *unequal.items(), sep="\n")
    sys.exit(bool(unequal))


if __name__ == "__main__":
    main()
