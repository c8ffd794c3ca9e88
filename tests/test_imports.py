import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from jamloop.protocol.messages import NODES
from jamloop.theory.schemes.registry import BUILT_IN
from support import ROOT, SCHEMES
from support.commands import deploy
from support.scenarios import reactor

FOLDERS = ("base", "protocol", "theory", "nodes", "attacker", "launch", "lab", "api")
SOURCES = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["jamloop", *(part for part in parts if part not in ("api", "__init__"))])


PATHS = {module_of(path): path for path in SOURCES}


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports_of(path):
    """Each module and name that it takes from jamloop, inside functions too."""
    package = module_of(path.with_name("__init__.py"))
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in (alias.name for alias in node.names):
                yield PATHS.get(f"{module}.{name}") or PATHS[module], name
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "jamloop" not in ast.unparse(node), f"{path} must use relative imports"


def test_a_folder_imports_only_from_those_before_it():
    def rank(path):
        return FOLDERS.index(path.relative_to(ROOT).parts[0])

    assert [(a, b) for a in SOURCES for b, _ in imports_of(a) if rank(b) > rank(a)] == []


def test_there_is_no_import_circle():
    graph = {path: {other for other, _ in imports_of(path)} for path in SOURCES}
    assert len([*TopologicalSorter(graph).static_order()]) == len(SOURCES) > 100


SCHEMES_FOLDER = ROOT / "theory" / "schemes"
# These reproduce the paper's figures, so they write its scenarios as a user would.
OF_THE_PAPER = "paper"
# These also name a fallback, an attack, a socket's news and a kind of plant. So they count
# only in an expression that speaks of a scheme.
EVERYDAY_WORDS = {"hold", "periodic", "event", "linear"}


def outside_the_schemes():
    for path in SOURCES:
        is_in_a_folder = SCHEMES_FOLDER in path.parent.parents
        if not is_in_a_folder and path != SCHEMES_FOLDER / "registry.py":
            yield path


def test_nothing_but_the_registry_imports_from_the_folder_of_a_scheme():
    found = [
        (path.name, name)
        for path in outside_the_schemes()
        for other, name in imports_of(path)
        if SCHEMES_FOLDER in other.parent.parents
    ]
    assert found == []


def test_nothing_but_the_registry_knows_the_name_of_a_scheme():
    def names_in(node):
        if isinstance(node, ast.Constant):
            return {node.value} & BUILT_IN.keys() - EVERYDAY_WORDS
        if isinstance(node, ast.Compare | ast.Dict):
            words = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
            if words & EVERYDAY_WORDS and "scheme" in ast.unparse(node):
                return words & EVERYDAY_WORDS
        return set()

    found = [
        f"{path.relative_to(ROOT)}:{node.lineno} {name}"
        for path in outside_the_schemes()
        if not path.name.startswith(OF_THE_PAPER)
        for node in nodes_of(path)
        for name in names_in(node)
    ]
    assert found == []


def test_no_module_uses_the_private_members_of_another():
    def is_private(name):
        return name.startswith("_") and not name.endswith("__") and name not in NOT_OURS

    used = []
    for path in SOURCES:
        nodes = nodes_of(path)
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {
            node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        }
        own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        names = {node.attr for node in attributes} - own | {name for _, name in imports_of(path)}
        used += [(path.name, name) for name in names if is_private(name)]
    assert used == []


# Public in Python or in Numba, despite their underscores.
NOT_OURS = {"_replace", "_asdict", "_fields", "_exit", "_getvalue"}
# Those of the Numba class that base/linking.py extends.
NOT_OURS |= {"_codegen", "_data_layout", "_ensure_finalized", "_final_module"}

WITHOUT_POSIX = """
import os, signal, sys
sys.modules["fcntl"] = sys.modules["termios"] = None
for name in ("SIGHUP", "SIGALRM", "SIGKILL", "SIGCONT", "SIGSTOP", "setitimer", "ITIMER_REAL"):
    delattr(signal, name)
del os.sched_yield
"""


@pytest.mark.long
def test_design_runs_sweeps_and_plots_need_nothing_that_windows_lacks(processes, monkeypatch):
    """As sitecustomize, it reaches the sweep's workers too."""
    Path("sitecustomize.py").write_text(WITHOUT_POSIX)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    short = ("--set", "steps=1000")
    assert processes.python("-c", "import fcntl").communicate()[0].endswith("sys.modules\n")
    for command in [
        ("design", "reactor"),
        ("run", *short, "--in-process", "--out", "run"),
        ("sweep", *short, "--vary", "control.levels=63,101", "--workers", 1, "--out", "sweep"),
    ]:
        status, output = processes.jamloop(*command).finish()
        assert status == 0, output
    assert Path("run/figure.png").is_file() and Path("sweep/figure.png").is_file()
    assert Path("sweep/results.csv").read_text().count("completed") == 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_running_node_imports_neither_scipy_nor_matplotlib(processes, scheme):
    reactor(scheme).set({"steps": 30}).save("s.toml")
    deploy("s.toml")
    code = (
        "import atexit, runpy, sys; atexit.register(lambda: print(*sys.modules));"
        "runpy.run_module('jamloop', run_name='__main__')"
    )
    nodes = [processes.python("-c", code, "node", f"lab/{role}", "--no-plot") for role in NODES]
    for status, output in [node.finish() for node in nodes]:
        assert status == 0 and "zmq" in output.split()
        assert not {"scipy", "matplotlib"} & set(output.split())
