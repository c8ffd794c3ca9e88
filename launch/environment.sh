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

root, venv, extras = pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]), sys.argv[3]


def pip(*arguments):
    command = [venv / "bin" / "python", "-P", "-m", "pip", "--disable-pip-version-check", *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}\nthe installation failed; pip's messages are above")


venv.mkdir(parents=True, exist_ok=True)
stamp = venv / f"installed-{extras}"
wanted = f"{root}\n{(root / 'pyproject.toml').read_text()}"
with (venv / "lock").open("w") as lock:
    fcntl.flock(lock, fcntl.LOCK_EX)  # several runs may start at once
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"installing jamloop into {venv}", flush=True)
        if not (venv / "bin" / "pip").exists() and subprocess.call([sys.executable, "-P", "-m", "venv", venv]):
            sys.exit("cannot make a virtual environment; on Debian or Ubuntu, install python3-venv")
        # An older .venv holds cvxpy-base. It has the files of cvxpy, so the two must never meet.
        if any(venv.glob("lib/*/site-packages/cvxpy_base-*")):
            pip("uninstall", "--yes", "cvxpy-base", "cvxpy")
        # Bytecode for every module would take a third of the time, and most are never imported.
        pip("install", "--no-compile", "--editable", f"{root}[{extras}]" if extras else root)
        stamp.write_text(wanted)
PYTHON
}
