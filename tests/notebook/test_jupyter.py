"""In a real kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

import ucli
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

INTERRUPT = """
import os, signal
def interrupt(status):
    if status.step.cost:
        os.kill(os.getpid(), signal.SIGINT)
ucli.solve("case30.m", db="stopped.db", on_step=interrupt)
"""
SWEEP = """
import gc, psutil, threading
from ucli.problem import Problem
def held():
    gc.collect()
    problems = sum(isinstance(thing, Problem) for thing in gc.get_objects())
    return len(psutil.Process().children()), psutil.Process().num_fds(), threading.active_count(), problems
def solve(scale):
    ucli.solve(ucli.read("case30.m", load=pd.DataFrame({"scale": [scale]})), workers=1, gap=50)
solve(0.5)
before = held()
solve(0.6), solve(0.7)
assert held() == before and before[0] == 1, (before, held())
"""


class Client(NotebookClient):
    """It keeps what is shown only for a while."""

    def process_message(self, msg, cell, cell_index):
        if msg["msg_type"] == "update_display_data":
            self.updates.append(msg["content"]["data"].get("text/html", ""))
        return super().process_message(msg, cell, cell_index)


def test_the_example_runs_and_so_do_an_interrupt_and_a_sweep():
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", 4)
    interrupted = nbformat.v4.new_code_cell(INTERRUPT, metadata={"tags": ["raises-exception"]})
    notebook.cells += [interrupted, nbformat.v4.new_code_cell(SWEEP)]
    client = Client(notebook, timeout=200)
    client.updates = []
    client.execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = "".join(output.get("data", {}).get("text/html", output.get("text", "")) for output in outputs)
    for words in ("Study of case30.m", "verified under AC", "note: case30.m is not a file here", "fails in"):
        assert words in shown
    assert any("application/vnd.plotly.v1+json" in output.get("data", {}) for output in outputs)
    assert any("<progress" in update for update in client.updates)
    assert "<progress" not in shown
    assert interrupted.outputs[-1].traceback[-1] == "or here with: ucli.resume(1, db='stopped.db')"
    assert (ucli.result(db="stopped.db").status, ucli.resume(db="stopped.db", gap=5).status) == (
        "interrupted",
        "converged",
    )


def test_figures_hold_each_periods_value_from_its_start_to_its_end():
    result = ucli.solve("case30_battery.m", gap=20)
    figures, periods = result.figures(), len(result.hours)
    load = next(trace for trace in figures["Dispatch against load"].data if trace.name == "load")
    assert len(load.x) == 2 * periods
    assert load.y[::2] == pytest.approx(result.load_p_mw.sum(axis=0)) == load.y[1::2]
    assert figures["Stored energy"].data[0].y[1::2] == pytest.approx(result.storage_mwh[0], abs=1e-4)
    assert figures["Commitment"].data[0].z.shape == (6, periods)


def test_names_are_no_markup():
    study = ucli.read("case30.m")
    study = study.replace(units=study.table("units").assign(min_up_h=99, name=[f"<b>{gen}" for gen in range(6)]))
    shown = ucli.check([[1, 0, 1, 1, 1, 1]] * 6, study)._repr_html_()
    assert "&lt;b&gt;" in shown and "<b>" not in shown
