"""Writes a sample database with the ucli on the path, and what it reports: python write_samples.py runs_0004"""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import ucli

CASE = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.06 0.94; 2 2 20 5 0 0 1 1 0 230 1 1.06 0.94; 3 1 80 20 0 0 1 1 0 230 1 1.06 0.94];
mpc.gen = [1 0 0 60 -60 1 100 1 120 10; 2 0 0 60 -60 1 100 1 80 10; 3 0 0 30 -30 1 100 1 40 15];
mpc.branch = [1 2 0.01 0.1 0.02 0 0 0 0 0 1 -360 360; 1 3 0.01 0.1 0.02 55 0 0 0 0 1 -360 360; 2 3 0.01 0.1 0.02 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.01 10 0; 2 0 0 3 0.02 30 0; 2 0 0 3 0.05 25 0];
"""
FILES = {
    "ring.m": CASE,
    "ring.units.csv": "gen,no_load_cost,start_cost,min_up_h,initial_h\n1,50,,,\n2,100,80,2,-5\n3,150,40,1,-5\n",
    "ring.load.csv": "scale\n0.5\n1.3\n1.6\n0.7\n",
    "ramps.csv": "gen,no_load_cost,ramp_up_mw_h,ramp_down_mw_h\n1,50,90,90\n2,100,90,90\n3,150,90,90\n",
    "quarters.csv": ",scale\n2030-01-01 00:00,0.5\n2030-01-01 00:15,1.3\n",
}
STEPS = {"hybrid": 12, "lagrangian": 3, "dc": 1}


def killed(method, secure=False):
    def die(status):
        if status.step.number == STEPS[method]:
            os.kill(os.getpid(), signal.SIGKILL)

    study = ucli.read("ring.m", units="ramps.csv", contingencies="all") if secure else "ring.m"
    ucli.solve(study, method=method, gap=0.01, on_step=die)


def write(target):
    for name, text in FILES.items():
        Path(name).write_text(text)
    for method, steps in STEPS.items():
        ucli.solve("ring.m", method=method, gap=1)
        ucli.solve("ring.m", method=method, gap=0.01, max_iterations=steps)
        subprocess.run([sys.executable, SCRIPT, "--kill", method], check=False)
    ucli.solve(ucli.read("ring.m", load="quarters.csv"), gap=0, max_iterations=STEPS["hybrid"])
    ucli.solve("ring.m", window=1, lookahead=1, gap=0.01, max_iterations=30)
    ucli.solve(ucli.read("ring.m", contingencies="branches"), gap=0, max_iterations=STEPS["hybrid"])
    subprocess.run([sys.executable, SCRIPT, "--kill", "hybrid", "secure"], check=False)
    ucli.check([[1] * 4] * 3, "ring.m")
    reports = [ucli.result(run).to_json() for run in range(1, 15)]
    target.with_suffix(".json").write_text("[\n" + ",\n".join(map(json.dumps, reports)) + "\n]\n")
    with closing(sqlite3.connect("ucli.db", isolation_level=None)) as connection:
        connection.execute("UPDATE runs SET host = 'localhost'")
        connection.execute("VACUUM INTO ?", (str(target.with_suffix(".db")),))


SCRIPT = Path(__file__).resolve()
if __name__ == "__main__":
    if sys.argv[1] == "--kill":
        killed(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            write(SCRIPT.with_name(sys.argv[1]))
