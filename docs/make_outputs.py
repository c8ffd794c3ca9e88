"""Run this to fill the manual and the notebook with what their examples print and draw.

With no argument it does every page, and the notebook. Otherwise it does the files that you name.

The blocks of a page are taken in order:

- a block whose first line is a comment with a file's name is saved as that file;
- any other ``python`` or ``sh`` block is run, and a ``console`` block never is;
- a ``text`` block right after one that was run is replaced by what that printed;
- a picture that the examples drew replaces the one of that name in docs/figures.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

from click.testing import CliRunner

from jamloop.cli.main import main

DOCS = Path(__file__).absolute().parent
ROOT = DOCS.parent
NOTEBOOK = ROOT / "examples" / "tour.ipynb"
BLOCK = re.compile(
    r"(?P<block>^ *```(?P<language>\w+)\n(?P<code>.*?)^ *```\n)(?P<output>\n```text\n.*?^```\n)?",
    re.M | re.S,
)


def pages_with_examples():
    pages = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
    return [page for page in pages if re.search("```(python|sh)\n", page.read_text("utf-8"))]


def run_commands(lines):
    printed = ""
    for line in lines.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "jamloop", line
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"
        printed += result.stdout
    return printed


def run_python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def with_outputs(page):
    """Run the page's examples in the current folder, and return its text with their output."""
    shutil.copytree(ROOT / "examples", "examples")
    names = {}

    def run(match):
        code = textwrap.dedent(match["code"])
        file = re.match(r"# (\w+\.\w+)\n", code)
        if file:
            Path(file[1]).write_text(code, encoding="utf-8")
            return match[0]
        if match["language"] == "python":
            printed = run_python(code, names)
        elif match["language"] == "sh":
            printed = run_commands(code)
        else:
            return match[0]
        if not match["output"]:
            return match[0]
        return f"{match['block']}\n```text\n{printed}```\n"

    return BLOCK.sub(run, page.read_text(encoding="utf-8"))


def refresh_page(page):
    text = with_outputs(page)
    page.write_text(text, encoding="utf-8")
    for picture in Path().rglob("*.png"):
        if f"figures/{picture.name}" in text:
            shutil.copy(picture, DOCS / "figures")


def refresh_notebook():
    import nbclient
    import nbformat

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if out.get("data") != {"text/plain": ""}]
    nbformat.write(notebook, NOTEBOOK)


if __name__ == "__main__":
    named = [Path(name).absolute() for name in sys.argv[1:]]
    for file in named or [*pages_with_examples(), NOTEBOOK]:
        print(file.relative_to(ROOT), flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            if file == NOTEBOOK:
                refresh_notebook()
            else:
                refresh_page(file)
