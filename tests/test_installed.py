"""The built wheel, installed outside the checkout. It borrows its dependencies from the tests' environment."""

import os
import subprocess
import sys
import sysconfig

from tests.support import BIN, ROOT


def run(*command):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_runs_the_main_job(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    run(BIN / "uv", "pip", "install", "--offline", "--no-deps", "--python", "env", next(tmp_path.glob("*.whl")))
    next(tmp_path.glob("env/lib/*/site-packages")).joinpath("borrowed.pth").write_text(sysconfig.get_path("purelib"))

    assert str(tmp_path) in run("env/bin/python", "-c", "import ucli; print(ucli.__file__)")
    assert "verified under AC" in run("env/bin/ucli", "solve", "case30.m", "--workers", 2, "--gap", 3)
    assert "lower bound" in run("env/bin/ucli", "report", "--gap", "--html", "page.html")
    assert (tmp_path / "env/share/man/man1/ucli-solve.1").exists()
