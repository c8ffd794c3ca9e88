"""The examples in docs/ run, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import jamloop
from support import ROOT
from support.commands import cli

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.long
def test_the_python_examples(processes):
    """A block that begins with a file's name is that file. The rest make one unguarded script."""
    script = ["import multiprocessing; multiprocessing.set_start_method('spawn')"]
    for block in (
        block for page in PAGES if page.stem != "tutorial" for block in blocks(page, "python")
    ):
        if name := re.match(r"# (\w+\.py)\n", block):
            Path(name[1]).write_text(block, encoding="utf-8")
        else:
            script.append(block)
    Path("examples.py").write_text("\n".join(script), encoding="utf-8")
    status, output = processes.python("examples.py").finish()
    assert status == 0 and "motor off" in output


@pytest.mark.parametrize(
    "page", ["scenarios.md", "attacks.md", "api.md", "comparing.md", "delay.md"]
)
@pytest.mark.long
def test_the_shell_examples(page):
    (block,) = blocks(ROOT / "docs" / page, "sh")
    for line in block.replace("\\\n", "").splitlines():
        assert cli(*shlex.split(line, comments=True)[1:]).stdout


def test_the_example_attack():
    Path("attack.toml").write_text(blocks(ROOT / "docs" / "attacks.md", "toml")[0])
    scenario = jamloop.Scenario.load().with_attack("attack.toml").set({"steps": 300})
    assert jamloop.run(scenario).trace.jammed[200:210].all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text(encoding="utf-8")):
        assert (ROOT / name).exists() or (ROOT / "theory" / "schemes" / name).exists(), name


def test_the_reference_is_up_to_date():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]()
    assert made == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_tutorial_shows_what_its_examples_print():
    made = runpy.run_path(str(ROOT / "docs" / "make_outputs.py"))["tutorial_with_outputs"]()
    assert made == (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def test_the_citation_names_this_release():
    assert f"version: {jamloop.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    ("name", "words"),
    [("own_plant", "e-0"), ("own_scheme", "Predictive  cost 0.00"), ("own_attack", "bursts of 4")],
)
@pytest.mark.long
def test_the_example_programs(processes, name, words):
    status, output = processes.python(ROOT / "examples" / f"{name}.py").finish()
    assert status == 0 and words in output, output
