import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT
from support.commands import summary

PACKAGES = ("base", "protocol", "theory", "nodes", "attacker", "launch", "lab")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.long
def test_a_wheel_built_from_a_git_url_is_whole_and_runs_elsewhere():
    for name in (*PACKAGES, "api"):
        shutil.copytree(ROOT / name, Path("repo", name), ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "repo")
    git = ["git", "-C", "repo", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    url = f"git+{Path('repo').absolute().as_uri()}"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "-t", "site", url], check=True
    )
    shutil.rmtree("repo")

    def files(root):
        found = (path for name in PACKAGES for path in (root / name).rglob("*"))
        kinds = (".py", ".toml", ".html", ".css", ".js")
        return {path.relative_to(root) for path in found if path.suffix in kinds}

    assert files(Path("site/jamloop")) == files(ROOT)
    installed = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    command = ["site/bin/jamloop", "run", "--set", "steps=1000", "--no-plot", "--out", "run"]
    subprocess.run(command, env=installed, check=True)
    assert summary("run")["lost"] > 0
