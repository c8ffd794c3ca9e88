#!/usr/bin/env bash
# Runs the tests. It takes pytest's arguments; --long and --slow add more of them.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/../launch/environment.sh"
use_environment test
cd "$root"
# Tests start hundreds of interpreters, which must not each compile the source again.
unset PYTHONDONTWRITEBYTECODE
unset JAMLOOP_COMPILE  # some tests are of machine code
export OPENBLAS_NUM_THREADS=1
exec "$python" -m pytest -n 3 --dist worksteal -q "$@"
