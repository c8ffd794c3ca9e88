#!/usr/bin/env bash
# Runs a scenario on four local processes. It takes the arguments of `jamloop run`.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
use_environment
exec "$python" -P -m jamloop run "$@"
