"""In a real Jupyter kernel."""

import nbclient
import nbformat
import pytest

from support import ROOT

CHECKS = """
assert {row["status"] for row in result.rows} == {"completed"} and len(result.to_dataframe()) == 12
four = jamloop.run(mine, processes=True, out="four")
assert (four.trace.x == record.trace.x).all()
import subprocess, sys
subprocess.run([sys.executable, "-m", "jamloop", "replay", "four", "--in-process"], check=True)
"""
SLOW = """
import time
class Slow(Sticky):
    def apply(self, u): time.sleep(0.002); super().apply(u)
_ = jamloop.run(mine.set({"plant.model": Slow, "steps": 1200}))
"""
UNSENDABLE = """
import threading
lock = threading.Lock()
class Locked(Coin):
    def jams(self, step, sampled):
        with lock: return False
locked = mine.with_attack({"kind": Locked, "chance": 0})
assert jamloop.run(locked).summary["lost"] == 0
print(jamloop.sweep(locked, {}, workers=1).rows[0]["reason"])
"""


@pytest.mark.long
def test_the_tour_and_what_a_notebook_needs():
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    notebook.cells += map(nbformat.v4.new_code_cell, [CHECKS, SLOW, UNSENDABLE])
    nbclient.NotebookClient(notebook, timeout=120).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output["data"] for output in outputs if "data" in output]
    tables = " ".join(data.get("text/html", "") for data in shown)
    for title in ("Scenario", "Design", "Record", "Sweep of 12 runs; the first 10 are shown"):
        assert f"<caption>{title}</caption>" in tables
    assert sum("image/png" in data for data in shown) == 2
    slow, unsendable = (str(cell.outputs) for cell in notebook.cells[-2:])
    assert not any(
        output.get("name") == "stderr"
        for cell in notebook.cells[:-2]
        for output in cell.get("outputs", [])
    )
    assert "display_data" in slow and "stderr" not in slow and "move it to a .py file" in unsendable


def test_the_tour_is_stored_with_its_outputs():
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    assert all(cell.outputs for cell in notebook.cells if cell.cell_type == "code")
