"""Run this to fill tutorial.md and the notebook with what their code prints and draws."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).absolute().parent
TUTORIAL, NOTEBOOK = DOCS / "tutorial.md", DOCS.parent / "examples" / "tour.ipynb"
CODE_AND_OUTPUT = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)


def tutorial_with_outputs():
    """The page, with a block of output after each example that prints. Figures go to the cwd."""
    names = {}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[2], names)
        return match[1] + (f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else "")

    return CODE_AND_OUTPUT.sub(run, TUTORIAL.read_text(encoding="utf-8"))


def run_notebook():
    import nbclient
    import nbformat

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [out for out in cell.outputs if out.get("data") != {"text/plain": ""}]
    nbformat.write(notebook, NOTEBOOK)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        TUTORIAL.write_text(tutorial_with_outputs(), encoding="utf-8")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "figures" / f"tutorial-{figure.name}")
        run_notebook()
