#!/usr/bin/env bash
# Measures jamloop beside its peers, on loopback. Try --help.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/../launch/environment.sh"
use_environment bench
exec "$python" "$root/benchmarks/speed.py" "$@"
