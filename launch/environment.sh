# Sourced by the project's scripts. `use_environment [EXTRAS]` makes .venv if need be, installs
# jamloop in it, and sets $python. JAMLOOP_VENV chooses another place, and PYTHON another Python.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local venv=${JAMLOOP_VENV:-$root/.venv}
    python=$venv/bin/python
    "${PYTHON:-python3}" -I - "$root" "$venv" "${1:-}" >&2 <<'PYTHON'
import fcntl, pathlib, subprocess, sys

if sys.version_info < (3, 11):
    sys.exit("jamloop needs Python 3.11 or later; name one with PYTHON=python3.11")
import tomllib

root, venv, extras = pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]), sys.argv[3]
venv.mkdir(parents=True, exist_ok=True)
stamp, wanted = venv / f"installed-{extras}", f"{root}\n{(root / 'pyproject.toml').read_text()}"
with (venv / "lock").open("w") as lock:
    fcntl.flock(lock, fcntl.LOCK_EX)  # several runs may start at once
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"installing jamloop into {venv}", flush=True)
        python = venv / "bin" / "python"
        if not (venv / "bin" / "pip").exists() and subprocess.call([sys.executable, "-P", "-m", "venv", venv]):
            sys.exit("cannot make a virtual environment; on Debian or Ubuntu, install python3-venv")
        project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
        optional = [project["optional-dependencies"][name] for name in extras.split(",") if name]
        # cvxpy-base is CVXPY without 300 MB of solvers that jamloop never calls. Both install the
        # same files, so it is only for this environment, in which nobody has their own CVXPY.
        needs = [need.replace("cvxpy", "cvxpy-base") for need in sum(optional, project["dependencies"])]
        # Bytecode for every module would take a third of the time, and most are never imported.
        pip = [python, "-P", "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
        for arguments in (needs, ["--no-deps", "-e", root]):
            done = subprocess.run([*pip, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            if done.returncode:
                sys.exit(f"{done.stdout}\nthe installation failed; pip's messages are above")
        stamp.write_text(wanted)
PYTHON
}
