import ast
from importlib.util import resolve_name

import pytest

from jamloop.protocol.messages import NODES
from support import ROOT, SCHEMES
from support.commands import deploy
from support.scenarios import reactor

BELOW = {
    "protocol": set(),
    "theory": set(),
    "nodes": {"protocol", "theory"},
    "attacker": {"nodes", "protocol", "theory"},
    "launch": {"attacker", "nodes", "protocol", "theory"},
}


def imported_packages(path):
    package = ".".join(["jamloop", *path.parent.relative_to(ROOT).parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            names = [resolve_name("." * node.level + (node.module or ""), package)]
        yield from (f"{name}.api".split(".")[1] for name in names if name.startswith("jamloop"))


@pytest.mark.parametrize("package", BELOW)
def test_imports_point_one_way(package):
    used = {name for path in (ROOT / package).rglob("*.py") for name in imported_packages(path)}
    assert used - {package} == BELOW[package]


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
