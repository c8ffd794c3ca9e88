"""The manual's examples run, its reference is that of the code, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

import jamloop
from support import ROOT

DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
OUTPUTS = runpy.run_path(str(DOCS / "make_outputs.py"))
REFERENCE = runpy.run_path(str(DOCS / "make_reference.py"))


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def prose_of(page):
    """The page without its blocks of code, whose comments would look like headings."""
    return re.sub(r"^ *```.*?^ *```", "", page.read_text("utf-8"), flags=re.M | re.S)


def source_files():
    for folder in ("api", "attacker", "base", "lab", "launch", "nodes", "protocol", "theory"):
        yield from (ROOT / folder).rglob("*.py")


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.long
@pytest.mark.parametrize("page", OUTPUTS["pages_with_examples"](), ids=name_of)
def test_a_page_shows_what_its_examples_print(page):
    """If this fails, run docs/make_outputs.py with the page's path."""
    assert OUTPUTS["with_outputs"](page) == page.read_text("utf-8")


@pytest.mark.long
def test_a_script_needs_no_main_guard(processes):
    script = ["import multiprocessing; multiprocessing.set_start_method('spawn')"]
    for guide in ("own-code.md", "sweep.md"):
        for block in blocks(DOCS / "guides" / guide, "python"):
            file = re.match(r"# (\w+\.py)\n", block)
            if file:
                Path(file[1]).write_text(block, encoding="utf-8")
            else:
                script.append(block)
    Path("examples.py").write_text("\n".join(script), encoding="utf-8")
    status, output = processes.python("examples.py").finish()
    assert status == 0 and Path("map.pdf").exists(), output


def test_the_example_attack():
    Path("attack.toml").write_text(blocks(DOCS / "reference" / "attacks.md", "toml")[0])
    scenario = jamloop.Scenario.load().with_attack("attack.toml").set({"steps": 300})
    assert jamloop.run(scenario).trace.jammed[200:210].all()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links(page):
    links = re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", prose_of(page))
    pictures = re.findall(r'<img src="([^"]*)()"', prose_of(page))
    for name, anchor in links + pictures:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\((\S+\.md)\)", prose_of(DOCS / "index.md"))
    assert {DOCS / name for name in [*listed, "index.md"]} == set(DOCS.rglob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text("utf-8")):
        assert (ROOT / name).exists(), name


def test_the_pages_that_source_files_name_exist():
    for file in source_files():
        for name in re.findall(r"\bdocs/[\w/-]+\.md", file.read_text("utf-8")):
            assert (ROOT / name).exists(), file


@pytest.mark.parametrize("name", REFERENCE["PAGES"])
def test_the_reference_is_up_to_date(name):
    """If this fails, run docs/make_reference.py."""
    assert REFERENCE["text_of"](name) == (DOCS / "reference" / name).read_text("utf-8")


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
