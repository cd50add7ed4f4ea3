#!/usr/bin/env bash
# Runs the nine-rank experiment, installing what it needs. Arguments go to `dnode run`.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment
exec dnode run "$@"
