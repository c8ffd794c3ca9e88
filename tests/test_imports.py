import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from support import ROOT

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


def test_a_node_imports_neither_scipy_nor_matplotlib():
    code = "import sys, jamloop.launch.cli.deploy; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in modules
    assert not {"scipy", "matplotlib"} & set(modules)
